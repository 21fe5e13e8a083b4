package report

import (
	"fmt"
	"math"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/register/warp"
)

// plane is a row of slices across one axis of the world, so that it does not depend on the order of a file's axes.
// As in a view, the patient's right or front is on the left.
type plane struct {
	Name                     string
	Left, Right, Top, Bottom string
	Slices                   []outlined

	axis, across, down int
	grids              []image.Grid // the pixels of each slice
}

// planesThrough cuts a brain, which is where a volume is over 0.5 and lies in the world that a transform takes it to.
func planesThrough(brain image.Volume, toWorld image.Affine) []plane {
	const (
		pixels = 304 // across; four fill a row of the page
		margin = 0.1 // of the brain's length, on each side, so that the skull shows
	)
	shares := [...]float64{0.2, 0.38, 0.53, 0.75} // the third sagittal slice just misses the falx
	lo, hi := [3]float64{math.Inf(1), math.Inf(1), math.Inf(1)}, [3]float64{math.Inf(-1), math.Inf(-1), math.Inf(-1)}
	toWorld = toWorld.After(brain.World)
	for at, x := range brain.Values {
		if x > 0.5 {
			for axis, p := range toWorld.Apply(brain.Point(at)) {
				lo[axis], hi[axis] = min(lo[axis], p), max(hi[axis], p)
			}
		}
	}
	longest := max(hi[0]-lo[0], hi[1]-lo[1], hi[2]-lo[2])
	if !(longest > 0) {
		return nil
	}
	step := (1 + 2*margin) * longest / pixels
	planes := []plane{
		{Name: "Axial", axis: 2, across: 0, down: 1}, {Name: "Coronal", axis: 1, across: 0, down: 2}, {Name: "Sagittal", axis: 0, across: 1, down: 2},
	}
	for i := range planes {
		p := &planes[i]
		p.Left, p.Right, p.Top, p.Bottom = string("RAS"[p.across]), string("LPI"[p.across]), string("RAS"[p.down]), string("LPI"[p.down])
		g := image.Grid{Shape: [3]int{pixels, int((hi[p.down] - lo[p.down] + 2*margin*longest) / step), 1}}
		for along, axis := range [...]int{p.across, p.down} {
			g.World[axis][along], g.World[axis][3] = -step, (lo[axis]+hi[axis]+step*float64(g.Shape[along]-1))/2
		}
		for _, share := range shares {
			g.World[p.axis][3] = lo[p.axis] + share*(hi[p.axis]-lo[p.axis])
			p.grids = append(p.grids, g)
		}
	}
	return planes
}

// sample gives a volume's value at each pixel of all the slices in turn. The transform takes a pixel to the volume's world.
func sample(planes []plane, v image.Volume, t warp.Transform) (values []float32) {
	toVoxels := v.World.Inverse()
	for _, p := range planes {
		for _, g := range p.grids {
			for at := range g.Voxels() {
				var x float32
				if point := toVoxels.Apply(t.Apply(g.World.Apply(g.Point(at)))); v.Contains(point) {
					x = v.At(point)
				}
				if !finite(x) {
					x = 0
				}
				values = append(values, x)
			}
		}
	}
	return values
}

// drawPlanes gives the planes with their pictures, from samples of the background and of the edges.
func drawPlanes(planes []plane, background []float32, bright float32, edges []edge) (drawn []plane, err error) {
	first := 0
	for _, p := range planes {
		for _, g := range p.grids {
			width, height := g.Shape[0], g.Shape[1]
			at := func(values []float32, x, y int) float32 { return values[first+min(y, height-1)*width+min(x, width-1)] }
			source, err := paint(width, height, at, background, bright, edges)
			if err != nil {
				return nil, err
			}
			p.Slices = append(p.Slices, outlined{fmt.Sprintf("%c = %d mm", "xyz"[p.axis], int(math.Round(g.World[p.axis][3]))), source})
			first += g.Voxels()
		}
		drawn = append(drawn, p)
	}
	return drawn, nil
}
