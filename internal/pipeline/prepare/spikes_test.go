package prepare

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

func TestJitterIsTheSDOfTheNoiseWhateverTheCourse(t *testing.T) {
	const sd = 3
	rng, curve := rand.New(rand.NewPCG(1, 0)), make([]float64, 10000)
	for i := range curve {
		curve[i] = 20*float64(i) + 500*math.Sin(float64(i)/100) + sd*rng.NormFloat64()
	}
	curve[70] += 1e4
	expect.Near(t, "jitter", jitter(curve), sd, 0.04*sd)
}
