package aslscan

import (
	"fmt"
	"slices"

	"github.com/vbimage/vbimage/internal/brain"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
)

// findBrain makes the mask of --auto-mask. Without any mask, the brain of a head scan is the focus, since
// the noise around it would pull every summary down.
func (o *options) findBrain(in *family.Input) (err error) {
	grid, wanted := in.Grid.Space(), o.calibration.autoMask.Value
	if !wanted && (in.Mask != nil || in.Simulated || min(grid.Shape[0], grid.Shape[1]) < brain.FewestVoxels) {
		return nil
	}
	image := o.m0.Map
	if image == nil {
		if image, _, err = in.Image().Mean(in.Fitted()); err != nil || image == nil {
			return err
		}
	}
	adult := grid.Scaled(1 / brain.Size(grid, image))
	var mask, perfused []float32
	if o.m0.Map == nil && !in.Design.Subtracted {
		mask = brain.FromPerfusion(adult, image)
		perfused = mask
	} else {
		difference, err := sumOfDifferences(in)
		if err != nil {
			return err
		}
		mask = brain.FromAnatomy(adult, image)
		for at, x := range difference {
			if mask[at] == 0 || x != x {
				difference[at] = 0
			}
		}
		perfused = brain.FromPerfusion(adult, difference)
		mask = brain.WithoutScalp(adult, mask, image, difference, perfused)
	}
	if !wanted {
		if brain.IsHead(grid, mask) || brain.IsHeadOfAnySize(grid, mask, perfused) {
			in.Focus = mask
			in.Note("the medians and the checks are of the brain, which is saved as a map")
		}
		return nil
	}
	if err := in.Restrict(mask); err != nil {
		return fmt.Errorf("--auto-mask: %w", err)
	}
	in.Masks = append(in.Masks, journal.Mask{Name: "mask", Values: mask})
	return nil
}

// sumOfDifferences is an image of the perfusion, from all delays and repeats.
func sumOfDifferences(in *family.Input) ([]float32, error) {
	weights, sum := make([]float32, in.Volumes), make([]float32, in.Grid.Voxels())
	for _, terms := range slices.Concat(in.Design.Repeats...) {
		if !slices.ContainsFunc(terms, func(term models.Term) bool { return in.IsExcluded(term.Volume) }) {
			for _, term := range terms {
				weights[term.Volume] += float32(term.Weight)
			}
		}
	}
	return sum, in.EachVolume(func(t int, volume []float32) {
		for at := 0; weights[t] != 0 && at < len(volume); at++ {
			sum[at] += weights[t] * volume[at]
		}
	})
}
