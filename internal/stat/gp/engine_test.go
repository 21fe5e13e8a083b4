package gp

import (
	"math"
	"testing"

	"github.com/vbimage/vbimage/internal/vb"
)

func TestNoSweepLowersTheBoundUnderEnginePriors(t *testing.T) {
	rng := seeded(11)
	for _, noise := range []*vb.Gamma{nil, {Shape: 3, Scale: 0.1}, {Shape: 1e9, Scale: 1e-9}} {
		for _, length := range []float64{0.2, 1, 8} {
			d := timeSeries(40)
			d.Engine, d.Smooth.Lengths = &EnginePriors{Noise: noise}, []float64{length}
			w, last := New(d).NewWorker(), math.Inf(-1)
			w.watchBounds = func(bound float64) {
				if !(bound >= last) {
					t.Errorf("prior %v, length %g: the bound falls from %g to %g", noise, length, last, bound)
				}
				last = bound
			}
			if e := w.Fit(each(d.Rows, func(i int) float64 { return 20 + 3*math.Sin(d.Smooth.X[i]) + rng.NormFloat64() })); e.Status != vb.Converged || e.Sweeps < 3 {
				t.Errorf("prior %v, length %g: %v after %g sweeps", noise, length, e.Status, e.Sweeps)
			}
		}
	}
}
