package dataset

import (
	"slices"
	"testing"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

func TestAVoxelThatTheAnatomyPartlyCoversKeepsItsT1ButNotItsFraction(t *testing.T) {
	coarse, fine := nifti.NewGrid([3]int{2, 1, 1}, [3]float64{4, 4, 4}), nifti.NewGrid([3]int{7, 4, 4}, [3]float64{1, 1, 1})
	toFine := image.Identity
	toFine[0][3], toFine[1][3], toFine[2][3] = 1.5, 1.5, 1.5 // the grids share a corner
	r := NewReader(t.Context(), journal.New(t.Context()), coarse)
	r.UseAnatomy(fine, toFine)
	for kind, want := range map[Kind][]float64{Smooth: {0.8, 0.8}, Positive: {0.8, 0.8}, Fraction: {0.8, 0.6}} {
		for v, got := range r.Carry(kind, fine, slices.Repeat([]float32{0.8}, fine.Voxels())) {
			expect.Near(t, "the carried value", float64(got), want[v], 1e-5)
		}
	}
}
