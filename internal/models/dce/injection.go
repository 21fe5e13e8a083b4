package dce

import (
	"fmt"
	"math"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/option"
)

// suggestInjection finds --delay from the mean concentration of a sample of the voxels.
func (o *options) suggestInjection(scan *input.Scan, c *Config, population func(float64) float64) error {
	const sampled = 4000
	if scan.Simulated() {
		return option.Require(o.delay)
	}
	if _, err := scan.Load(); err != nil { // its checks explain a wrong --input better than a failure here
		return err
	}
	series, err := scan.Sample(sampled)
	if err != nil {
		return err
	}
	mean := meanCurve(series)
	if mean != nil && c.Signal != nil {
		baseline := o.baselineOf(Curve{c.Frames, mean}, c.Frames)
		mean = make([]float64, len(mean))
		for v, at := range series.Index {
			curve := series.Curve(v)
			if conc, ok := o.toConc(c.Signal.T10.At(at), c.Signal.B1.At(at), baseline)(curve); ok {
				level := stat.Mean(curve[:baseline.Last], nil) // weighs air down
				floats.AddScaled(mean, level*level, conc)
			}
		}
	}
	var frames, counted []float64
	for t, x := range mean {
		if scan.StandIn(t) == t {
			frames, counted = append(frames, c.Frames[t]), append(counted, x)
		}
	}
	at, found := findInjection(population, frames, counted)
	if !found {
		return fault.New("the time of injection cannot be found: the mean of %s shows no clear enhancement", scan.Path).
			Hint("give it as --delay, or give a --mask of tissue that enhances")
	}
	const resolved = 11.0 / 60 // with longer frames the first pass can hide between two
	if next := min(sort.SearchFloat64s(frames, at+resolved/2), len(frames)-1); next > 0 && frames[next]-frames[next-1] > resolved {
		scan.Warn("frames %.3g s apart give the time of injection only roughly, which can bias all maps, and vp by a third; give --delay if you know it",
			60*(frames[next]-frames[next-1]))
	}
	o.delay.Suggest(at, option.FromData)
	scan.Notes = append(scan.Notes, fmt.Sprintf("injection found at %.1f s; --delay sets it", 60*o.delay.Value))
	return nil
}

// findInjection is the time at which a population curve must begin, to explain a mean tissue curve.
// That curve mixes many tissues, so it is matched by any positive mixture of plasma and washouts.
func findInjection(population func(float64) float64, frames, mean []float64) (at float64, found bool) {
	if mean == nil || slices.Max(mean) <= 0 {
		return 0, false
	}
	const searched, coarse, fine = 2.0, 2.0 / 60, 0.05 / 60
	best := func(from, to, step float64) (at, least float64) {
		for t := from; t <= to; t += step {
			if misfit := positiveMisfit(responses(population, shifted(frames, -t)), mean); misfit < least {
				at, least = t, misfit
			}
		}
		return at, least
	}
	halfway := frames[slices.IndexFunc(mean, func(x float64) bool { return x >= slices.Max(mean)/2 })]
	risen := frames[onset(mean)-1]
	rough, _ := best(min(risen, halfway)-searched/4, min(halfway, risen+searched), coarse)
	at, misfit := best(rough-coarse, rough+coarse, fine)
	// Without enhancement the best mixture explains little of the curve.
	return at, -misfit > 0.7*floats.Dot(mean, mean)
}

// responses has a column for the plasma itself, and one for each of a range of washout rates.
func responses(population func(float64) float64, times []float64) *mat.Dense {
	rates := []float64{0.01, 0.3, 1, 3, 10}
	curve, index := sampleFinely(population, times, false).through(times)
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
