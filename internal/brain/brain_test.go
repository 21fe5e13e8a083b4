package brain_test

import (
	"testing"

	"github.com/vbimage/vbimage/internal/brain"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

func TestMaskHoldsTheBrainAndNoScalp(t *testing.T) {
	grid := nifti.NewGrid([3]int{56, 56, 22}, [3]float64{3.5, 3.5, 5})
	view, g := phantom.See(grid, phantom.Pose{}), grid.Space()
	shaded := view.Image(phantom.Tissues{Grey: 1000, White: 800, Lesion: 900, Scalp: 800}, 10, 1)
	for v := range shaded { // the coil leaves the lowest slice a quarter of the signal
		shaded[v] *= 0.25 + 0.75*float32(v/(56*56))/21
	}
	for name, mask := range map[string][]float32{
		"M0 under a coil":       brain.FromAnatomy(g, shaded),
		"M0 with a dark lesion": brain.FromAnatomy(g, view.Image(phantom.Tissues{Grey: 1000, White: 800, Lesion: 50, Scalp: 500}, 10, 2)),
		"flow with an infarct":  brain.FromPerfusion(g, view.Image(phantom.Tissues{Grey: 9, White: 3}, 1, 3)),
	} {
		var inside, kept, scalp, stray float64
		for v, tissues := range view {
			if tissues.Brain() > 0.9 {
				inside, kept = inside+1, kept+float64(mask[v])
			} else if tissues.Scalp > 0.5 {
				scalp, stray = scalp+1, stray+float64(mask[v])
			}
		}
		testkit.Within(t, name+": brain kept", kept/inside, 0.97, 1)
		testkit.Within(t, name+": scalp kept", stray/scalp, 0, 0.01)
		if !brain.IsHead(g, mask) {
			t.Errorf("%s is not taken for a head", name)
		}
	}
	if brain.IsHead(g, brain.FromAnatomy(g, testkit.Values(grid.Voxels(), func(int) float64 { return 1000 }))) {
		t.Error("an even image is taken for a head")
	}
}
