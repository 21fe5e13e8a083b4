// Package replay builds the model of a result again from the options in run.json, to draw its curves or
// to fit parts of its data. It uses no input whose checksum has changed.
package replay

import (
	"context"
	"errors"
	"slices"

	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/report"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Curves gives those of some voxels that have an estimate. Home is the result's folder.
func Curves(ctx context.Context, saved *result.Saved, home string, index voxel.Index, pool sched.Pool, memory int64) (*report.Curves, error) {
	return replay{saved: saved, home: home, pool: pool, memory: memory}.curves(ctx, index)
}

type replay struct {
	saved  *result.Saved
	home   string // the result's folder, near which inputs that have moved are looked for
	pool   sched.Pool
	memory int64 // the bytes that the job may use
	depth  int   // of comparisons that lead to this result
}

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
	analysis := r.recorded()
	stages := analysis.stages()
	defer stages.Close()
	err := stages.Run(ctx)
	if err != nil {
		return nil, err
	}
	scan, candidates := stages.Input.Scan, analysis.candidates
	c := &report.Curves{Axis: candidates[0].Axis, Measurements: candidates[0].Measurements, Mean: make([]float32, scan.Grid.Voxels())}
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
	c.Fit, err = r.predict(ctx, candidates, series)
	return c, err
}

// read gives the volumes of a map in some voxels.
func (r replay) read(ctx context.Context, name string, index voxel.Index) ([][]float32, error) {
	m, err := r.saved.ReadAt(ctx, name, index)
	return m.Volumes, err
}

// predict gives each voxel the signal of its best model. Where the means do not determine a
// signal, it gives the saved modelfit, or else nil.
func (r replay) predict(ctx context.Context, candidates []*models.Model, series *voxel.Series) ([][]float32, error) {
	unsaved := func(name string) bool { _, ok := r.saved.File(name); return !ok }
	if names := candidates[0].Names(); len(candidates) == 1 && (len(names) == 0 || slices.ContainsFunc(names, func(p string) bool { return unsaved("mean_" + p) })) {
		if unsaved("modelfit") {
			return nil, nil
		}
		return r.read(ctx, "modelfit", series.Index)
	}
	kernels, err := lanes.Choose()
	if err != nil {
		return nil, err
	}
	return r.ofWinners(ctx, series.Index, len(candidates), func(i int) ([][]float32, error) {
		var means [][]float32
		for _, name := range candidates[i].Names() {
			mean, err := r.read(ctx, "mean_"+name, series.Index)
			if err != nil {
				return nil, err
			}
			means = append(means, mean[0])
		}
		return candidates[i].Predict(ctx, series, means, kernels, r.pool)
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
