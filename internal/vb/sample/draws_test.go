package sample

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"
)

// Weighed towards a standard normal, the draws give its mass and moments. Random ones would be off by about 0.05.
func TestDrawsIntegrateANormal(t *testing.T) {
	const count, inputs = 997, 2
	for unknowns := range 5 {
		for _, width := range []float64{1, 1.5} {
			n := unknowns + inputs
			moments := make([]float64, (n+1)*(n+1))
			for _, d := range newDraws(count, unknowns, inputs, width) {
				logWeight := -d.logDensity
				for _, x := range d.standard {
					logWeight += distuv.UnitNormal.LogProb(x)
				}
				x := slices.Concat(d.standard, d.errors, []float64{1})
				for at := range moments {
					moments[at] += math.Exp(logWeight) * x[at/(n+1)] * x[at%(n+1)] / count
				}
			}
			for at, got := range moments {
				i, j := at/(n+1), at%(n+1)
				if want := float64(max(0, 1-(i-j)*(i-j))); !(math.Abs(got-want) < 0.025) {
					t.Errorf("%d unknowns, width %v: moment %d, %d is %v", unknowns, width, i, j, got)
				}
			}
		}
	}
}
