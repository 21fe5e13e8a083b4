package input

import (
	"math"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/table"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Labels reads a label image, and gives the voxels of each label above 0.
func (s *Scan) Labels(flag, path string) (map[int]voxel.Index, error) {
	const (
		tolerance = 1e-3    // scaled integers come back as 0.99999
		largest   = 1 << 24 // from here on, float32 would join neighbouring labels
	)
	values, err := s.Map(flag, path)
	if err != nil {
		return nil, err
	}
	regions := map[int]voxel.Index{}
	for _, at := range voxel.Inside(values) {
		x := float64(values[at])
		switch label := math.Round(x); {
		case label >= largest:
			return nil, fault.New("--%s: %s holds %g, and labels must be below %d", flag, path, x, largest).
				Hint("number the regions from 1")
		case math.Abs(x-label) > tolerance:
			return nil, fault.New("--%s: %s holds %.6g, which is not a whole number", flag, path, x).
				Hint("resample labels by nearest neighbour, and threshold a probability map")
		case label > 0:
			regions[int(label)] = append(regions[int(label)], at)
		}
	}
	if len(regions) == 0 {
		return nil, fault.New("--%s: %s is empty: no voxel has a label above 0", flag, path).Hint("check the step that made it")
	}
	return regions, nil
}

// LabelNames reads the names of the values of a label image.
func (s *Scan) LabelNames(flag, path string) (map[int]string, error) {
	return readText(s, flag, path, table.ReadLabelNames)
}
