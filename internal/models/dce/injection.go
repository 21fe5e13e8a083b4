package dce

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// FindInjection is the time at which a population curve must begin, to explain a mean tissue curve.
// That curve mixes many tissues, so it is matched by any positive mixture of plasma and washouts.
func FindInjection(population Population, frames, mean []float64) (at float64, found bool) {
	if mean == nil || slices.Max(mean) <= 0 {
		return 0, false
	}
	const searched, coarse, fine = 2.0, 2.0 / 60, 0.05 / 60
	best := func(from, to, step float64) (at, least float64) {
		for t := from; t <= to; t += step {
			if misfit := misfitAt(population, frames, mean, t); misfit < least {
				at, least = t, misfit
			}
		}
		return at, least
	}
	halfway := frames[slices.IndexFunc(mean, func(x float64) bool { return x >= slices.Max(mean)/2 })]
	risen := frames[Onset(mean)-1]
	rough, _ := best(min(risen, halfway)-searched/4, min(halfway, risen+searched), coarse)
	at, misfit := best(rough-coarse, rough+coarse, fine)
	// Without enhancement the best mixture explains little of the curve.
	return at, -misfit > 0.7*floats.Dot(mean, mean)
}

func misfitAt(population Population, frames, mean []float64, injection float64) float64 {
	return positiveMisfit(responses(population, Shifted(frames, -injection)), mean)
}

// Mistiming is how many minutes later the input function should come, to explain a mean tissue curve. It is 0
// unless that would clearly explain more of the curve.
func (c Config) Mistiming(frames, mean []float64) float64 {
	const (
		matters = 0.03 // of the curve, by root mean square: what an error of 1 to 2 s leaves
		clear   = 16   // times the variance that remains, which holds any breathing
	)
	arrival, total := c.Arrival(), floats.Dot(mean, mean)
	plasma := func(t float64) float64 { return c.Plasma.At(t + arrival - c.Delay) }
	left := total + misfitAt(plasma, frames, mean, arrival)
	if left < matters*matters*total { // which spares most searches
		return 0
	}
	at, found := FindInjection(plasma, frames, mean)
	least := total + misfitAt(plasma, frames, mean, at)
	for lag := 1.0; c.PlasmaLag && at > arrival && lag <= slices.Max(lags); lag++ { // late plasma is then part of the model
		const vascular = 2 // the last columns: the fastest washout, and plasma
		columns, late := responses(plasma, Shifted(frames, -arrival)), responses(plasma, Shifted(frames, -arrival-lag/60))
		for _, n := columns.Dims(); n > late.RawMatrix().Cols-vascular; n-- {
			columns.SetCol(n-1, mat.Col(nil, n-1, late))
		}
		left = min(left, total+positiveMisfit(columns, mean))
	}
	variance := least / float64(len(mean))
	if gain := left - least; !found || gain < matters*matters*total || gain < clear*variance {
		return 0
	}
	// Between long frames many times do as well, so take the least change that is within 2 SD of the best.
	step := math.Copysign(FineStep, arrival-at)
	for total+misfitAt(plasma, frames, mean, at+step) < least+4*variance && math.Abs(at-arrival) > FineStep {
		at += step
	}
	return at - arrival
}

// responses has a column for each of a range of washout rates, and a last one for the plasma itself.
func responses(population Population, times []float64) *mat.Dense {
	rates := []float64{0.01, 0.3, 1, 3, 10}
	curve, index := SampleFinely(population, times, false).through(times)
	columns, y := mat.NewDense(len(times), len(rates)+1, nil), make([]float64, len(curve.Times))
	for j := range len(rates) + 1 {
		for i, h := range steps(curve.Times) {
			if j < len(rates) { // the trapezoid rule is close enough to find a time
				y[i+1] = (y[i]+h/2*curve.Values[i])*math.Exp(-rates[j]*h) + h/2*curve.Values[i+1]
			}
		}
		if j == len(rates) {
			y = curve.Values
		}
		for row, at := range index {
			if at >= 0 {
				columns.Set(row, j, y[at])
			}
		}
	}
	return columns
}

// positiveMisfit is the least squared error of a mixture of the columns with no negative weight,
// less the squared norm of y. With so few columns it can try every subset.
func positiveMisfit(columns *mat.Dense, y []float64) (least float64) {
	var gram, part mat.SymDense
	var projected, weights mat.VecDense
	var factors mat.Cholesky
	gram.SymOuterK(1, columns.T())
	projected.MulVec(columns.T(), mat.NewVecDense(len(y), y))
	for subset := 1; subset < 1<<projected.Len(); subset++ {
		var members []int
		var right []float64
		for j := range projected.Len() {
			if subset>>j&1 == 1 {
				members, right = append(members, j), append(right, projected.AtVec(j))
			}
		}
		part.Reset()
		weights.Reset()
		part.SubsetSym(&gram, members)
		b := mat.NewVecDense(len(right), right)
		if factors.Factorize(&part) && factors.SolveVecTo(&weights, b) == nil && mat.Min(&weights) >= 0 {
			least = min(least, -mat.Dot(&weights, b))
		}
	}
	return least
}
