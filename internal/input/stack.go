package input

import (
	"context"
	"fmt"
	"math"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/sched"
)

// layer is an image that is one volume of a series.
type layer struct {
	path   string
	header nifti.Header
	align  func([]float32) []float32
}

// OpenStack is Open for a series that has a 3D image for each volume. It has the grid of the first.
func OpenStack(ctx context.Context, paths []string, progress *sched.Progress) (*Scan, error) {
	s := &Scan{Budget: math.MaxInt64, ctx: ctx, progress: progress}
	s.files.group.SetLimit(8) // there may be thousands
	for _, path := range paths {
		if err := fault.First(context.Cause(ctx), s.addLayer(path)); err != nil {
			return nil, fmt.Errorf("--data: %w", err)
		}
	}
	if more := len(s.Warnings) - 1; more > 0 {
		s.Warnings = append(s.Warnings[:1], fmt.Sprintf("%d more images are not placed as the first is; register all to one space", more))
	}
	return s, nil
}

func (s *Scan) addLayer(path string) error {
	reader, err := nifti.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = reader.Close() }()
	l := layer{path: reader.Files[0], header: reader.Header}
	if n := l.header.Volumes; n != 1 {
		return fault.New("%s has %d volumes, but each image of a list must have one", path, n).Hint("list 3D images, or give one 4D image")
	}
	if s.layers == nil {
		s.Header, s.Path = nifti.Header{Grid: l.header.Grid, SliceAxis: -1}, "the list that starts with "+l.path
	}
	if l.align, err = s.aligner(path, l.header.Grid, false); err != nil {
		return err
	}
	s.files.add(s.ctx, "data", reader.Files...)
	s.layers, s.Volumes = append(s.layers, l), s.Volumes+1
	return nil
}

// stack reads the layers that are left, with one file open at a time.
type stack struct{ layers []layer }

func (s *stack) ReadVolume(dst []float32) error {
	l := s.layers[0]
	s.layers = s.layers[1:]
	reader, err := nifti.Open(l.path)
	if err != nil {
		return err
	}
	defer func() { _ = reader.Close() }()
	if reader.Header != l.header {
		return fmt.Errorf("%s changed while it was being read", l.path)
	}
	if err := reader.ReadVolume(dst); err != nil {
		return err
	}
	copy(dst, l.align(dst))
	return nil
}
