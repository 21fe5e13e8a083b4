package replay

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/fit"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/pipeline/inference"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// ErrNoRepeats says that a result's series cannot be split into parts that measure the same.
var ErrNoRepeats = errors.New("the series has no repeats")

// mostParts is enough for an interval only 12% wider than with a known variance. Longer runs of repeats
// also hold more of any slow drift.
const mostParts = 12

// Jackknife fits some voxels of a result again, each time without one part of the repeats.
func Jackknife(ctx context.Context, saved *result.Saved, index voxel.Index, pool sched.Pool, budget *pipeline.MemoryBudget, visit func(voxel.Index, *vb.Result)) error {
	a := replay{saved: saved, home: saved.Dir, pool: pool, memory: budget.Bytes() / 2}.recordedWithPriors()
	if a.Steps.Build == nil || len(saved.Run.Choices) > 0 {
		return ErrNoRepeats
	}
	return sched.Guard(func() error { // see curves
		stages := a.stages()
		defer stages.Close()
		if err := stages.Run(ctx); err != nil {
			return err
		}
		cells := repeats(a.candidates[0])
		sizes := make([]int, len(cells))
		for i, c := range cells {
			sizes[i] = len(c)
		}
		if slices.Sort(sizes); sizes[0] < 2 {
			return ErrNoRepeats
		}
		// A cell that has lost a repeat sits out one part. Making do with fewer parts could leave one degree of freedom.
		parts := min(mostParts, sizes[len(sizes)/2])
		if inference.HasSpatial(a.candidates) {
			index = saved.Index
		}
		engine, err := fit.New(a.candidates[0], a.options)
		if err != nil {
			return err
		}
		results, _ := engine.Bytes()
		each := 2 * (4*saved.Run.Volumes + results) // with the means that replace a part, and the last fit
		if err := budget.Require("that", 2*pipeline.GridBytes, int64(each)*int64(len(index))); err != nil {
			return err
		}
		series, err := stages.Input.SeriesOf(index)
		if err != nil {
			return err
		}
		for part := range parts {
			rest := &voxel.Series{Index: index, Volumes: slices.Clone(series.Volumes)}
			for _, c := range cells {
				c.leaveOut(rest, part*len(c)/parts, (part+1)*len(c)/parts)
			}
			estimates, err := engine.Fit(ctx, rest, pool)
			if err != nil {
				return err
			}
			visit(index, estimates)
		}
		return nil
	})
}

// cell is the repeats of one measurement in the order of the scan, each as its terms by rising weight.
type cell [][]models.Term

func repeats(m *models.Model) (cells []cell) {
	var signals []expr.Value
	for _, measurement := range m.Measurements {
		if measurement.Excluded {
			continue
		}
		at := slices.Index(signals, measurement.Signal)
		if at < 0 {
			at, signals, cells = len(cells), append(signals, measurement.Signal), append(cells, nil)
		}
		terms := slices.Clone(measurement.Terms)
		slices.SortStableFunc(terms, func(a, b models.Term) int { return cmp.Compare(a.Weight, b.Weight) })
		cells[at] = append(cells[at], terms)
	}
	return cells
}

// leaveOut puts the mean of the other repeats in place of some, so that one compiled model serves all parts.
func (c cell) leaveOut(series *voxel.Series, lo, hi int) {
	kept := slices.Concat(c[:lo], c[hi:])
	for k := range c[0] {
		mean := make([]float32, len(series.Index))
		for v := range mean {
			sum := 0.0
			for _, terms := range kept {
				sum += float64(series.Volumes[terms[k].Volume][v])
			}
			mean[v] = float32(sum / float64(len(kept)))
		}
		for _, terms := range c[lo:hi] {
			series.Volumes[terms[k].Volume] = mean
		}
	}
}
