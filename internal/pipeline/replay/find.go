package replay

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/result"
)

// open finds the series, which for a group may be an image for each subject.
func (r replay) open(ctx context.Context, log *journal.Journal) (*dataset.Scan, error) {
	var paths []string
	for _, in := range r.images("data") {
		path, err := r.find(ctx, in)
		if err != nil {
			return nil, err
		}
		paths = append(paths, path)
	}
	switch len(paths) {
	case 0:
		return nil, errors.New("the result names no series")
	case 1:
		if curves := r.saved.Run.Curves; curves != nil {
			chosen, _ := catalog.Find(r.saved.Run.Model)
			return dataset.OpenTable(ctx, log, paths[0], chosen.Columns, func(name string) bool { return !slices.Contains(curves, name) })
		}
		return dataset.Open(ctx, log, paths[0], nil)
	}
	if r.saved.Run.Model != pipeline.GroupModel {
		return r.join(ctx, log, paths)
	}
	return dataset.OpenStack(ctx, log, paths, nil)
}

// join puts the images on the scales that the run gave them.
func (r replay) join(ctx context.Context, log *journal.Journal, paths []string) (*dataset.Scan, error) {
	factors := []float64{1}
	if record, ok := r.saved.Run.Options[dataset.ScaleFlag]; ok {
		if err := json.Unmarshal(record.Value, &factors); err != nil || len(factors) != 1 && len(factors) != len(paths) {
			return nil, fmt.Errorf("the recorded --%s does not suit the %d images", dataset.ScaleFlag, len(paths))
		}
	}
	scan, err := dataset.OpenJoined(ctx, log, paths, r.saved.Run.Interleaved(), nil)
	if err == nil {
		scan.Scale(slices.Repeat(factors, len(paths)/len(factors)))
	}
	return scan, err
}

// find gives the present path of an input.
func (r replay) find(ctx context.Context, want journal.File) (string, error) {
	if want.SHA256 == "" {
		return "", fmt.Errorf("--%s was not a regular file, and cannot be read again", want.Option)
	}
	fate := "is no longer there, nor near this result"
	for _, path := range r.places(want.Path) {
		info, err := os.Stat(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		found := journal.File{Path: path}
		if err == nil && info.Size() == want.Bytes {
			err = found.Measure(ctx)
		}
		switch {
		case found.SHA256 == want.SHA256:
			return path, nil
		case path == want.Path && err != nil:
			fate = "cannot be read"
		case path == want.Path:
			fate = "has changed since the fit"
		}
	}
	return "", fmt.Errorf("%s (--%s) %s", want.Path, want.Option, fate)
}

// places lists where a file may be: at its recorded path, or else with the end of that path in the
// result's folder or one above it, as when a project has been moved whole.
func (r replay) places(recorded string) []string {
	const levels = 7 // from a scan's folder in derivatives up to above its data set
	places, parts := []string{recorded}, strings.FieldsFunc(recorded, func(c rune) bool { return c == '/' || c == '\\' })
	dir, _ := filepath.Abs(r.home)
	for range levels {
		for n := 1; n <= min(levels, len(parts)); n++ {
			places = append(places, filepath.Join(dir, filepath.Join(parts[len(parts)-n:]...)))
		}
		dir = filepath.Dir(dir)
	}
	return places
}

// compared finds the ith fit of a comparison. A report of its own changes a fit's run.json, so it
// is known by its free energy in the voxels that it wins.
func (r replay) compared(ctx context.Context, i int) (replay, error) {
	best, err := r.read(ctx, "best", r.saved.Index)
	want, other := r.read(ctx, "freeEnergy", r.saved.Index)
	if err := errors.Join(err, other); err != nil {
		return r, err
	}
	recorded := r.saved.Run.Inputs[i].Path
search:
	for _, path := range r.places(recorded) {
		saved, err := result.Open(path)
		// The comparison itself has the same free energy.
		if err != nil || slices.Equal(saved.Run.Inputs, r.saved.Run.Inputs) || saved.LoadLayout(ctx) != nil || !slices.Equal(saved.Index, r.saved.Index) {
			continue
		}
		energy, err := saved.Read(ctx, "freeEnergy")
		if err != nil {
			continue
		}
		for v, label := range best[0] {
			if int(label) == i+1 && energy.Volumes[0][v] != want[0][v] {
				continue search
			}
		}
		return replay{saved: saved, home: saved.Dir, pool: r.pool, memory: r.memory, depth: r.depth + 1}, nil
	}
	return r, fmt.Errorf("the fit in %s has moved or changed since it was compared", filepath.Dir(recorded))
}
