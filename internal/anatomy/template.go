package anatomy

import (
	"context"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/register/warp"
	"github.com/vbimage/vbimage/internal/sched"
)

// Template is a brain that others are registered with.
type Template struct {
	// The mask, any priors of grey and white matter, and last the contrast that heads are matched with.
	maps []image.Volume
}

// NewTemplate takes a T1-weighted brain without its skull, and the probabilities of grey and white matter on the
// same grid, or else none. One that has its skull is stripped first.
func NewTemplate(ctx context.Context, t1 image.Volume, priors ...image.Volume) (*Template, error) {
	if err := checkZero(t1); err != nil {
		return nil, err
	}
	coarse := cleaned(t1).Coarser(workingSpacing)
	c, brain, err := extract(ctx, coarse)
	if err != nil {
		return nil, err
	}
	t, contrast := &Template{maps: []image.Volume{{Grid: c.Grid, Values: brain.Volume()}}}, c.contrast(brain)
	for _, prior := range priors {
		t.maps = append(t.maps, cleaned(prior).Coarser(workingSpacing))
	}
	if len(priors) > 0 { // they are sharper than a mean of intensities, and owe nothing to a sequence
		contrast = c.NewVolume(func(at int) float32 { return min(t.maps[1].Values[at]/2+t.maps[2].Values[at], 1) })
	}
	t.maps = append(t.maps, contrast)
	return t, nil
}

// contrast has CSF and all outside the brain at 0, grey matter at 0.5 and white matter at 1, whatever the sequence.
func (c corrected) contrast(brain image.Mask) image.Volume {
	const brightest = 1.05
	lo, middle := float32(c.level[csf]), float32(c.level[grey])
	return c.NewVolume(func(at int) float32 {
		switch y := c.Values[at]; {
		case !brain[at] || y < lo:
			return 0
		case y < middle:
			return (y - lo) / (middle - lo) / 2
		default:
			return min(0.5+(y-middle)/(float32(c.level[white])-middle)/2, brightest)
		}
	})
}

func (t *Template) register(ctx context.Context, pool sched.Pool, moving image.Volume) (*warp.Registration, error) {
	fixed := t.maps[len(t.maps)-1]
	affine, err := warp.FindAffine(ctx, pool, fixed, moving)
	if err != nil {
		return nil, err
	}
	return warp.Register(ctx, pool, fixed, moving, affine)
}

// warp brings the maps to a grid of the head.
func (t *Template) warp(ctx context.Context, pool sched.Pool, grid image.Grid, toTemplate warp.Transform) ([]image.Volume, error) {
	warped, toVoxels := make([]image.Volume, len(t.maps)), make([]image.Affine, len(t.maps))
	for i, m := range t.maps {
		warped[i], toVoxels[i] = image.Volume{Grid: grid, Values: make([]float32, grid.Voxels())}, m.World.Inverse()
	}
	return warped, warp.EachPoint(ctx, pool, grid, toTemplate, func(at int, p [3]float64) {
		for i := range t.maps {
			if q := toVoxels[i].Apply(p); t.maps[i].Contains(q) {
				warped[i].Values[at] = t.maps[i].At(q)
			}
		}
	})
}
