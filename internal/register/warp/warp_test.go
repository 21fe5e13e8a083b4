package warp

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

func randomly(n int, seed uint64, sd float64) []float64 {
	random, x := rand.New(rand.NewPCG(seed, 0)), make([]float64, n)
	for i := range x {
		x[i] = sd * random.NormFloat64()
	}
	return x
}

// Away from the edges, one coefficient of 1 gives the cubic B-spline's own values, as the lattice gets finer.
func TestSubdivisionGivesTheCubicSpline(t *testing.T) {
	shape := [3]int{33, 3, 3}
	d := newDeformation(shape)
	knots := d.steps[firstKnots-1].shapes[0]
	for row := range knots[1] * knots[2] {
		d.coefficients[3*(row*knots[0]+4)] = 1
	}
	shifts := d.evaluate(d.coefficients, 0)
	for i := range shape[0] {
		x := math.Abs(float64(i)/4 - 4)
		want := (math.Pow(max(2-x, 0), 3) - 4*math.Pow(max(1-x, 0), 3)) / 6
		expect.Near(t, "the spline", float64(shifts[3*i]), want, 0.025)
	}
}

// The displacements are large enough for the cost of folding to count.
func TestTheGradientMatchesFiniteDifferences(t *testing.T) {
	d := newDeformation([3]int{14, 11, 12})
	x, pull := randomly(len(d.coefficients), 1, 8), randomly(len(d.steps[0].fine()), 2, 1)
	folds, gradient := make([]float32, len(d.steps[1].fine())), make([]float64, len(x))
	var folding float64
	cost := func(x []float64) (total float64) {
		shifts := d.evaluate(x, 0)
		folding = resistFolding(d.steps[1].shapes[3], d.steps[1].fine(), folds)
		for i, w := range pull {
			total, shifts[i] = total+w*float64(shifts[i]), float32(w)
		}
		return total + folding + d.differentiate(x, gradient, 0, folds)
	}
	const h = 0.01
	for seed := range uint64(5) {
		direction := randomly(len(x), 3+seed, 1)
		want := (cost(floats.AddScaledTo(make([]float64, len(x)), x, h, direction)) - cost(floats.AddScaledTo(make([]float64, len(x)), x, -h, direction))) / (2 * h)
		cost(x)
		expect.Near(t, "the slope", floats.Dot(gradient, direction), want, 0.01*math.Abs(want)+0.1)
	}
	if folding < 1 {
		t.Errorf("folding costs only %g", folding)
	}
}

// A field that is linear is interpolated exactly, and so is an image.
func TestAChainResamplesOnceAndAFieldIsInverted(t *testing.T) {
	g := image.Grid{Shape: [3]int{20, 20, 20}, World: image.Affine{{0, 2, 0, -19}, {-2, 0, 0, 19}, {0, 0, 2, -19}}}
	stretch, shift := image.Affine{{2.2, 0.1, 0, 1}, {0, 0.6, 0, 0}, {0.2, 0, 1, -1}}, image.Affine{{1, 0, 0, 0}, {0, 1, 0, 3}, {0, 0, 1, 0}}
	field := NewField(g, make([][3]float32, g.Voxels()))
	level := func(p [3]float64) float64 { return p[0] + 2*p[1] - 3*p[2] }
	v := g.NewVolume(func(at int) float32 {
		p := g.World.Apply(g.Point(at))
		for i, x := range stretch.Apply(p) {
			field.shifts[at][i] = float32(x - p[i])
		}
		return float32(level(p))
	})
	inverse, err := field.inverse(t.Context(), sched.Pool{})
	expect.NoError(t, err)
	small := image.Grid{Shape: [3]int{4, 4, 4}, World: image.Affine{{1.3, 0, 0, -2}, {0, 1.3, 0, -2}, {0, 0, 1.3, -2}}}
	moved, err := Resample(t.Context(), sched.Pool{}, v, small, Chain{shift, field})
	expect.NoError(t, err)
	for at, got := range moved.Values {
		p := small.World.Apply(small.Point(at))
		expect.Near(t, "the value", float64(got), level(stretch.After(shift).Apply(p)), 1e-4)
		expect.Near(t, "the inverse", level(inverse.Apply(p)), level(stretch.Inverse().Apply(p)), 0.1)
	}
}
