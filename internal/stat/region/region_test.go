package region

import (
	"math"
	"testing"
)

// The posterior of the mean is integrated on a grid, from the likelihood and the prior 1/precision.
func TestIntervalHolds95PercentOfThePosterior(t *testing.T) {
	values := []float32{3, 7, 4, 9, 5, 14}
	s := Summarise(values, make([]float32, len(values)))
	var below, above, total float64
	for mean := -60.0; mean < 75; mean += 0.01 {
		squares, density := 0.0, 0.0
		for _, x := range values {
			squares += (float64(x) - mean) * (float64(x) - mean)
		}
		for logPrecision := -16.0; logPrecision < 2; logPrecision += 0.25 {
			density += math.Exp(float64(len(values))/2*logPrecision - math.Exp(logPrecision)*squares/2)
		}
		total += density
		if mean < s.Lower {
			below += density
		} else if mean > s.Upper {
			above += density
		}
	}
	if !(math.Abs(below/total-0.025) < 2e-4 && math.Abs(above/total-0.025) < 2e-4) {
		t.Errorf("%g lies below and %g above", below/total, above/total)
	}
}

func TestSummary(t *testing.T) {
	s := Summarise([]float32{1, 2, 4, 9}, []float32{1, 0.5, 0.25, 0})
	if s.Count != 4 || s.Mean != 4 || s.Median != 3 || !(math.Abs(s.SD*s.SD-38.0/3) <= 1e-12) || s.WeightedMean != 3 {
		t.Errorf("%+v", s)
	}
	if s := Summarise([]float32{5}, []float32{0}); s.Mean != 5 || !math.IsNaN(s.SD) || !math.IsNaN(s.Lower) || !math.IsNaN(s.WeightedMean) {
		t.Errorf("one fixed value: %+v", s)
	}
}
