package voxel

import (
	"math"
	"slices"
)

// Smooth blurs a volume in place with a Gaussian. NaN voxels stay so and count for nothing, which
// keeps the edge of the head from darkening.
func Smooth(shape [3]int, spacing [3]float64, volume []float32, fwhm float64) {
	sums, weights := make([]float64, len(volume)), make([]float64, len(volume))
	for at, x := range volume {
		if !math.IsNaN(float64(x)) {
			sums[at], weights[at] = float64(x), 1
		}
	}
	stride := 1
	for axis, size := range shape {
		sd := fwhm / math.Sqrt(8*math.Ln2) / spacing[axis]
		kernel := make([]float64, int(min(4*sd+1, float64(size))))
		for k := range kernel {
			kernel[k] = math.Exp(-float64(k*k) / (2 * sd * sd))
		}
		for _, values := range [][]float64{sums, weights} {
			before := slices.Clone(values)
			for at := range values {
				x := at / stride % size
				for k := 1; k < len(kernel); k++ {
					if x >= k {
						values[at] += kernel[k] * before[at-k*stride]
					}
					if x+k < size {
						values[at] += kernel[k] * before[at+k*stride]
					}
				}
			}
		}
		stride *= size
	}
	for at, x := range volume {
		if !math.IsNaN(float64(x)) {
			volume[at] = float32(sums[at] / weights[at])
		}
	}
}
