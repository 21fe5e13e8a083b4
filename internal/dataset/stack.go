package dataset

import (
	"context"
	"fmt"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/sched"
)

// layer is an image that gives a series one or more volumes. It is listed once for each.
type layer struct {
	path   string
	part   int // its place among the images
	header nifti.Header
	align  func([]float32) []float32
	scale  float32
	reader *nifti.Reader
	read   int // volumes
}

// OpenStack is Open for a series that has a 3D image for each volume. It has the grid of the first.
func OpenStack(ctx context.Context, log *journal.Journal, paths []string, progress *sched.Progress) (*Scan, error) {
	s := &Scan{Metadata: Metadata{Reader: Reader{ctx: ctx, log: log}}, flag: dataFlag, progress: progress}
	for _, path := range paths {
		if err := fault.First(context.Cause(ctx), s.addLayer(path, true)); err != nil {
			return nil, fmt.Errorf("--data: %w", err)
		}
	}
	if more := len(log.Warnings) - 1; more > 0 {
		log.Warnings = append(log.Warnings[:1], fmt.Sprintf("%d more images are not placed as the first is, since their headers give another position; register all to one space", more))
	}
	return s, nil
}

// OpenJoined is Open for a series in several 4D images, whose volumes take turns or follow on.
func OpenJoined(ctx context.Context, log *journal.Journal, paths []string, interleave bool, progress *sched.Progress) (*Scan, error) {
	s := &Scan{Metadata: Metadata{Reader: Reader{ctx: ctx, log: log}}, flag: dataFlag, progress: progress}
	for i, path := range paths {
		if err := s.addLayer(path, false); err != nil {
			return nil, fmt.Errorf("--data: %w", err)
		}
		if each := s.layers[0].header.Volumes; interleave && s.Volumes != (i+1)*each {
			return nil, fault.New("%s has %d volumes and %s has %d, so they cannot be interleaved", path, s.Volumes-i*each, paths[0], each).
				Hint("give --data-order concatenate, or series of one length")
		}
		if err := CheckLength("--data", s.Volumes); err != nil {
			return nil, err
		}
	}
	if interleave {
		inOrder := slices.Clone(s.layers)
		for t := range s.layers {
			s.layers[t] = inOrder[t%len(paths)*s.Volumes/len(paths)]
		}
	}
	for t, l := range s.layers {
		if l.part == len(s.Parts) {
			s.Parts = append(s.Parts, Part{Path: l.path})
		}
		s.Parts[l.part].At = append(s.Parts[l.part].At, t)
	}
	return s, nil
}

// Beside opens a second series on the grid of this one, from a 4D image or from several 3D ones.
func (s *Scan) Beside(flag string, paths []string) (*Scan, error) {
	other := &Scan{Metadata: Metadata{Header: nifti.Header{Grid: s.Grid, SliceAxis: -1}, Reader: s.Reader, Path: paths[0]}, flag: flag, progress: s.progress}
	for _, path := range paths {
		if err := fault.First(context.Cause(s.ctx), other.addLayer(path, len(paths) > 1)); err != nil {
			return nil, fmt.Errorf("--%s: %w", flag, err)
		}
	}
	return other, nil
}

// IsOnGrid reports whether an image is on the grid of the series.
func (s *Scan) IsOnGrid(path string) bool {
	reader, err := nifti.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = reader.Close() }()
	trial := NewReader(s.ctx, journal.New(s.ctx), s.Grid)
	_, err = trial.aligner(path, reader.Header.Grid, Exact)
	return err == nil && trial.log.Warnings == nil && reader.Header.Volumes == 1
}

func (s *Scan) addLayer(path string, single bool) error {
	reader, err := nifti.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = reader.Close() }()
	l := &layer{path: reader.Files[0], header: reader.Header, scale: 1}
	if n := l.header.Volumes; n != 1 && single {
		return fault.New("%s has %d volumes, but each image of a list must have one", path, n).Hint("list 3D images, or give one 4D image")
	}
	if err := CheckAxes(path, l.header); err != nil {
		return err
	}
	if s.layers != nil {
		l.part = s.layers[len(s.layers)-1].part + 1
	} else if s.Path == "" {
		s.Header, s.Path = nifti.Header{Grid: l.header.Grid, SliceAxis: -1}, "the list that starts with "+l.path
		s.grid = s.Grid
	}
	if l.align, err = s.aligner(path, l.header.Grid, Exact); err != nil {
		return err
	}
	s.log.Record(s.flag, reader.Files...)
	s.layers, s.Volumes = append(s.layers, slices.Repeat([]*layer{l}, l.header.Volumes)...), s.Volumes+l.header.Volumes
	return nil
}

// rewind closes the layer's file, if a pass has left it open.
func (l *layer) rewind() {
	if l.reader != nil {
		_ = l.reader.Close()
	}
	l.reader, l.read = nil, 0
}

// stack reads the layers that are left. A file is open only from its first volume to its last.
type stack struct{ layers []*layer }

func newStack(layers []*layer) *stack {
	for _, l := range layers {
		l.rewind()
	}
	return &stack{layers}
}

func (s *stack) ReadVolume(dst []float32) (err error) {
	l := s.layers[0]
	s.layers = s.layers[1:]
	if l.reader == nil {
		if l.reader, err = nifti.Open(l.path); err != nil {
			return err
		}
	}
	if l.reader.Header != l.header {
		return fmt.Errorf("%s changed while it was being read", l.path)
	}
	if err := l.reader.ReadVolume(dst); err != nil {
		return err
	}
	l.read++
	if l.read == l.header.Volumes {
		l.rewind()
	}
	copy(dst, l.align(dst))
	for at := 0; l.scale != 1 && at < len(dst); at++ {
		dst[at] *= l.scale
	}
	return nil
}
