package fit

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/host"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
)

// Estimates is the result of a fit in memory.
type Estimates struct {
	// Maps are those of an output folder, among them status. Each volume has a value for every curve.
	Maps []result.Map
	// Run has the parameters, the choices, the counts of each status and the warnings.
	Run result.Run
}

// FitCurves is Run for a series in memory. It writes and prints nothing, and reads only the files that options
// name. A Command serves one fit, since a fit settles its options.
func (f *Command) FitCurves(ctx context.Context, curves dataset.Curves) (e Estimates, err error) {
	unused := []option.Declared{f.Data, f.more, f.order, f.Output, f.Uncompressed, f.Overwrite, f.Report, f.Shard, f.Memory}
	if err := fault.First(option.Require(f.Model), option.Unused("on curves in memory", unused...)); err != nil {
		return e, err
	}
	f.curves = &curves
	f.Threads.Fallback(host.Threads())
	p := pipeline.Pipeline{
		Analysis: f, Pool: sched.Pool{Threads: f.Threads.Value}, Mask: f.Mask.Value, Record: result.Run{Started: time.Now()},
		SeriesBytes: math.MaxInt64, PrepareBytes: math.MaxInt64, Output: &pipeline.Output{},
	}
	defer p.Close()
	err = sched.Guard(func() error {
		if err := p.Run(ctx); err != nil {
			return err
		}
		e.Run = p.Record
		e.Run.Warnings = p.Journal.Warnings
		e.Maps, err = p.Maps()
		return fault.First(err, e.Run.Identify(f.Set, p.Journal))
	})
	return e, err
}

// openTable fits every column but those that give an option, as an input function does when --aif-data names it.
func (f *Command) openTable(ctx context.Context, log *journal.Journal) (*dataset.Scan, error) {
	if err := option.Unused("on a table of curves", f.more, f.order, f.Shard, f.Uncompressed); err != nil {
		return nil, err
	}
	chosen, _ := catalog.Find(f.Model.Value)
	return dataset.OpenTable(ctx, log, f.Data.Value, chosen.Columns, func(name string) bool {
		return slices.ContainsFunc(f.Set.Options, func(o option.Declared) bool {
			return o.Describe().Placeholder == option.Table.Placeholder && slices.Contains(o.Describe().Typed, name)
		})
	})
}
