package psis

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"
)

func TestKHatRecoversAParetoTail(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	var s Smoother
	for _, shape := range []float64{0.2, 0.5, 0.9} {
		var khats []float64
		for range 40 {
			logWeights := make([]float64, 10000)
			for i := range logWeights {
				logWeights[i] = shape*rng.ExpFloat64() - 700
			}
			_, khat := s.Weigh(logWeights)
			khats = append(khats, khat)
		}
		if got := stat.Mean(khats, nil); !(math.Abs(got-shape) < 0.04) {
			t.Errorf("k̂ = %v for a shape of %v", got, shape)
		}
	}
}

// Draws from N(0, 2²) are weighed towards 3·N(1, 1).
func TestEvidenceAndIntervalOfANormal(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 0))
	values, logWeights := make([]float64, 50000), make([]float64, 50000)
	for i := range values {
		x := 2 * rng.NormFloat64()
		values[i], logWeights[i] = x, math.Log(6)-(x-1)*(x-1)/2+x*x/8
	}
	var s Smoother
	logMean, khat := s.Weigh(logWeights)
	lower, upper := s.Interval(values, 0.95)
	if !(math.Abs(logMean-math.Log(3)) < 0.01 && khat < 0.3 && math.Abs(lower+0.96) < 0.03 && math.Abs(upper-2.96) < 0.03) {
		t.Errorf("evidence %v, k̂ %v, interval %v to %v", math.Exp(logMean), khat, lower, upper)
	}
}

func TestDegenerateWeights(t *testing.T) {
	var s Smoother
	if logMean, khat := s.Weigh(make([]float64, 1000)); logMean != 0 || khat != 0 {
		t.Errorf("equal weights: %v, k̂ %v", logMean, khat)
	}
	lone := slices.Repeat([]float64{-1e38}, 1000)
	lone[7] = 0
	if _, khat := s.Weigh(lone); khat <= Unreliable {
		t.Errorf("one draw holds all the weight, but k̂ = %v", khat)
	}
}
