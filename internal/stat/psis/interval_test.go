package psis

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"
)

// bySorting is the mean of the quantile function about a level.
func bySorting(values, weights []float64, level float64) float64 {
	var x, w []float64
	for i, value := range values {
		if !math.IsNaN(value) {
			x, w = append(x, min(value, math.MaxFloat32)), append(w, weights[i])
		}
	}
	stat.SortWeighted(x, w)
	total, reach := stat.Mean(w, nil)*float64(len(w)), window/float64(len(values))
	var below, sum float64
	for i := range x {
		sum += x[i] * max(0, min(below+w[i]/total, level+reach)-max(below, level-reach))
		below += w[i] / total
	}
	return sum / (2 * reach)
}

func TestIntervalMatchesSorting(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 0))
	var s Smoother
	for name, value := range map[string]func(z float64) float64{
		"normal":       func(z float64) float64 { return z },
		"many decades": func(z float64) float64 { return math.Exp(15 * z) },
		"clamped":      func(z float64) float64 { return min(max(z, -1), 2) },
		"constant":     func(float64) float64 { return 3 },
		"partly NaN":   math.Sqrt,
		"infinite":     func(z float64) float64 { return 1 / max(z+2, 0) },
	} {
		for _, n := range []int{100, 233, 997} {
			values, weights := make([]float64, n), make([]float64, n)
			for i := range values {
				values[i], weights[i] = value(rng.NormFloat64()), max(0, 1.2*rng.Float64()-0.2)
			}
			s.Smooth(weights)
			lower, upper := s.Interval(values, 0.95)
			for level, got := range map[float64]float64{0.025: lower, 0.975: upper} {
				if want := bySorting(values, weights, level); !(math.Abs(got-want) <= 1e-9*math.Abs(want)) {
					t.Errorf("%s, %d draws, at %v: %v, want %v", name, n, level, got, want)
				}
			}
		}
	}
}

func TestIntervalOfNoNumbers(t *testing.T) {
	var s Smoother
	s.Smooth(slices.Repeat([]float64{1}, 100))
	if lower, upper := s.Interval(slices.Repeat([]float64{math.NaN()}, 100), 0.95); !math.IsNaN(lower) || !math.IsNaN(upper) {
		t.Errorf("%v to %v", lower, upper)
	}
}
