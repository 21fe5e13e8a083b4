package asl

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// Recovery fits level·(1 − A·exp(−t/T1)) to many voxels at the same times.
type Recovery struct {
	t1s    []float64
	decays [][]float64 // exp(−t/T1) for each of those, less its mean and with a norm of 1
	times  []float64
}

// NewRecovery prepares a grid of T1 in steps of 8%, between which a parabola finds the best.
func NewRecovery(times []float64) (r Recovery) {
	const shortest, longest, ratio = 0.1, 6, 1.08
	for t1 := shortest; t1 < longest; t1 *= ratio {
		decay, _, _ := decayOf(times, t1)
		r.t1s, r.decays = append(r.t1s, t1), append(r.decays, decay)
	}
	r.times = times
	return r
}

func decayOf(times []float64, t1 float64) (decay []float64, mean, norm float64) {
	for _, t := range times {
		decay = append(decay, math.Exp(-t/t1))
	}
	mean = stat.Mean(decay, nil)
	floats.AddConst(-mean, decay)
	norm = floats.Norm(decay, 2)
	floats.Scale(1/norm, decay)
	return decay, mean, norm
}

// Fit gives NaN for a signal that does not rise to a level.
func (r Recovery) Fit(signal []float64) (level, t1 float64) {
	rises := make([]float64, len(r.t1s))
	for k, decay := range r.decays {
		rises[k] = -floats.Dot(decay, signal)
	}
	k := floats.MaxIdx(rises)
	if k == 0 || k == len(rises)-1 || !(rises[k] > 0) {
		return math.NaN(), math.NaN()
	}
	t1 = r.t1s[k] * math.Pow(r.t1s[1]/r.t1s[0], (rises[k-1]-rises[k+1])/(2*(rises[k-1]-2*rises[k]+rises[k+1])))
	decay, mean, norm := decayOf(r.times, t1)
	return stat.Mean(signal, nil) - floats.Dot(decay, signal)/norm*mean, t1
}
