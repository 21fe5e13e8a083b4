package phantom

import (
	"math"
	"math/rand/v2"
)

// smoothness is the SD, in voxels, of the Gaussian that blurs a smooth field.
const smoothness = 3

// source draws a phantom's truth, and after that its noise.
type source struct {
	*rand.Rand
	spec Spec
}

func newSource(spec Spec) *source { return &source{rand.New(rand.NewPCG(spec.Seed, 0)), spec} }

// uniform draws a map that is spread evenly between low and high.
func (s *source) uniform(low, high float64) []float32 {
	return s.draw(func(u float64) float64 { return low + u*(high-low) })
}

// logUniform draws a map whose logarithm is spread evenly.
func (s *source) logUniform(low, high float64) []float32 {
	return s.draw(func(u float64) float64 { return low * math.Pow(high/low, u) })
}

// draw passes a standard normal field through its distribution function and then through quantile.
func (s *source) draw(quantile func(float64) float64) []float32 {
	field := make([]float64, s.spec.grid().Voxels())
	for i := range field {
		field[i] = s.NormFloat64()
	}
	if s.spec.Smooth {
		field = blur(field, s.spec.Shape)
	}
	values := make([]float32, len(field))
	for i, z := range field {
		values[i] = float32(quantile(math.Erfc(-z/math.Sqrt2) / 2))
	}
	return values
}

// blur smooths a field that wraps round at its edges, and gives it a mean square of 1.
func blur(field []float64, shape [3]int) []float64 {
	stride := 1
	for _, length := range shape {
		field = blurAxis(field, stride, length)
		stride *= length
	}
	var squares float64
	for _, z := range field {
		squares += z * z
	}
	scale := math.Sqrt(float64(len(field)) / squares)
	for i := range field {
		field[i] *= scale
	}
	return field
}

func blurAxis(field []float64, stride, length int) []float64 {
	blurred := make([]float64, len(field))
	for offset := -4 * smoothness; offset <= 4*smoothness; offset++ {
		weight := math.Exp(-float64(offset*offset) / (2 * smoothness * smoothness))
		forward := offset%length + length
		for i := range blurred {
			at := i / stride % length
			blurred[i] += weight * field[i+((at+forward)%length-at)*stride]
		}
	}
	return blurred
}
