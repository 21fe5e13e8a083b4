package aslscan

import (
	"fmt"

	"github.com/vbimage/vbimage/internal/brain"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/family"
)

// findBrain makes the mask of --auto-mask. Without any mask, the brain of a head scan is the focus, since
// the noise around it would pull every summary down.
func (o *options) findBrain(in *family.Input) (err error) {
	grid, wanted := in.Grid.Space(), o.calibration.autoMask.Value
	if !wanted && (in.Mask != nil || in.Simulated || !brain.CouldHoldHead(grid)) {
		return nil
	}
	image, find := o.m0.Map, brain.FromAnatomy
	if image == nil {
		if !in.Design.Subtracted {
			find = brain.FromPerfusion
		}
		if image, _, err = in.Image().Mean(in.Fitted()); err != nil || image == nil {
			return err
		}
	}
	mask := find(grid, image)
	if !wanted {
		if brain.IsHead(grid, mask) {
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
