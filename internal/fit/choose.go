package fit

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/vb"
)

// A winner that an implausible fit beats by overruled nats is held by that limit, as if by a bound.
const overruled = 5

// Choose weighs the models by their free energies, with equal prior odds. A voxel that some model
// has no estimate for gets that model's status, since the comparison would be incomplete. A parameter that
// a voxel's best model lacks is 0 there. The full variance includes the uncertainty of the choice.
func Choose(fits []*vb.Result, fullVariance bool) *vb.Result {
	voxels := len(fits[0].Status)
	c := &vb.Result{Best: make([]float32, voxels), Status: make([]vb.Status, voxels)}
	for range fits {
		c.Probability = append(c.Probability, make([]float32, voxels))
	}
	for v := range voxels {
		if missing := slices.IndexFunc(fits, func(r *vb.Result) bool { return !r.Status[v].HasEstimate() }); missing >= 0 {
			c.Status[v] = fits[missing].Status[v]
			continue
		}
		best, total := 0, 0.0
		for m, fit := range fits {
			if evidence(fit, v) > evidence(fits[best], v) {
				best = m
			}
		}
		odds := func(m int) float64 { return math.Exp(evidence(fits[m], v) - evidence(fits[best], v)) }
		for m := range fits {
			total += odds(m)
		}
		for m := range fits {
			c.Probability[m][v] = float32(odds(m) / total)
		}
		c.Best[v], c.Status[v] = float32(best+1), fits[best].Status[v]
		if slices.ContainsFunc(fits, func(r *vb.Result) bool { return r.FreeEnergy[v] > fits[best].FreeEnergy[v]+overruled }) {
			c.Status[v] = vb.OnBound
		}
	}
	for m, fit := range fits {
		take(c, fit, float32(m+1))
	}
	if fullVariance {
		averageVariances(c, fits)
	}
	return c
}

func evidence(r *vb.Result, v int) float64 {
	if r.Penalty != nil {
		return float64(r.FreeEnergy[v]) - float64(r.Penalty[v])
	}
	return float64(r.FreeEnergy[v])
}

// averageVariances makes the variance of each parameter that the winner has the
// mean square distance from the winner's estimate over all the models.
func averageVariances(c *vb.Result, fits []*vb.Result) {
	for _, won := range c.Params {
		total, has := make([]float64, len(c.Best)), make([]bool, len(fits))
		for m, fit := range fits {
			all := slices.Concat(fit.Params, fit.Derived)
			at := slices.IndexFunc(all, func(e vb.Estimate) bool { return e.Name == won.Name })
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
				won.Variance[v] = vb.Finite32(total[v])
			}
		}
	}
}

// take copies a model's results to the voxels that it wins.
func take(w, fit *vb.Result, label float32) {
	one := func(to *[]float32, from []float32) {
		if *to == nil && from != nil {
			*to = make([]float32, len(from))
		}
		for v, x := range from {
			if w.Best[v] == label {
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
	estimate := func(to *vb.Estimate, from vb.Estimate) {
		to.Name, to.Unit = from.Name, from.Unit
		one(&to.Mean, from.Mean)
		one(&to.Variance, from.Variance)
		one(&to.Lower, from.Lower)
		one(&to.Upper, from.Upper)
	}
	for _, e := range slices.Concat(fit.Params, fit.Derived) {
		at := slices.IndexFunc(w.Params, func(p vb.Estimate) bool { return p.Name == e.Name })
		if at < 0 {
			at, w.Params = len(w.Params), append(w.Params, vb.Estimate{})
		}
		estimate(&w.Params[at], e)
	}
	for i, e := range fit.Noise {
		if i == len(w.Noise) {
			w.Noise = append(w.Noise, vb.Estimate{})
		}
		estimate(&w.Noise[i], e)
	}
	for i, e := range fit.Extras {
		if i == len(w.Extras) {
			w.Extras = append(w.Extras, vb.Extra{Name: e.Name, Unit: e.Unit})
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
