package job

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

	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/report"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// replay gets the curves of a result back: it builds the model from the options in run.json, and
// evaluates it at the saved means. It uses no input whose checksum has changed.
type replay struct {
	saved *result.Saved
	home  string // the result's folder, near which inputs that have moved are looked for
	pool  sched.Pool
	depth int // of comparisons that lead to this result
}

// curves gives those of some voxels that have an estimate.
func (r replay) curves(ctx context.Context, index voxel.Index) (c *report.Curves, err error) {
	// A run.json that was edited may hold values that no flag would have let through.
	err = sched.Guard(func() (err error) {
		if r.saved.Run.Checksums("compare") != nil {
			c, err = r.ofComparison(ctx, index)
		} else {
			c, err = r.ofFit(ctx, index)
		}
		return err
	})
	return c, err
}

func (r replay) ofFit(ctx context.Context, index voxel.Index) (*report.Curves, error) {
	scan, err := r.open(ctx)
	if err != nil {
		return nil, err
	}
	defer scan.Close()
	if scan.Grid.Shape != r.saved.Grid.Shape {
		return nil, fmt.Errorf("%s has another shape than the maps", scan.Path)
	}
	rivals, err := r.rebuild(ctx, scan)
	if err != nil {
		return nil, err
	}
	c := &report.Curves{Axis: rivals[0].Axis, Measurements: rivals[0].Measurements, Mean: make([]float32, scan.Grid.Voxels())}
	series := &voxel.Series{Index: index}
	scan.Excluded = nil // they are drawn too
	if err := scan.EachVolume(func(_ int, volume []float32) {
		series.Volumes = append(series.Volumes, index.Gather(volume))
		c.Include(volume, scan.Volumes)
	}); err != nil {
		return nil, err
	}
	for _, measurement := range c.Measurements {
		c.Data = append(c.Data, measurement.Of(series))
	}
	c.Fit, err = r.predict(ctx, rivals, series)
	return c, err
}

// open finds the series, which for a group may be an image for each subject.
func (r replay) open(ctx context.Context) (*input.Scan, error) {
	var paths []string
	for _, in := range r.saved.Run.Inputs {
		if in.Option == "data" && !strings.HasPrefix(strings.ToLower(in.Path[len(nifti.Stem(in.Path)):]), ".img") { // its header finds that
			path, err := r.find(ctx, in)
			if err != nil {
				return nil, err
			}
			paths = append(paths, path)
		}
	}
	switch len(paths) {
	case 0:
		return nil, errors.New("the result names no series")
	case 1:
		return input.Open(ctx, paths[0], nil)
	}
	return input.OpenStack(ctx, paths, nil)
}

// build gives the family's model. Without a formula, that has only the volumes and their axis.
func (r replay) build(family *modelOptions, scan *input.Scan) (*models.Model, error) {
	mask := make([]float32, scan.Grid.Voxels())
	r.saved.Index.Scatter(mask, slices.Repeat([]float32{1}, len(r.saved.Index)))
	scan.Budget = 0
	if err := scan.Restrict(mask); err != nil {
		return nil, err
	}
	if family.build != nil {
		return family.build(scan)
	}
	model := models.New(scan.Volumes)
	if family.fitter != nil {
		fitter, err := family.fitter(scan, vb.Options{})
		if err != nil {
			return nil, err
		}
		model.Axis = fitter.Axis()
	}
	return model, nil
}

// rebuild gives the model and its rivals, if they are still those that were fitted.
func (r replay) rebuild(ctx context.Context, scan *input.Scan) (rivals []*models.Model, err error) {
	run, set, family := r.saved.Run, &option.Set{}, &modelOptions{}
	family.declareFamily(set, run.Model)
	noise := declareNoise(&option.Set{})
	set.Options = append(set.Options, noise.exclude)
	was, err := r.restore(ctx, set)
	if err = errors.Join(err, noise.excludeVolumes(scan)); err != nil {
		return nil, err
	}
	model, err := r.build(family, scan)
	if err != nil {
		return nil, fmt.Errorf("the model cannot be built again: %s", firstLine(err))
	}
	rivals = append([]*models.Model{model}, model.Rivals...)
	for _, m := range rivals {
		for _, t := range scan.Excluded {
			m.Exclude(t)
		}
	}

	// Sidecars and defaults have just been read afresh, and must have come to the same.
	var now result.Run
	if now.Options, err = set.Records(); err != nil {
		return nil, err
	}
	if now.Inputs, err = scan.Files(); err != nil {
		return nil, err
	}
	for name := range now.Options {
		if _, recorded := run.Options[name]; !recorded {
			delete(now.Options, name) // it is newer than the result
		}
	}
	if what := was.Differs(&now); what != "" {
		return nil, fmt.Errorf("the model would now differ in %s", what)
	}
	if family.build != nil && run.Measured != model.Fingerprint() {
		return nil, errors.New("the model would now fit other volumes")
	}
	return rivals, nil
}

// restore sets the options that were given or found from the data. It returns the part of the run
// that concerns the set.
func (r replay) restore(ctx context.Context, set *option.Set) (*result.Run, error) {
	was := &result.Run{Options: map[string]option.Record{}}
	was.Inputs = slices.DeleteFunc(slices.Clone(r.saved.Run.Inputs), func(in input.File) bool {
		return in.Option != "data" && set.Find(in.Option) == nil
	})
	for _, o := range set.Options {
		name := o.Describe().Name
		record, ok := r.saved.Run.Options[name]
		if !ok {
			continue
		}
		was.Options[name] = record
		if record.Source != option.Flag && record.Source != option.FromData {
			continue
		}
		if i := slices.IndexFunc(was.Inputs, func(in input.File) bool { return in.Option == name }); i >= 0 && record.Value[0] == '"' {
			path, err := r.find(ctx, was.Inputs[i])
			if err != nil {
				return nil, err
			}
			record.Value, _ = json.Marshal(path) // text cannot fail
		}
		if err := o.Restore(record); err != nil {
			return nil, err
		}
	}
	return was, nil
}

// find gives the present path of an input.
func (r replay) find(ctx context.Context, want input.File) (string, error) {
	if want.SHA256 == "" {
		return "", fmt.Errorf("--%s was not a regular file, and cannot be read again", want.Option)
	}
	fate := "is no longer there, nor near this result"
	for _, path := range r.places(want.Path) {
		info, err := os.Stat(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		found := input.File{Path: path}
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

// read gives the volumes of a map in some voxels.
func (r replay) read(ctx context.Context, name string, index voxel.Index) ([][]float32, error) {
	m, err := r.saved.ReadAt(ctx, name, index)
	return m.Volumes, err
}

// predict gives each voxel the signal of its best model. Where the means do not determine a
// signal, it gives the saved modelfit, or else nil.
func (r replay) predict(ctx context.Context, rivals []*models.Model, series *voxel.Series) ([][]float32, error) {
	unsaved := func(name string) bool { _, ok := r.saved.File(name); return !ok }
	if names := rivals[0].Names(); len(rivals) == 1 && (len(names) == 0 || slices.ContainsFunc(names, func(p string) bool { return unsaved("mean_" + p) })) {
		if unsaved("modelfit") {
			return nil, nil
		}
		return r.read(ctx, "modelfit", series.Index)
	}
	kernels, err := lanes.Choose()
	if err != nil {
		return nil, err
	}
	return r.ofWinners(ctx, series.Index, len(rivals), func(i int) ([][]float32, error) {
		var means [][]float32
		for _, name := range rivals[i].Names() {
			mean, err := r.read(ctx, "mean_"+name, series.Index)
			if err != nil {
				return nil, err
			}
			means = append(means, mean[0])
		}
		return rivals[i].Predict(ctx, series, means, kernels, r.pool)
	})
}

// ofWinners takes each voxel's signal from the one of n models that the map best names.
func (r replay) ofWinners(ctx context.Context, index voxel.Index, n int, signal func(i int) ([][]float32, error)) ([][]float32, error) {
	if n == 1 {
		return signal(0)
	}
	best, err := r.read(ctx, "best", index)
	if err != nil {
		return nil, err
	}
	var winners [][]float32
	for i := range n {
		fit, err := signal(i)
		if err != nil {
			return nil, err
		}
		for t, values := range fit {
			if t == len(winners) {
				winners = append(winners, make([]float32, len(index)))
			}
			for v, label := range best[0] {
				if int(label) == i+1 {
					winners[t][v] = values[v]
				}
			}
		}
	}
	return winners, nil
}

// ofComparison replays the fits that were compared.
func (r replay) ofComparison(ctx context.Context, index voxel.Index) (*report.Curves, error) {
	const deepest = 4
	if r.depth == deepest {
		return nil, errors.New("the comparisons are nested too deeply")
	}
	var c *report.Curves
	winners, err := r.ofWinners(ctx, index, len(r.saved.Run.Inputs), func(i int) ([][]float32, error) {
		fit, err := r.compared(ctx, i)
		if err != nil {
			return nil, err
		}
		own, err := fit.curves(ctx, index)
		switch {
		case err != nil:
			return nil, err
		case c == nil:
			c = own
		}
		if own.Fit == nil || !slices.EqualFunc(c.Measurements, own.Measurements, func(a, b models.Measurement) bool { return slices.Equal(a.Terms, b.Terms) }) {
			return nil, errors.New("the fits that were compared have no curves in common")
		}
		return own.Fit, nil
	})
	if err == nil {
		c.Fit = winners
	}
	return c, err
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
		return replay{saved: saved, home: saved.Dir, pool: r.pool, depth: r.depth + 1}, nil
	}
	return r, fmt.Errorf("the fit in %s has moved or changed since it was compared", filepath.Dir(recorded))
}
