package image

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Blur convolves a volume in place along one axis, with zeros beyond the grid. The kernel is symmetric, and is
// given from its middle outwards.
func (g Grid) Blur(volume []float64, axis int, kernel []float64) {
	stride := g.Stride(axis)
	before := make([]float64, stride*g.Shape[axis])
	for block := range slices.Chunk(volume, len(before)) {
		copy(before, block)
		floats.Scale(kernel[0], block)
		for k := 1; k < min(len(kernel), g.Shape[axis]); k++ {
			near, far := k*stride, len(block)-k*stride
			floats.AddScaled(block[near:], kernel[k], before[:far])
			floats.AddScaled(block[:far], kernel[k], before[near:])
		}
	}
}

// Smooth blurs a volume in place with a Gaussian, whose width is in millimetres. NaN voxels stay so and count
// for nothing, which smooths within a mask and keeps the edge of the head from darkening.
func (g Grid) Smooth(volume []float32, fwhm float64) {
	sums, weights := make([]float64, len(volume)), make([]float64, len(volume))
	for at, x := range volume {
		if !math.IsNaN(float64(x)) {
			sums[at], weights[at] = float64(x), 1
		}
	}
	for axis, size := range g.Shape {
		sd := fwhm / math.Sqrt(8*math.Ln2) / g.Spacing[axis]
		kernel := []float64{1}
		for k := 1; k < int(min(4*sd+1, float64(size))); k++ {
			kernel = append(kernel, math.Exp(-float64(k*k)/(2*sd*sd)))
		}
		g.Blur(sums, axis, kernel)
		g.Blur(weights, axis, kernel)
	}
	for at, x := range volume {
		if !math.IsNaN(float64(x)) {
			volume[at] = float32(sums[at] / weights[at])
		}
	}
}

// Diffuse adds a variance along an axis, in voxels squared, and lets nothing leave the grid. It serves widths of
// about a voxel, at which a sampled Gaussian has the wrong variance. A voxel may hold several values side by side.
func (g Grid) Diffuse(volume []float32, axis int, variance float64) {
	const most = 0.5 // for one pass of three weights
	passes, stride := int(math.Ceil(variance/most)), g.Stride(axis)*(len(volume)/g.Voxels())
	side, previous := float32(variance/float64(passes)/2), make([]float32, stride)
	for range passes {
		for block := range slices.Chunk(volume, stride*g.Shape[axis]) {
			copy(previous, block)
			for i := range g.Shape[axis] {
				here, next := block[i*stride:][:stride], block[min(i+1, g.Shape[axis]-1)*stride:][:stride]
				for j, x := range here {
					previous[j], here[j] = x, x+side*(previous[j]+next[j]-2*x)
				}
			}
		}
	}
}
