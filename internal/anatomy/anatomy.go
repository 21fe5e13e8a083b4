// Package anatomy finds the brain in a T1-weighted image of a head, its bias field and its tissues, and
// registers it with a template. It knows no file.
package anatomy

import (
	"context"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/register/warp"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// workingSpacing is the size of voxel in millimetres at which all but the tissues are found.
const workingSpacing = 2

// Result is the anatomy of one head.
type Result struct {
	Brain            voxel.Index
	Grey, White, CSF []float32    // the fractions in those voxels
	Bias             image.Volume // on a coarse grid; the image over it has white matter at about 1

	// With a template, these take a point of the head to it, and one of it to the head.
	HeadToTemplate, TemplateToHead warp.Transform

	Figures Figures
	Doubts  []Doubt
}

// Analyse takes a whole head or a stripped brain, in any orientation that its grid states. Values that are not
// finite count as 0. The template may be nil. An image that is not fit for it gives a fault that names the cause.
// The result does not depend on the threads.
func Analyse(ctx context.Context, pool sched.Pool, t1 image.Volume, template *Template) (*Result, error) {
	if err := checkZero(t1); err != nil {
		return nil, err
	}
	t1 = cleaned(t1)
	coarse := t1.Coarser(workingSpacing)
	c, brain, err := extract(ctx, coarse)
	if err != nil {
		return nil, err
	}
	r := &Result{}
	maps := []image.Volume{{Grid: coarse.Grid, Values: brain.Volume()}} // the mask, and any priors of grey and white matter
	var odds func(at int) [tissues]float32
	if template != nil {
		contrast := c.contrast(brain)
		mapping, err := template.register(ctx, pool, contrast)
		if err != nil {
			return nil, err
		}
		r.HeadToTemplate, r.TemplateToHead = mapping.Inverse, mapping.Forward
		if maps, err = template.warp(ctx, pool, coarse.Grid, mapping.Inverse); err != nil {
			return nil, err
		}
		r.judgeMapping(mapping, contrast, maps[len(maps)-1], brain)
		maps = maps[:len(maps)-1]
		brain = coarse.Where(func(at int) bool { return maps[0].Values[at] > 0.5 })
		if len(maps) > 1 {
			odds = func(at int) [tissues]float32 { return threeTissues(maps[1].Values[at], maps[2].Values[at]) }
		}
	}
	if c, err = correctBias(coarse, brain, fullDegree, odds); err != nil {
		return nil, err
	}
	r.Bias = c.gain
	values, priors := r.gather(t1, maps)
	found, err := segment(ctx, pool, t1.Grid, r.Brain, values, c.level, priors)
	if err != nil {
		return nil, err
	}
	for _, f := range found {
		r.CSF, r.Grey, r.White = append(r.CSF, f[csf]), append(r.Grey, f[grey]), append(r.White, f[white])
	}
	r.judgeTissues(t1.Grid, c, brain)
	return r, nil
}

// cleaned has 0 for what is negative or not finite.
func cleaned(v image.Volume) image.Volume {
	unfit := func(x float32) bool { return !(x >= 0 && x <= math.MaxFloat32) }
	if !slices.ContainsFunc(v.Values, unfit) {
		return v
	}
	return v.NewVolume(func(at int) float32 {
		if unfit(v.Values[at]) {
			return 0
		}
		return v.Values[at]
	})
}

// gather lists the voxels of the brain, and gives their corrected values and any priors. The maps are on the grid of the bias.
func (r *Result) gather(t1 image.Volume, maps []image.Volume) (values []float32, priors fractions) {
	toCoarse := r.Bias.World.Inverse().After(t1.World)
	for at, y := range t1.Values {
		p := toCoarse.Apply(t1.Point(at))
		if inside := maps[0].At(p); inside > 0.5 {
			gain := r.Bias.At(p)
			if r.Brain, values = append(r.Brain, int32(at)), append(values, y/gain); len(maps) > 1 {
				g := maps[1].At(p)
				w := maps[2].At(p)
				priors = append(priors, threeTissues(g, w))
			}
		}
	}
	return values, priors
}

// threeTissues completes a template's probabilities of grey and white matter. It rules nothing out, since they are those of other people.
func threeTissues(g, w float32) [tissues]float32 {
	const least = 0.05
	return [tissues]float32{max(1-g-w, 0) + least, g + least, w + least}
}
