package vb

import (
	"math"
	"slices"
)

// Choice is a comparison of models that were fitted to the same voxels.
type Choice struct {
	Best        []float32   // from 1; 0 where the models cannot be compared
	Probability [][]float32 // by model
	Winner      *Result     // a parameter that a voxel's best model lacks is 0 there
}

// A winner that an implausible fit beats by overruled nats is held by that limit, as if by a bound.
const overruled = 5

// Choose weighs the models by their free energies, with equal prior odds. A voxel that some model
// has no estimate for gets that model's status, since the comparison would be incomplete.
func Choose(fits []*Result) Choice {
	voxels := len(fits[0].Status)
	c := Choice{Best: make([]float32, voxels), Winner: &Result{Status: make([]Status, voxels)}}
	for range fits {
		c.Probability = append(c.Probability, make([]float32, voxels))
	}
	for v := range voxels {
		if missing := slices.IndexFunc(fits, func(r *Result) bool { return !r.Status[v].HasEstimate() }); missing >= 0 {
			c.Winner.Status[v] = fits[missing].Status[v]
			continue
		}
		best, total := 0, 0.0
		for m, fit := range fits {
			if fit.evidence(v) > fits[best].evidence(v) {
				best = m
			}
		}
		odds := func(m int) float64 { return math.Exp(fits[m].evidence(v) - fits[best].evidence(v)) }
		for m := range fits {
			total += odds(m)
		}
		for m := range fits {
			c.Probability[m][v] = float32(odds(m) / total)
		}
		c.Best[v], c.Winner.Status[v] = float32(best+1), fits[best].Status[v]
		if slices.ContainsFunc(fits, func(r *Result) bool { return r.FreeEnergy[v] > fits[best].FreeEnergy[v]+overruled }) {
			c.Winner.Status[v] = OnBound
		}
	}
	for m, fit := range fits {
		c.take(fit, float32(m+1))
	}
	return c
}

func (r *Result) evidence(v int) float64 {
	if r.implausible != nil && r.implausible[v] != 0 {
		return -math.MaxFloat64
	}
	return float64(r.FreeEnergy[v])
}

// Widen adds the doubt about the choice to the variance of each parameter that the winner has: it becomes
// the mean square distance from the winner's estimate over all the models.
func (c Choice) Widen(fits []*Result) {
	for _, won := range c.Winner.Params {
		total, has := make([]float64, len(c.Best)), make([]bool, len(fits))
		for m, fit := range fits {
			all := slices.Concat(fit.Params, fit.Derived)
			at := slices.IndexFunc(all, func(e Estimate) bool { return e.Name == won.Name })
			has[m] = at >= 0
			for v, p := range c.Probability[m] {
				distance, variance := float64(won.Mean[v]), 0.0
				if has[m] {
					distance, variance = distance-float64(all[at].Mean[v]), float64(all[at].Variance[v])
				}
				total[v] += float64(p) * (variance + distance*distance)
			}
		}
		for v, best := range c.Best {
			if best > 0 && has[int(best)-1] {
				won.Variance[v] = finite32(total[v])
			}
		}
	}
}

// take copies a model's results to the voxels that it wins.
func (c Choice) take(fit *Result, label float32) {
	w := c.Winner
	one := func(to *[]float32, from []float32) {
		if *to == nil && from != nil {
			*to = make([]float32, len(from))
		}
		for v, x := range from {
			if c.Best[v] == label {
				(*to)[v] = x
			}
		}
	}
	series := func(to *[][]float32, from [][]float32) {
		if *to == nil && from != nil {
			*to = make([][]float32, len(from))
		}
		for t := range from {
			one(&(*to)[t], from[t])
		}
	}
	estimate := func(to *Estimate, from Estimate) {
		to.Name, to.Unit = from.Name, from.Unit
		one(&to.Mean, from.Mean)
		one(&to.Variance, from.Variance)
		one(&to.Lower, from.Lower)
		one(&to.Upper, from.Upper)
	}
	for _, e := range slices.Concat(fit.Params, fit.Derived) {
		at := slices.IndexFunc(w.Params, func(p Estimate) bool { return p.Name == e.Name })
		if at < 0 {
			at, w.Params = len(w.Params), append(w.Params, Estimate{})
		}
		estimate(&w.Params[at], e)
	}
	for i, e := range fit.Noise {
		if i == len(w.Noise) {
			w.Noise = append(w.Noise, Estimate{})
		}
		estimate(&w.Noise[i], e)
	}
	for i, e := range fit.Extras {
		if i == len(w.Extras) {
			w.Extras = append(w.Extras, Extra{Name: e.Name, Unit: e.Unit})
		}
		series(&w.Extras[i].Volumes, e.Volumes)
	}
	one(&w.Iterations, fit.Iterations)
	one(&w.FreeEnergy, fit.FreeEnergy)
	one(&w.LogEvidence, fit.LogEvidence)
	one(&w.KHat, fit.KHat)
	series(&w.Fit, fit.Fit)
	series(&w.Residuals, fit.Residuals)
	w.Unsettled = w.Unsettled || fit.Unsettled
}
