package pipeline

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/brain"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/vb"
)

// Whole is the maps of a fit, whether they come from one run or from shards.
type Whole struct {
	result.Layout
	Maps []result.Map
	// Shared gives a map that covers the grid, or nil if the fit has none of that name.
	Shared func(name string) ([]float32, error)
}

// Judge is the package's Judge within any focus, and adds the figures that need tissue maps.
func (w Whole) Judge(run *result.Run, log *journal.Journal) error {
	focus, err := w.Shared(result.FocusMap)
	if focus != nil {
		focus = w.Index.Gather(focus)
	}
	if err == nil {
		err = Judge(run, w.Maps, focus, log)
	}
	if err != nil || run.Shard != nil {
		return err
	}
	return w.judgeTissues(run, log)
}

// spread puts a map on the grid, with NaN where there is no estimate. It is nil if the fit has no such map.
func (w Whole) spread(name string) ([]float32, error) {
	find := func(name string) int {
		return slices.IndexFunc(w.Maps, func(m result.Map) bool { return m.Name == name })
	}
	if find(name) < 0 {
		return nil, nil
	}
	volume := slices.Repeat([]float32{float32(math.NaN())}, w.Grid.Voxels())
	values, err := w.Maps[find(name)].Values(0)
	if err != nil {
		return nil, err
	}
	w.Index.Scatter(volume, values)
	status, err := w.Maps[find("status")].Values(0)
	for v, x := range status {
		if !vb.Status(x).HasEstimate() {
			volume[w.Index[v]] = float32(math.NaN())
		}
	}
	return volume, err
}

func (w Whole) judgeTissues(run *result.Run, log *journal.Journal) error {
	grey, err := w.Shared(result.GreyMap)
	if grey == nil {
		return err
	}
	p := brain.Perfusion{Grid: w.Grid.Space(), Grey: finite(grey)}
	read := func(from func(string) ([]float32, error), name string) (values []float32) {
		if err == nil {
			values, err = from(name)
		}
		return values
	}
	p.White, p.Flow, p.WhiteFlow = finite(read(w.Shared, result.WhiteMap)), read(w.spread, "mean_cbf"), read(w.spread, "mean_cbfwm")
	calibrated := p.Flow != nil
	if !calibrated {
		p.Flow, p.WhiteFlow = read(w.spread, "mean_ftiss"), read(w.spread, "mean_fwm")
	}
	if err != nil || p.Flow == nil { // a model without a flow has the maps from --segment
		return err
	}
	p.Grid = p.Scaled(1 / run.Quality.Size())
	figures, q := p.Figures(), *run.Quality
	if q.Negative, q.SpatialCoV = result.Rounded(figures.Negative), result.Rounded(figures.SpatialCoV); calibrated {
		q.GreyCBF, q.WhiteCBF, q.QEI = result.Rounded(figures.Grey), result.Rounded(figures.White), result.Rounded(figures.QEI)
	}
	const noMap = 0.1 // a QEI that noise, or maps in the wrong place, would give; a sound scan of three pairs has 0.3
	warn := func(evidence string, x float64) {
		log.Warn("the flow does not follow the tissue maps: %s", fmt.Sprintf(evidence, x))
	}
	switch run.Quality = &q; {
	case q.Negative == nil:
		warn("no voxel with an estimate is over %.0f%% grey matter, so there are no tissue means; check --gm, and give --anat if that map is on the grid of the anatomical image", 100*brain.Pure)
	case log.Explained:
	case figures.Grey < figures.Enclosed && figures.Enclosed > 0:
		warn("grey matter has %.0f%% of the flow of white matter, where 200%% or more is usual; check that --gm and --wm are the maps of those tissues", 100*figures.Grey/figures.Enclosed)
	case q.QEI != nil && *q.QEI < noMap:
		warn("the QEI is %.2f, on a scale from 0 to 1; look at the map for motion or failed labelling, and at the outlines of --gm and --wm in the report", *q.QEI)
	}
	return nil
}

// WriteOnAnatomy writes each mean_ map on the grid of the anatomical image.
func (w Whole) WriteOnAnatomy(ctx context.Context, pool sched.Pool, folder *result.Folder, run *result.Run) error {
	for _, p := range run.Parameters {
		volume, err := w.spread("mean_" + p.Name)
		if err != nil {
			return err
		}
		layout, m := result.Layout{Grid: run.Anatomy.Grid}, result.Volume(result.OnAnatomy+"mean_"+p.Name, p.Unit, nil)
		layout.Index, m.Volumes[0] = dataset.ToAnatomy(w.Grid, finite(volume), layout.Grid, run.Anatomy.Transform)
		if err := folder.WriteMaps(ctx, pool, layout, []result.Map{m}); err != nil {
			return err
		}
	}
	return nil
}
