package dataset

import (
	"math"

	"github.com/vbimage/vbimage/internal/image"
)

// offsetsOf spreads points evenly over a voxel, no further apart than the voxels of another image.
func offsetsOf(toOther image.Affine, fewest float64) [][3]float64 {
	const most = 8
	offsets := [][3]float64{{}}
	for axis := range 3 {
		length := toOther.Step(axis)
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

// resample averages an image over each voxel of the data. A voxel that mostly lies outside the image is NaN.
func resample(data, other image.Grid, toOther image.Affine, values []float32) []float32 {
	offsets, resampled := offsetsOf(toOther, 1), make([]float32, data.Voxels())
	for at := range resampled {
		place, sum, count := data.Point(at), 0.0, 0
		for _, offset := range offsets {
			point := toOther.Apply([3]float64{place[0] + offset[0], place[1] + offset[1], place[2] + offset[2]})
			if x := other.Interpolate(values, point); !math.IsNaN(x) {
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
