package anatomy

import (
	"cmp"
	"context"
	"math"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/voxel"
)

// extract finds the brain and the bias field in turn, since each needs the other.
func extract(ctx context.Context, v image.Volume) (c corrected, brain image.Mask, err error) {
	const (
		skinDepth           = 4 // millimetres; even a child's scalp and skull are thicker
		mostRounds, settled = 5, 0.01
	)
	if err := checkImage(v); err != nil {
		return c, nil, err
	}
	if brain = stripped(v); brain != nil {
		if c, err = correctBias(v, brain, 3, nil); err != nil {
			return c, nil, err
		}
		return c, brain, checkBrain(c, brain)
	}
	head := findHead(v)
	skin := v.Erode(head, skinDepth).Not()
	brain = centralBall(v.Grid, head)
	// Where the field is only extrapolated the brain can come out short, and then grows in the next round.
	// The full degree could brighten the meninges that a mask has let in, and so keep them there.
	for round, before := 0, 0; round < mostRounds && math.Abs(float64(brain.Count()-before)) > settled*float64(before); round++ {
		if c, err = correctBias(v, brain, min(2+round, fullDegree-1), nil); err != nil || ctx.Err() != nil {
			return c, nil, cmp.Or(err, context.Cause(ctx))
		}
		before, brain = brain.Count(), findBrain(c, skin)
	}
	return c, brain, checkBrain(c, brain)
}

// solid is the largest piece of a set, with all that it encloses.
func solid(g image.Grid, set image.Mask) image.Mask {
	return g.LargestComponent(g.LargestComponent(set).Not()).Not()
}

// stripped gives the brain if the image is blank around it, and else nil.
func stripped(v image.Volume) image.Mask {
	const (
		largest = 2500 // millilitres, which a brain is under and most heads are over
		faint   = 0.25 // of white matter: half of what lies at the surface
		shell   = 5    // millimetres, which in a head hold the scalp's fat
	)
	var values []float32
	for _, x := range v.Values {
		if x > 0 {
			values = append(values, x)
		}
	}
	bright := voxel.Quantile(values, 0.85)
	if len(values) == 0 || v.Millilitres(float64(len(values))) > 1.2*largest { // blurring adds a fringe
		return nil
	}
	brain := solid(v.Grid, v.Close(v.Where(func(at int) bool { return v.Values[at] > faint*bright }), 4))
	var outer, inner []float32
	for at, deep := range v.Erode(brain, shell) {
		if deep {
			inner = append(inner, v.Values[at])
		} else if brain[at] {
			outer = append(outer, v.Values[at])
		}
	}
	if v.Millilitres(float64(brain.Count())) > largest || voxel.Quantile(outer, 0.9) > voxel.Quantile(inner, 0.9) {
		return nil
	}
	return brain
}

// findHead gives all that is not the air around the head.
func findHead(v image.Volume) image.Mask {
	const (
		air      = 0.1 // of the range of intensities
		passages = 8   // millimetres: the radius that fills the skull and the nose, which are as dark as air
	)
	lo, hi := voxel.Quantile(v.Values, 0.02), voxel.Quantile(v.Values, 0.98)
	return solid(v.Grid, v.Close(v.Where(func(at int) bool { return v.Values[at] > lo+air*(hi-lo) }), passages))
}

// centralBall is a ball that lies within the brain of a child or an adult, whatever the length of the neck in the image.
func centralBall(g image.Grid, head image.Mask) image.Mask {
	const cranium, depth, radius = 100, 68, 45 // millimetres: from the top of the head, twice; and of the ball
	top := math.Inf(-1)
	for at, in := range head {
		if in {
			top = max(top, g.World.Apply(g.Point(at))[2])
		}
	}
	var x, y, count float64
	for at, in := range head {
		if in {
			if p := g.World.Apply(g.Point(at)); p[2] > top-cranium {
				x, y, count = x+p[0], y+p[1], count+1
			}
		}
	}
	return g.Where(func(at int) bool {
		if !head[at] {
			return false
		}
		p := g.World.Apply(g.Point(at))
		dx, dy, dz := p[0]-x/count, p[1]-y/count, p[2]-top+depth
		return dx*dx+dy*dy+dz*dz < radius*radius
	})
}

// findBrain grows the brain from its white matter, and the scalp from the skin. They meet where the image is
// darkest, in the skull (Hahn and Peitgen, MICCAI 2000). What then hangs on by a thin bridge is cut off.
func findBrain(c corrected, skin image.Mask) image.Mask {
	const (
		brightest   = 1.25      // of white matter; fat is brighter
		sure, faint = 0.8, 0.55 // of grey matter: what is mostly tissue, and what has some
		// Millimetres: the depth within white matter at which it is surely that; the radius of a nerve, or of the meninges where
		// they touch the brain; how far the cortex reaches beyond what is sure; the radius of a sulcus.
		core, bridge, cortex, sulcus = 2.5, 3, 3, 6
	)
	g, lo, hi := c.Grid, c.between(grey, 0.5), float32(brightest*c.level[white])
	seeds := g.LargestComponent(g.Erode(g.Where(func(at int) bool { return c.Values[at] > lo && c.Values[at] < hi && !skin[at] }), core))
	inside := watershed(c.Volume, seeds, skin)
	above := func(share float64) image.Mask {
		return g.Where(func(at int) bool {
			return inside[at] && c.Values[at] > float32(share*c.level[grey]) && c.Values[at] < hi
		})
	}
	tissue, opened := above(faint), g.Dilate(g.LargestComponent(g.Erode(above(sure), bridge)), bridge+cortex)
	return solid(g, g.Close(g.Where(func(at int) bool { return opened[at] && tissue[at] }), sulcus))
}

// watershed floods an image from two sets of seeds, the bright voxels first, and gives what the first set reaches.
func watershed(v image.Volume, first, second image.Mask) image.Mask {
	const levels = 128 // up to white matter
	var queues [levels + 1][]int32
	won, reached := make(image.Mask, len(first)), make(image.Mask, len(first))
	for at := range won {
		if won[at], reached[at] = first[at] && !second[at], first[at] || second[at]; reached[at] {
			level := int(min(max(v.Values[at], 0), 1) * levels)
			queues[level] = append(queues[level], int32(at))
		}
	}
	for level := levels; level >= 0; level-- {
		for next := 0; next < len(queues[level]); next++ {
			at, stride := int(queues[level][next]), 1
			for _, n := range v.Shape {
				x := at / stride % n
				for _, to := range [2]int{at - stride*min(x, 1), at + stride*min(n-1-x, 1)} {
					if !reached[to] {
						own := min(int(max(min(v.Values[to], 1), 0)*levels), level)
						won[to], reached[to], queues[own] = won[at], true, append(queues[own], int32(to))
					}
				}
				stride *= n
			}
		}
		queues[level] = nil
	}
	return won
}
