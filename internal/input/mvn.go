package input

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/nifti"
)

// MVNMeans reads the first means of a finalMVN image. They are NaN where it has no estimate.
func (s *Scan) MVNMeans(flag, path string, count int) (means [][]float32, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("--%s: %w", flag, err)
		}
	}()
	reader, err := nifti.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = reader.Close() }()
	volumes := reader.Header.Volumes
	rows := int(math.Sqrt(float64(2 * volumes))) // the last has the means and a 1
	if rows*(rows+1)/2 != volumes || rows < count+2 {
		return nil, fault.New("%s has %d volumes, so it is not the finalMVN of %d parameters and the noise", path, volumes, count).
			Hint("give the finalMVN of a fit with the same parameters")
	}
	align, err := s.aligner(path, reader.Header.Grid, false)
	if err != nil {
		return nil, err
	}
	volume := make([]float32, reader.Header.Grid.Voxels())
	for t := range volumes {
		if err := fault.First(context.Cause(s.ctx), reader.ReadVolume(volume)); err != nil {
			return nil, err
		}
		if t >= volumes-rows && len(means) < count {
			means = append(means, slices.Clone(align(volume)))
		}
	}
	for at, one := range align(volume) {
		for i := 0; one != 1 && i < count; i++ {
			means[i][at] = float32(math.NaN())
		}
	}
	s.files.add(s.ctx, flag, reader.Files...)
	return means, nil
}
