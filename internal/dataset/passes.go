package dataset

import (
	"context"
	"fmt"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/voxel"
)

// SeriesOf reads some voxels, whatever the mask, in a pass of their own.
func (s *Scan) SeriesOf(region voxel.Index) (*voxel.Series, error) {
	if len(region) == 0 {
		return &voxel.Series{}, nil
	}
	series, err := s.read(region)
	return s.patched(series), err
}

// IsExcluded reports whether a volume is left out.
func (s *Metadata) IsExcluded(t int) bool {
	_, out := slices.BinarySearch(s.Excluded, t)
	return out
}

// StandIn is the nearest volume that is not excluded. What a model learns from the data before the
// fit, such as its start, uses that one instead.
func (s *Metadata) StandIn(t int) int {
	for away := 0; ; away++ {
		for _, near := range []int{t - away, t + away} {
			if !s.IsExcluded(near) && (away == 0 || 0 <= near && near < s.Volumes) {
				return near
			}
		}
	}
}

func (s *Scan) patched(series *voxel.Series) *voxel.Series {
	for _, t := range s.Excluded {
		if series != nil {
			series.Volumes[t] = series.Volumes[s.StandIn(t)]
		}
	}
	return series
}

// EachVolume goes through the volumes that are not excluded, in a pass of its own. It reuses their memory.
func (s *Scan) EachVolume(visit func(t int, volume []float32)) error {
	return s.everyVolume(func(t int, volume []float32) error {
		if !s.IsExcluded(t) {
			visit(t, volume)
		}
		return nil
	})
}

func (s *Scan) everyVolume(visit func(t int, volume []float32) error) error {
	return s.pass(func(reader voxel.Source, tick func()) error {
		volume := make([]float32, s.Grid.Voxels())
		for t := range s.Volumes {
			if err := fault.First(context.Cause(s.ctx), reader.ReadVolume(volume)); err != nil {
				return err
			}
			if err := visit(t, volume); err != nil {
				return err
			}
			tick()
		}
		return nil
	})
}

func (s *Scan) read(mask voxel.Index) (series *voxel.Series, err error) {
	err = s.pass(func(reader voxel.Source, tick func()) (err error) {
		series, err = voxel.Read(s.ctx, voxel.Reading{Source: reader, Voxels: s.Grid.Voxels(), Volumes: s.Volumes, Mask: mask, Tick: tick})
		return err
	})
	return series, err
}

// pass reads the file from its start. The first pass uses the reader that gave the header.
func (s *Scan) pass(read func(reader voxel.Source, tick func()) error) (err error) {
	if s.Simulated {
		return fault.New("these options take something from the data, and a simulation has none").Hint("give it as a number or a file")
	}
	if s.held != nil {
		return read(s.fromMemory(), func() {})
	}
	if s.curves != nil {
		return read(s.moved(&counted{read: func(t int, dst []float32) error {
			copy(dst, s.curves[t])
			return nil
		}}), func() {})
	}
	s.passes++
	s.log.BeginChecksums()
	if s.passes > 1 && s.layers == nil {
		before := s.reader
		if s.reader, err = nifti.Open(s.Path); err != nil {
			s.reader = before
			return fmt.Errorf("--data: %w", err)
		}
		_ = before.Close()
		if s.reader.Header != before.Header || !slices.Equal(s.reader.Files, before.Files) {
			return fmt.Errorf("--data: %s changed while it was being read", s.Path)
		}
	}
	task := s.progress.Start("reading", s.Volumes)
	defer task.End()
	var source voxel.Source = s.reader
	if s.layers != nil {
		source = newStack(s.layers)
	} else {
		s.reader.UseCores(s.Cores)
	}
	if err := read(s.moved(source), func() { task.Add(1) }); err != nil {
		return fmt.Errorf("--%s: %w", s.flag, err)
	}
	return nil
}
