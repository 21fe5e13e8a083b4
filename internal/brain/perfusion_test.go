package brain_test

import (
	"math"
	"testing"

	"github.com/vbimage/vbimage/internal/brain"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// The voxels are so large that smoothing changes nothing, and the figures can be worked out by hand.
func TestFiguresOfASmallMap(t *testing.T) {
	nan := float32(math.NaN())
	f := brain.Perfusion{
		Grid: image.Grid{Shape: [3]int{8, 1, 1}, Spacing: [3]float64{50, 50, 50}},
		Flow: []float32{70, 70, 70, -10, 10, 30, nan, 999}, Grey: []float32{1, 1, 1, 1, 0, 0, 1, 0}, White: []float32{0, 0, 0, 0, 1, 1, 0, 0},
	}.Figures()
	// The sums of squares are 4800 and 200 within the tissues, and 1200 between them.
	likeness, dispersion := math.Sqrt(1200.0/6200), 5000.0/4/50
	qei := math.Cbrt((1 - math.Exp(-3.0126*math.Pow(likeness, 2.4419))) * math.Exp(-0.054*math.Pow(dispersion, 0.9272)-2.8478*math.Pow(0.25, 0.5196)))
	for name, pair := range map[string][2]float64{
		"grey": {f.Grey, 50}, "white": {f.White, 20}, "negative": {f.Negative, 0.25}, "CoV": {f.SpatialCoV, 0.8}, "QEI": {f.QEI, qei},
	} {
		testkit.Near(t, name, pair[0], pair[1], 1e-6)
	}
}

func TestPartialVolumeCorrectionLeavesTheQEIOfTheMixedMap(t *testing.T) {
	mixed := brain.Perfusion{
		Grid: image.Grid{Shape: [3]int{6, 1, 1}, Spacing: [3]float64{50, 50, 50}},
		Grey: []float32{1, 0.75, 0.875, 0.5, 0.125, 0.25}, White: []float32{0, 0.25, 0, 0.5, 0.875, 0.75},
		Flow: []float32{60, 50, 52.5, 40, 25, 30},
	}
	corrected := mixed
	corrected.Flow, corrected.WhiteFlow = []float32{60, 60, 60, 60, 60, 60}, []float32{20, 20, 20, 20, 20, 20}
	testkit.Near(t, "QEI", corrected.Figures().QEI, mixed.Figures().QEI, 1e-6)
}
