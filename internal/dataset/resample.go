package dataset

import (
	"math"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/register"
)

// offsetsOf spreads points evenly over a voxel, no further apart than the voxels of another image.
func offsetsOf(toOther nifti.Affine, fewest float64) [][3]float64 {
	const most = 8
	offsets := [][3]float64{{}}
	for axis := range 3 {
		length := math.Hypot(math.Hypot(toOther[0][axis], toOther[1][axis]), toOther[2][axis])
		points, before := min(max(math.Ceil(length-0.01), fewest), most), offsets
		offsets = nil
		for _, offset := range before {
			for k := 0.5; k < points; k++ {
				offset[axis] = k/points - 0.5
				offsets = append(offsets, offset)
			}
		}
	}
	return offsets
}

func placeOf(g nifti.Grid, at int) [3]float64 {
	return [3]float64{float64(at % g.Shape[0]), float64(at / g.Shape[0] % g.Shape[1]), float64(at / g.Shape[0] / g.Shape[1])}
}

// resample averages an image over each voxel of the data. A voxel that mostly lies outside the image is NaN.
func resample(data nifti.Grid, toOther nifti.Affine, shape [3]int, values []float32) []float32 {
	offsets, resampled := offsetsOf(toOther, 1), make([]float32, data.Voxels())
	for at := range resampled {
		place, sum, count := placeOf(data, at), 0.0, 0
		for _, offset := range offsets {
			point := register.Affine(toOther).Apply([3]float64{place[0] + offset[0], place[1] + offset[1], place[2] + offset[2]})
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
func interpolate(shape [3]int, values []float32, point [3]float64) float64 {
	var weights [3][2]float64
	var steps [3]int
	at, stride := 0, 1
	for axis, x := range point {
		last := shape[axis] - 1
		if !(x >= -0.501 && x <= float64(last)+0.501) {
			return math.NaN()
		}
		i := int(x)
		weights[axis] = [2]float64{1, 0}
		if beyond := x - float64(i); beyond > 0 && i < last {
			weights[axis], steps[axis] = [2]float64{1 - beyond, beyond}, stride
		}
		at, stride = at+i*stride, stride*shape[axis]
	}
	var sum, total float64
	for k, far := range weights[2] {
		for j, middle := range weights[1] {
			for i, near := range weights[0] {
				if x := float64(values[at+i*steps[0]+j*steps[1]+k*steps[2]]); x == x && near*middle*far > 0 {
					sum, total = sum+near*middle*far*x, total+near*middle*far
				}
			}
		}
	}
	if total < 0.5 {
		return math.NaN()
	}
	return sum / total
}
