// Package input opens everything that a job reads. It puts secondary images on the grid of the
// data, and keeps the checksums and warnings that go into run.json.
package input

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/table"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Scan is the series that a model is built for. When a series is simulated it has a grid but no
// file, and Volumes is 0 if the model's options are to decide.
type Scan struct {
	nifti.Header
	Budget   int64 // the bytes that the series may take if it is held whole
	Excluded []int // volumes that take no part, from 0 and rising
	Path     string

	// What building the model has to tell the user, and has made for the output folder.
	Warnings, Notes []string
	Texts           []Text
	Masks           []Mask

	ctx            context.Context
	progress       *sched.Progress
	reader         *nifti.Reader
	head           *headStart // or nil
	layers         []*layer   // in place of reader
	mask           voxel.Index
	series, sample *voxel.Series
	files          checksums
	checks         []func() error
	passes, cores  int
}

// Text is a text file for the output folder.
type Text struct {
	Name    string
	Content []byte
}

// Mask is a map of 0 and 1 over the whole grid, for the output folder.
type Mask struct {
	Name   string
	Values []float32
}

// Open reads the header of a series. The context and the progress bar serve all later reading.
func Open(ctx context.Context, path string, progress *sched.Progress) (*Scan, error) {
	reader, err := nifti.Open(path)
	if err != nil {
		return nil, fmt.Errorf("--data: %w", err)
	}
	s := &Scan{Header: reader.Header, Path: reader.Files[0], Budget: math.MaxInt64, ctx: ctx, progress: progress, reader: reader}
	s.files.add(ctx, "data", reader.Files...)
	return s, nil
}

// Blank is a scan without data.
func Blank(ctx context.Context, grid nifti.Grid, volumes int) *Scan {
	return &Scan{Header: nifti.Header{Grid: grid, Volumes: volumes, SliceAxis: -1}, Path: "the simulated series", ctx: ctx}
}

// Context is that of the job that opened the scan.
func (s *Scan) Context() context.Context { return s.ctx }

// Simulated reports whether the scan has no data.
func (s *Scan) Simulated() bool { return s.reader == nil && s.layers == nil }

// Close releases the file. Nothing was written to it, so nothing can fail that matters.
func (s *Scan) Close() {
	if s.reader != nil {
		_ = s.reader.Close()
	}
	for _, l := range s.layers {
		l.rewind()
	}
}

// Warn notes something that the user should check, once.
func (s *Scan) Warn(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(s.Warnings, text) {
		s.Warnings = append(s.Warnings, text)
	}
}

// UseMask limits the series to the voxels of a mask. It must come before Index.
func (s *Scan) UseMask(path string) (err error) {
	s.mask, err = s.Region("mask", path)
	return err
}

// Restrict narrows the mask to where another is above 0. It must come before Index.
func (s *Scan) Restrict(mask []float32) error {
	if s.mask == nil {
		s.mask = voxel.All(len(mask))
	}
	s.mask = slices.DeleteFunc(s.mask, func(at int32) bool { return !(mask[at] > 0) })
	if len(s.mask) == 0 {
		return fault.New("no voxel is left to fit").Hint("give a --mask instead")
	}
	return nil
}

// Millimetres is the size of a voxel.
func (s *Scan) Millimetres() (size [3]float64) {
	scale := 1.0
	switch s.Grid.Unit {
	case nifti.Metre:
		scale = 1e3
	case nifti.Micrometre:
		scale = 1e-3
	}
	for axis, x := range s.Grid.Spacing {
		size[axis] = x * scale
	}
	return size
}

// Region reads a mask that must not be empty.
func (s *Scan) Region(flag, path string) (voxel.Index, error) {
	values, err := s.Map(flag, path)
	if err != nil {
		return nil, err
	}
	region := voxel.Inside(values)
	if len(region) == 0 {
		return nil, fault.New("--%s: %s is empty: no voxel is above 0", flag, path).Hint("check the step that made it")
	}
	return region, nil
}

// Field reads the map of an option, if it names one.
func (s *Scan) Field(flag string, field option.Field) (models.Field, error) {
	if field.File == "" {
		return models.Field{Number: field.Number}, nil
	}
	values, err := s.Map(flag, field.File)
	return models.Field{Map: values}, err
}

// Matrix reads a table of numbers.
func (s *Scan) Matrix(flag, path string) (table.Matrix, error) {
	return readText(s, flag, path, table.ReadMatrix)
}

// Curve reads a column of numbers, perhaps with their times.
func (s *Scan) Curve(flag, path string) (table.Curve, error) {
	return readText(s, flag, path, table.ReadCurve)
}

func readText[T any](s *Scan, flag, path string, read func(string) (T, error)) (T, error) {
	content, err := sched.Await(s.ctx, func() (T, error) { return read(path) })
	if err != nil {
		return content, fmt.Errorf("--%s: %w", flag, err)
	}
	s.files.add(s.ctx, flag, path)
	return content, nil
}
