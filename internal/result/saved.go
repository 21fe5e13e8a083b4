package result

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Saved is a complete output folder.
type Saved struct {
	Dir    string
	Record string // the path of its run.json
	Run    *Run
	Layout // set by LoadLayout
}

// Open reads the run.json of a result that a user has named, as ReadRun does.
func Open(dir string) (*Saved, error) {
	run, err := ReadRun(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist) && exists(dir):
		return nil, fault.New("%s has no %s, so it is not a complete result", dir, RunFile).Hint("give the folder of a run that finished")
	case err != nil:
		return nil, fault.New("cannot read the result in %s: %w", dir, err).Hint("give a folder that vbimage wrote")
	}
	record := recordOf(dir)
	if record == dir {
		dir = filepath.Dir(dir)
	}
	return &Saved{Dir: dir, Record: record, Run: run}, nil
}

// Path is the place of a file in the folder.
func (s *Saved) Path(file string) string { return filepath.Join(s.Dir, file) }

func (s *Saved) output(name string) (Output, bool) {
	i := slices.IndexFunc(s.Run.Outputs, func(out Output) bool {
		return out.Name() != name && nifti.Stem(out.Name()) == name
	})
	if i < 0 {
		return Output{}, false
	}
	return s.Run.Outputs[i], true
}

// File gives the file of a map, if the run wrote one of that name.
func (s *Saved) File(name string) (string, bool) {
	out, ok := s.output(name)
	return out.File, ok
}

// Verify checks that a file is still as it was written.
func (s *Saved) Verify(ctx context.Context, out Output) error {
	now := input.File{Path: s.Path(out.File)}
	err := now.Measure(ctx)
	if ctx.Err() != nil {
		return err
	}
	if err != nil || now.SHA256 != out.SHA256 {
		return fault.New("%s is missing, damaged or changed since it was written", now.Path).Hint("run that job again")
	}
	return nil
}

// LoadLayout finds the grid, and the voxels whose status is not 0.
func (s *Saved) LoadLayout(ctx context.Context) error {
	status, err := s.read(ctx, "status", nil)
	if err == nil {
		s.Index = status.Index
	}
	return err
}

// Read verifies a map and reads the voxels of the layout.
func (s *Saved) Read(ctx context.Context, name string) (Map, error) {
	return s.ReadAt(ctx, name, s.Index)
}

// ReadAt is Read for other voxels of the layout's grid.
func (s *Saved) ReadAt(ctx context.Context, name string, index voxel.Index) (Map, error) {
	m, err := s.read(ctx, name, index)
	return m.Map, err
}

type maskedMap struct {
	Map
	Index voxel.Index
}

func (s *Saved) read(ctx context.Context, name string, index voxel.Index) (m maskedMap, err error) {
	out, ok := s.output(name)
	if !ok {
		return m, fault.New("%s has no map %s", s.Dir, name).Hint("give the folder of a fit")
	}
	if err := s.Verify(ctx, out); err != nil {
		return m, err
	}
	reader, err := nifti.Open(s.Path(out.File))
	if err != nil {
		return m, err
	}
	defer func() { _ = reader.Close() }()
	h := reader.Header
	if index == nil {
		s.Grid = h.Grid
	} else if h.Grid.Shape != s.Grid.Shape {
		return m, fault.New("%s has shape %v, but its status map has %v", s.Path(out.File), h.Grid, s.Grid).Hint("run that job again")
	}
	series, err := voxel.Read(ctx, voxel.Reading{Source: reader, Voxels: h.Grid.Voxels(), Volumes: h.Volumes, Mask: index, Tick: func() {}})
	if err != nil {
		return m, err
	}
	m.Map = Map{Name: name, Unit: out.Unit, Volumes: series.Volumes, Series: h.Volumes > 1, Type: h.Type, Intent: h.Intent, TimeStep: h.TimeStep}
	m.Index = series.Index
	return m, nil
}
