package dce

import (
	"math/rand/v2"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

func TestJitterIsTheSDOfTheNoiseOnARisingCurve(t *testing.T) {
	rng, curve := rand.New(rand.NewPCG(1, 0)), make([]float64, 10000)
	for i := range curve {
		curve[i] = 20*float64(i) + 3*rng.NormFloat64()
	}
	expect.Near(t, "jitter", Jitter(curve), 3, 0.12)
}
