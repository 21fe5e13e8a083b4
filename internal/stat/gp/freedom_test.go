package gp

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

// studentOdds is the odds against a rise from the even values to the odd ones, by Student's test.
func studentOdds(y []float64) float64 {
	half := len(y) / 2
	a, va := stat.MeanVariance(each(half, func(i int) float64 { return y[2*i] }), nil)
	b, vb := stat.MeanVariance(each(half, func(i int) float64 { return y[2*i+1] }), nil)
	return odds(distuv.StudentsT{Sigma: 1, Nu: float64(len(y) - 2)}.CDF((b - a) / math.Sqrt((va+vb)/float64(half))))
}

func odds(p float64) float64 { return (1 - p) / p }

func TestFewSubjectsOrSitesGiveStudentsTest(t *testing.T) {
	means := []float64{0.3, 2.9, -1.1, 1.2, 0.8, 2.2, -0.6, 3.4, 0.9, 1.1}
	arm := func(i int) float64 { return float64(i % 2) }
	e := New(Design{Rows: len(means), Fixed: [][]float64{each(len(means), arm)}}).NewWorker().Fit(means)
	expect.Near(t, "the odds of five against five, as a share", odds(e.Positive[1])/studentOdds(means), 1, 0.15)

	const rows = 200
	d := Design{Rows: rows, Fixed: [][]float64{each(rows, arm)}}
	for i := range rows {
		d.Groups = append(d.Groups, i%len(means))
	}
	e = New(d).NewWorker().Fit(each(rows, func(i int) float64 { return means[d.Groups[i]] + 0.5*arm(i/len(means)) }))
	expect.Near(t, "the odds of five sites against five, as a share", odds(e.Positive[1])/studentOdds(means), 1, 0.15)
}

func TestAnEffectBetweenSixSitesKeepsItsErrorRate(t *testing.T) {
	const rows, sites, series = 120, 6, 1000
	if testing.Short() {
		t.Skip("a simulation of many voxels")
	}
	for name, family := range map[string]Family{"gaussian": Gaussian, "logit": Logit, "related": Probit} {
		d, rng := Design{Family: family, Rows: rows, Fixed: [][]float64{each(rows, func(i int) float64 { return float64(i % 2) })}}, seeded(1)
		same := mat.NewSymDense(rows, nil)
		for i := range rows {
			d.Groups = append(d.Groups, i%sites)
			for j := i; j < rows; j += sites {
				same.SetSym(i, j, 1)
			}
		}
		excess := 0.0
		if name == "related" { // the maximum likelihood is sometimes at v = 0, and leaves no doubt to allow for
			d.Groups, d.Related, excess = nil, relate(t, same), 0.02
		}
		w, missed, tails := New(d).NewWorker(), 0.0, 0.0
		for range series {
			site := each(sites, func(int) float64 { return rng.NormFloat64() })
			e := w.Fit(each(rows, func(i int) float64 { return observe(family, site[i%sites], rng) }))
			if square(e.Mean[1]) > 1.96*1.96*e.Variance[1] {
				missed++
			}
			if math.Abs(e.Positive[1]-0.5) > 0.475 {
				tails++
			}
		}
		t.Logf("%s: the interval misses %.3f, and ppos is in a tail in %.3f", name, missed/series, tails/series)
		expect.Near(t, name+": the misses", missed/series, 0.05+excess, 0.02)
		expect.Near(t, name+": the tails", tails/series, 0.05+excess, 0.02)
	}
}
