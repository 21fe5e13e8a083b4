package brain_test

import (
	"math"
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

func TestAScalpWithoutFlowIsCutWhereBlurHidesTheSkull(t *testing.T) {
	grid := nifti.NewGrid([3]int{56, 56, 22}, [3]float64{3.5, 3.5, 5})
	view, g := phantom.See(grid, phantom.Pose{}), grid.Space()
	head := g.Dilate(g.Where(func(v int) bool { return view[v].Brain() > 0.5 }), 16).Volume()
	m0 := view.Image(phantom.Tissues{Grey: 350, White: 300, Lesion: 330, Scalp: 80}, 10, 1)
	for v := range m0 {
		m0[v] += 130 + 330*head[v]
	}
	wide := brain.FromAnatomy(g, m0)
	share := func(mask []float32, where func(phantom.Tissues) bool) float64 {
		return testkit.Fraction(len(view), func(v int) bool { return where(view[v]) && mask[v] > 0 }) / testkit.Fraction(len(view), func(v int) bool { return where(view[v]) })
	}
	scalp := func(t phantom.Tissues) bool { return t.Scalp > 0.5 }
	narrowed := func(flow phantom.Tissues) []float32 {
		difference := view.Image(flow, 1, 2)
		return brain.WithoutScalp(g, wide, m0, difference, brain.FromPerfusion(g, difference))
	}
	mask := narrowed(phantom.Tissues{Grey: 9, White: 3})
	testkit.Within(t, "scalp kept by M0 alone", share(wide, scalp), 0.5, 1)
	testkit.Within(t, "scalp kept", share(mask, scalp), 0, 0.01)
	testkit.Within(t, "brain kept, with its infarct", share(mask, func(t phantom.Tissues) bool { return t.Brain() > 0.9 }), 0.99, 1)
	testkit.Within(t, "dark tissue kept if it has flow", share(narrowed(phantom.Tissues{Grey: 9, White: 3, Scalp: 20}), scalp), 0.5, 1)
}

// A solid ellipsoid has an SD of 1/√5 of each semi-axis, and a disc of 1/2.
func TestSizeGoesByTheTwoLongestAxes(t *testing.T) {
	size := func(shape [3]int, millimetres float64) float64 {
		g := nifti.NewGrid(shape, [3]float64{millimetres, millimetres, millimetres}).Space()
		return brain.Size(g, g.Where(func(v int) bool {
			p := g.Point(v)
			return math.Hypot(math.Hypot((p[0]-40)/25, (p[1]-40)/36), (p[2]-float64(shape[2]/2))/20) < 1
		}).Volume())
	}
	testkit.Near(t, "a mouse", size([3]int{80, 80, 44}, 0.3), 0.3*30/math.Sqrt(5)/40, 0.004)
	testkit.Near(t, "one slice of it", size([3]int{80, 80, 1}, 0.3), 0.3*30/2/40, 0.004)
	testkit.Near(t, "a child", size([3]int{80, 80, 44}, 2.5), 1.0, 0)
	testkit.Near(t, "nothing", size([3]int{8, 8, 8}, 0.3), 1.0, 0)
}
