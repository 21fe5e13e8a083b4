package input

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/nifti"
)

// eachVolume checks the length of a secondary 4D image, and then shows its volumes on the grid of the data.
func (s *Scan) eachVolume(flag, path string, check func(volumes int) error, visit func(t int, volume []float32)) (err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("--%s: %w", flag, err)
		}
	}()
	reader, err := nifti.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = reader.Close() }()
	if err := check(reader.Header.Volumes); err != nil {
		return err
	}
	align, err := s.aligner(path, reader.Header.Grid, false)
	if err != nil {
		return err
	}
	volume := make([]float32, reader.Header.Grid.Voxels())
	for t := range reader.Header.Volumes {
		if err := fault.First(context.Cause(s.ctx), reader.ReadVolume(volume)); err != nil {
			return err
		}
		visit(t, align(volume))
	}
	s.files.add(s.ctx, flag, reader.Files...)
	return nil
}

// MVNMeans reads the first means of a finalMVN image. They are NaN where it has no estimate.
func (s *Scan) MVNMeans(flag, path string, count int) (means [][]float32, err error) {
	var first, last int // the volumes of the last row, which has the means and a 1
	err = s.eachVolume(flag, path, func(volumes int) error {
		rows := int(math.Sqrt(float64(2 * volumes)))
		if first, last = volumes-rows, volumes-1; rows*(rows+1)/2 != volumes || rows < count+2 {
			return fault.New("%s has %d volumes, so it is not the finalMVN of %d parameters and the noise", path, volumes, count).
				Hint("give the finalMVN of a fit with the same parameters")
		}
		return nil
	}, func(t int, volume []float32) {
		if t >= first && len(means) < count {
			means = append(means, slices.Clone(volume))
		}
		for at := 0; t == last && at < len(volume); at++ {
			for i := 0; volume[at] != 1 && i < count; i++ {
				means[i][at] = float32(math.NaN())
			}
		}
	})
	return means, err
}

// TimeOffsets reads a volume for each listed time, and gives the seconds by which each voxel is later
// than the list. That is NaN where its first time is not above 0.
func (s *Scan) TimeOffsets(flag, path string, listed []float64, most float64) (models.Field, error) {
	const tolerance = 1e-3
	offsets, uneven := make([]float32, s.Grid.Voxels()), make([]bool, s.Grid.Voxels())
	err := s.eachVolume(flag, path, func(volumes int) error {
		if volumes != len(listed) {
			return fault.New("%s has %d volumes for %d times", path, volumes, len(listed)).Hint("give a volume for each")
		}
		return nil
	}, func(t int, volume []float32) {
		for at, x := range volume {
			offset := float64(x) - listed[t]
			if t == 0 {
				if offsets[at] = float32(offset); !(x > 0) {
					offsets[at] = float32(math.NaN())
				}
			}
			uneven[at] = uneven[at] || !(math.Abs(offset-float64(offsets[at])) <= tolerance && math.Abs(offset) <= most)
		}
	})
	if err != nil {
		return models.Field{}, err
	}
	wrong := 0
	for at, offset := range offsets {
		if !uneven[at] || math.IsNaN(float64(offset)) {
			continue
		}
		offsets[at] = float32(math.NaN())
		if _, inside := slices.BinarySearch(s.mask, int32(at)); inside || s.mask == nil {
			wrong++
		}
	}
	if wrong > 0 {
		return models.Field{}, fault.New("--%s: in %d voxels, %s is not the times %.4g plus one offset of up to %g s", flag, wrong, path, listed, most).
			Hint("the spacing of the times must be the same everywhere; mask out voxels where resampling has changed it")
	}
	return models.Field{Map: offsets}, nil
}
