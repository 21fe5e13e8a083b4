package fabber

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/nifti"
)

// typicalTimes gives the median of each volume of an image of times, where it has any. If every voxel
// has one list plus an offset of its own, so do the medians, whatever lies at the image's edges.
func typicalTimes(path string) (times []float64, err error) {
	reader, err := nifti.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = reader.Close() }()
	if err := dataset.CheckLength(path, reader.Header.Volumes); err != nil {
		return nil, err
	}
	volume := make([]float32, reader.Header.Grid.Voxels())
	for t := range reader.Header.Volumes {
		if err := reader.ReadVolume(volume); err != nil {
			return nil, err
		}
		given := slices.DeleteFunc(volume, func(x float32) bool { return !(x > 0) })
		slices.Sort(given)
		if len(given) == 0 {
			return nil, fault.New("volume %d of %s has no time above 0", t+1, path).Hint("give each voxel's TI in seconds")
		}
		times = append(times, math.Round(float64(given[len(given)/2])*1e6)/1e6)
	}
	return times, nil
}
