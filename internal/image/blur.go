package image

import (
	"math"

	"gonum.org/v1/gonum/blas/blas32"
	"gonum.org/v1/gonum/floats"
)

// Edge is what a blur takes to lie beyond the grid.
type Edge int

// Beyond a Zero edge all is 0. A Mirror edge reflects the volume, which keeps both its sum and an even level.
const (
	Zero Edge = iota
	Mirror
)

// Blur convolves a volume in place along one axis. The kernel is symmetric, and is given from its middle
// outwards. A voxel may hold several values side by side, each of which is blurred by itself.
func Blur[T float32 | float64](g Grid, volume []T, axis int, kernel []T, edge Edge) {
	const tile = 1024 // values of a line's neighbours that are blurred together, few enough to stay in the cache
	n, stride, reach := g.Shape[axis], g.Stride(axis)*(len(volume)/g.Voxels()), len(kernel)-1
	room := make([]T, 2*(n+reach)*min(stride, tile))
	for block := 0; block < len(volume); block += n * stride {
		for first := block; first < block+stride; first += tile {
			width := min(tile, block+stride-first)
			sums, padded := room[:n*width], room[n*width:][:(n+2*reach)*width]
			lines := padded[reach*width:][:n*width]
			copyRows(lines, width, volume[first:], stride, n, width)
			for k := 1; k <= reach; k++ {
				before, after := padded[(reach-k)*width:][:width], padded[(reach+n-1+k)*width:][:width]
				if edge == Mirror {
					copy(before, padded[(reach+k-1)*width:])
					copy(after, padded[(reach+n-k)*width:])
				} else {
					clear(before)
					clear(after)
				}
			}
			clear(sums)
			addScaled(sums, kernel[0], lines)
			for k := 1; k <= reach; k++ {
				addScaled(sums, kernel[k], padded[(reach-k)*width:][:n*width])
				addScaled(sums, kernel[k], padded[(reach+k)*width:][:n*width])
			}
			copyRows(volume[first:], stride, sums, width, n, width)
		}
	}
}

func copyRows[T any](to []T, toStride int, from []T, fromStride, rows, width int) {
	if toStride == width && fromStride == width {
		rows, width = 1, rows*width
	}
	for i := range rows {
		copy(to[i*toStride:][:width], from[i*fromStride:])
	}
}

func addScaled[T float32 | float64](to []T, weight T, from []T) {
	if wide, ok := any(to).([]float64); ok {
		floats.AddScaled(wide, float64(weight), any(from).([]float64))
	} else {
		blas32.Implementation().Saxpy(len(to), float32(weight), any(from).([]float32), 1, any(to).([]float32), 1)
	}
}

// Binomial is a short kernel with a sum of 1 and exactly some variance in voxels squared, which a sampled
// Gaussian misses when it is narrower than a voxel.
func Binomial(variance float64) []float32 {
	const most = 0.5 // for one convolution with three weights
	passes := int(math.Ceil(variance / most))
	kernel, side := make([]float32, passes+2), float32(variance/float64(passes)/2)
	kernel[0] = 1
	for range passes {
		inner := kernel[1]
		for k, x := range kernel[:passes+1] {
			inner, kernel[k] = x, x+side*(inner+kernel[k+1]-2*x)
		}
	}
	return kernel[:passes+1]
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
		Blur(g, sums, axis, kernel, Zero)
		Blur(g, weights, axis, kernel, Zero)
	}
	for at, x := range volume {
		if !math.IsNaN(float64(x)) {
			volume[at] = float32(sums[at] / weights[at])
		}
	}
}
