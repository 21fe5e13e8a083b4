package gp

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/vb"
)

// interaction has the columns year, group and their product, with the years counted from an origin.
func interaction(family Family, origin float64) Design {
	const n = 120
	year, group := each(n, func(i int) float64 { return float64(2010+i/2%15) - origin }), each(n, func(i int) float64 { return float64(i % 2) })
	return Design{Family: family, Rows: n, Fixed: [][]float64{year, group, each(n, func(i int) float64 { return year[i] * group[i] })}}
}

func TestAnInteractionIsTheDifferenceOfTwoSlopes(t *testing.T) {
	d, rng := interaction(Gaussian, 0), seeded(1)
	year, group := d.Fixed[0], d.Fixed[1]
	y := each(d.Rows, func(i int) float64 { return observe(Gaussian, 50+0.2*group[i]*(year[i]-2017), rng) })
	base, slope := stat.LinearRegression(year, y, each(d.Rows, func(i int) float64 { return 1 - group[i] }), false)
	otherBase, otherSlope := stat.LinearRegression(year, y, group, false)
	e := New(d).NewWorker().Fit(y)
	for i, want := range []float64{base, slope, otherBase - base, otherSlope - slope} {
		expect.Near(t, "an effect", e.Mean[i], want, 0.002*math.Sqrt(e.Variance[i]))
	}
}

func TestTheCodingOfTheColumnsChangesNothing(t *testing.T) {
	for name, family := range map[string]Family{"gaussian": Gaussian, "logit": Logit, "probit": Probit, "related": Probit} {
		t.Run(name, func(t *testing.T) {
			centred, raw, rng := interaction(family, 2017), interaction(family, 0), seeded(2)
			raw.Fixed[0], raw.Fixed[2] = raw.Fixed[2], raw.Fixed[0]
			if name == "related" {
				centred.Related = relate(t, siblings(centred.Rows, 4))
				raw.Related = centred.Related
			}
			product := centred.Fixed[2]
			mixed := each(raw.Rows, func(i int) float64 { return observe(family, 0.2*product[i], rng) })
			split := each(raw.Rows, func(i int) float64 { return below(1e9 * (product[i] - 0.5)) })
			for k, y := range [][]float64{mixed, split} {
				want, got := New(centred).NewWorker().Fit(y), New(raw).NewWorker().Fit(y)
				if separated := k == 1 && family != Gaussian; separated != (got.Status == vb.OnBound) {
					t.Errorf("series %d has the status %v", k, got.Status)
				}
				expect.Near(t, "the interaction", got.Mean[1], want.Mean[3], 1e-5)
				expect.Near(t, "its variance, as a share", got.Variance[1]/want.Variance[3], 1, 1e-5)
				expect.Near(t, "the evidence", got.Evidence, want.Evidence, 1e-5)
			}
		})
	}
}
