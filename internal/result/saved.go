package result

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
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
		if record := scanRecord(dir); record != "" {
			return nil, fault.New("%s holds the fits of a study, and is not one result", dir).Hint("give a scan's %s, such as %s", RunFile, record)
		}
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

// scanRecord finds the record of some scan under a study's folder, or a participant's, or is empty.
func scanRecord(dir string) string {
	for _, within := range []string{"", "perf/", "s*-*/perf/", "sub-*/ses-*/perf/"} {
		if found, _ := fs.Glob(os.DirFS(dir), within+"sub-*_"+RunFile); found != nil {
			return filepath.Join(dir, found[0])
		}
	}
	return ""
}

// Path is the place of a file in the folder.
func (s *Saved) Path(file string) string { return filepath.Join(s.Dir, file) }

func (s *Saved) output(name string) (Output, bool) {
	if name == "status" && s.Run.Model == AnatModel {
		name = AnatMask
	}
	column := slices.IndexFunc(s.Run.Columns, func(c Column) bool { return c.Name == name })
	for _, out := range s.Run.Outputs {
		if column >= 0 && out.File == EstimatesFile {
			out.Unit = s.Run.Columns[column].Unit
			return out, true
		}
		if out.Name() != name && nifti.Stem(out.Name()) == name || s.Run.Curves != nil && out.File == name+".tsv" {
			return out, true
		}
	}
	return Output{}, false
}

// File gives the file of a map, if the run wrote one of that name.
func (s *Saved) File(name string) (string, bool) {
	out, ok := s.output(name)
	return out.File, ok
}

// Verify checks that a file is still as it was written.
func (s *Saved) Verify(ctx context.Context, out Output) error {
	now := journal.File{Path: s.Path(out.File)}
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

// Shared reads a map that covers the grid of the layout. It gives nil if the run wrote none of that name.
func (s *Saved) Shared(ctx context.Context, name string) ([]float32, error) {
	if out, ok := s.output(name); !ok || !out.Shared {
		return nil, nil
	}
	m, err := s.ReadAt(ctx, name, voxel.All(s.Grid.Voxels()))
	if err != nil {
		return nil, err
	}
	return m.Volumes[0], nil
}

// EachVolume verifies a map on any grid, and shows its volumes in the same memory.
func (s *Saved) EachVolume(ctx context.Context, name string, visit func(t int, volume []float32)) (nifti.Grid, error) {
	own := *s
	reader, m, err := own.open(ctx, name, true)
	if err != nil {
		return own.Grid, err
	}
	defer func() { _ = reader.Close() }()
	volume := make([]float32, own.Grid.Voxels())
	for t := range m.Volumes {
		if err := fault.First(context.Cause(ctx), reader.ReadVolume(volume)); err != nil {
			return own.Grid, err
		}
		visit(t, volume)
	}
	return own.Grid, nil
}

type maskedMap struct {
	Map
	Index voxel.Index
}

func (s *Saved) read(ctx context.Context, name string, index voxel.Index) (m maskedMap, err error) {
	if out, ok := s.output(name); ok && s.Run.Curves != nil {
		return s.readTable(ctx, name, out, index)
	}
	reader, head, err := s.open(ctx, name, index == nil)
	if err != nil {
		return m, err
	}
	defer func() { _ = reader.Close() }()
	series, err := voxel.Read(ctx, voxel.Reading{Source: reader, Voxels: s.Grid.Voxels(), Volumes: len(head.Volumes), Mask: index, Tick: func() {}})
	if err != nil {
		return m, err
	}
	head.Volumes = series.Volumes
	return maskedMap{head, series.Index}, nil
}

// stream is Read for a map that need not fit in memory. Its volumes must be taken once each, in
// order. They pass through volume, which has room for the grid.
func (s *Saved) stream(ctx context.Context, name string, volume []float32, use func(Map) error) error {
	reader, m, err := s.open(ctx, name, false)
	if err != nil {
		return err
	}
	defer func() { _ = reader.Close() }()
	m.fetch = func(int) ([]float32, error) {
		err := fault.First(context.Cause(ctx), reader.ReadVolume(volume))
		for i, at := range s.Index { // which rises, so no value is lost before it is moved
			volume[i] = volume[at]
		}
		return volume[:len(s.Index)], err
	}
	return use(m)
}

// open verifies a map, and describes it without its values. It either sets the grid or must have it.
func (s *Saved) open(ctx context.Context, name string, setsGrid bool) (_ *nifti.Reader, m Map, err error) {
	out, ok := s.output(name)
	if !ok {
		return nil, m, fault.New("%s has no map %s", s.Dir, name).Hint("give the folder of a fit")
	}
	if err := s.Verify(ctx, out); err != nil {
		return nil, m, err
	}
	reader, err := nifti.Open(s.Path(out.File))
	if err != nil {
		return nil, m, err
	}
	h := reader.Header
	if setsGrid {
		s.Grid = h.Grid
	} else if h.Grid.Shape != s.Grid.Shape {
		_ = reader.Close()
		return nil, m, fault.New("%s has shape %v, but its status map has %v", s.Path(out.File), h.Grid, s.Grid).Hint("run that job again")
	}
	m = Map{Name: name, Unit: out.Unit, Volumes: make([][]float32, h.Volumes), Series: h.Volumes > 1, Type: h.Type, Intent: h.Intent, TimeStep: h.TimeStep}
	return reader, m, nil
}
