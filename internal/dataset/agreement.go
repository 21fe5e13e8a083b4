package dataset

import (
	"fmt"
	"slices"

	"github.com/vbimage/vbimage/internal/brain"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/register"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Mismatch warns that one image does not belong with another. The evidence says what was measured.
func (r Reader) Mismatch(image, other, evidence string, args ...any) {
	r.log.Warn("inputs disagree: %s does not match %s: %s", image, other, fmt.Sprintf(evidence, args...))
}

// overlay gives the agreement of a map with an image, both on the grid of the data, or nil if it cannot tell. It warns if the
// map lies further off than is tolerated, in an adult's millimetres, or if the agreement is under the least.
func (r Reader) overlay(name, other string, drawn, scanned []float32, tolerated, least float64) *float64 {
	if scanned == nil || slices.Min(r.grid.Shape[:]) < register.FewestSlices {
		return nil
	}
	size := brain.Size(r.grid.Space(), scanned)
	agreement, offset, ok := register.Overlay(r.grid.Space().Scaled(1/size), drawn, scanned)
	const check = "; check that it was made from this subject, and is not in a template's space"
	switch {
	case !ok:
		return nil
	case offset > tolerated:
		r.Mismatch(name, other, "it fits clearly better %.2g mm from where its header puts it"+check, offset*size)
	case agreement < least:
		r.Mismatch(name, other, "they share %.0f%% of their local detail, where over %.0f%% is usual"+check, 100*agreement, 100*least)
	}
	return &agreement
}

const anatomical = "the anatomical image"

// JudgeTissues gives the agreement of tissue maps with the anatomical image, or else with an image of the series. It warns
// if they do not belong there, and gives nil if it cannot tell. The white matter and the image may be nil.
func (r Reader) JudgeTissues(name string, grey, white, ofSeries []float32) *float64 {
	const (
		tolerated = 5 // distortion and the errors of registration put sound maps up to 3 mm off
		// The least agreement with the image that the maps were made from. Sound ones have 0.66 and 0.71 or more, and a template's up to 0.33.
		alone, both = 0.4, 0.55
	)
	drawn, least := slices.Clone(grey), alone
	for at, x := range white {
		drawn[at], least = drawn[at]+2*x, both // about a T1-weighted contrast
	}
	if r.anatomy == nil {
		return r.overlay(name, "the series", drawn, ofSeries, tolerated, 0)
	}
	return r.overlay(name, anatomical, drawn, r.anatomy.image, tolerated, least)
}

// judgeLabels checks labels that came from a grid of their own, and so were only taken to be in the anatomical image's space.
func (r Reader) judgeLabels(path string, from nifti.Grid, labels []float32) {
	if from.InTemplate() && !r.anatomy.grid.InTemplate() {
		r.Mismatch(path, anatomical, "its header says that it is in a template's space; bring it to this subject's own")
		return
	}
	if r.anatomy.image == nil {
		return
	}
	// A sphere or a box matches the anatomy nowhere, and so perhaps better elsewhere. But it is drawn within the brain.
	const (
		stray     = 0.1 // of the labels; sound ones have up to 0.04 outside the brain
		tolerated = 8   // their outline fits best up to 4 mm off
	)
	g := r.grid.Space()
	inBrain := brain.FromAnatomy(g.Scaled(1/brain.Size(g, r.anatomy.image)), r.anatomy.image)
	labelled := voxel.Inside(labels)
	if float64(len(voxel.Inside(labelled.Gather(inBrain)))) < (1-stray)*float64(len(labelled)) {
		r.overlay(path, anatomical, g.Where(func(at int) bool { return labels[at] > 0 }).Volume(), r.anatomy.image, tolerated, 0)
	}
}
