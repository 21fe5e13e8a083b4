package dataset

import (
	"math"

	"github.com/vbimage/vbimage/internal/nifti"
)

// resample averages an image over each voxel of the data, at points no further apart than its own
// voxels. A voxel whose points mostly lie outside the image is NaN.
func resample(data nifti.Grid, toOther nifti.Affine, shape [3]int, values []float32) []float32 {
	const mostPoints = 8
	offsets := [][3]float64{{}}
	for axis := range 3 {
		length := math.Hypot(math.Hypot(toOther[0][axis], toOther[1][axis]), toOther[2][axis])
		points, before := min(max(math.Ceil(length-0.01), 1), mostPoints), offsets
		offsets = nil
		for _, offset := range before {
			for k := 0.5; k < points; k++ {
				offset[axis] = k/points - 0.5
				offsets = append(offsets, offset)
			}
		}
	}
	resampled := make([]float32, data.Voxels())
	for at := range resampled {
		index := [3]int{at % data.Shape[0], at / data.Shape[0] % data.Shape[1], at / data.Shape[0] / data.Shape[1]}
		sum, count := 0.0, 0
		for _, offset := range offsets {
			var point [3]float64
			for i, row := range toOther {
				point[i] = row[3]
				for j, x := range index {
					point[i] += row[j] * (float64(x) + offset[j])
				}
			}
			if x := interpolate(shape, values, point); !math.IsNaN(x) {
				sum, count = sum+x, count+1
			}
		}
		resampled[at] = float32(sum / float64(count))
		if 2*count < len(offsets) {
			resampled[at] = float32(math.NaN())
		}
	}
	return resampled
}

// interpolate is trilinear within the image, constant in the outer half of its edge voxels, and NaN
// beyond. The edge of a region without values is treated alike.
func interpolate(shape [3]int, values []float32, point [3]float64) (sum float64) {
	for axis, x := range point {
		last := float64(shape[axis] - 1)
		if !(x >= -0.501 && x <= last+0.501) {
			return math.NaN()
		}
		point[axis] = min(max(x, 0), last)
	}
	total := 0.0
	for corner := range 8 {
		weight, at, stride := 1.0, 0, 1
		for axis, x := range point {
			i := math.Floor(x) + float64(corner>>axis&1)
			weight, at, stride = weight*(1-math.Abs(x-i)), at+int(i)*stride, stride*shape[axis]
		}
		if weight > 0 && !math.IsNaN(float64(values[at])) {
			sum, total = sum+weight*float64(values[at]), total+weight
		}
	}
	if total < 0.5 {
		return math.NaN()
	}
	return sum / total
}
