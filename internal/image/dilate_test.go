package image

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// The rows are longer than a word.
func TestDilationMatchesDistances(t *testing.T) {
	g := Grid{Shape: [3]int{130, 5, 4}, Spacing: [3]float64{0.75, 2, 1.5}}
	random := rand.New(rand.NewPCG(27, 0))
	set := g.Where(func(int) bool { return random.IntN(100) == 0 })
	for _, radius := range []float64{0, 1, 2.6, 7.1} {
		want := make(Mask, len(set))
		for at, in := range set {
			for other := 0; in && other < len(set); other++ {
				p, q := g.Point(at), g.Point(other)
				want[other] = want[other] || math.Hypot(math.Hypot(0.75*(p[0]-q[0]), 2*(p[1]-q[1])), 1.5*(p[2]-q[2])) <= radius
			}
		}
		if !slices.Equal(g.Dilate(set, radius), want) {
			t.Errorf("a radius of %g gives another mask", radius)
		}
	}
}
