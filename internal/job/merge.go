package job

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Merge joins the shards in a folder.
type Merge struct {
	runOptions
	clean *option.Option[bool]
}

// NewMerge declares the options of a merge.
func NewMerge(set *option.Set) *Merge {
	return &Merge{declareResult(set), option.Add(set, "clean", option.Switch,
		"remove the shards once the result is in place").Default("false")}
}

// Run merges the folder that is its argument.
func (m *Merge) Run(ctx context.Context, env Env) error {
	if len(env.Args) != 1 {
		return fault.New("merge takes one folder").Hint("give the --output of the shards: vbimage merge DIR")
	}
	dir, started := env.Args[0], time.Now()
	if _, err := result.ReadRun(dir); err == nil && !m.overwrite.Value {
		return fault.New("%s already holds a result", dir).Hint("add --overwrite to replace it by the shards")
	}
	shards, err := findShards(ctx, dir)
	if err != nil {
		return err
	}
	folder, err := result.Claim(dir, true)
	if err != nil {
		return err
	}
	defer folder.Release()
	collector, err := folder.NewCollector()
	if err != nil {
		return err
	}
	defer collector.Close()
	layout, err := collect(ctx, shards, collector)
	if err != nil {
		return err
	}

	run, scan := *shards[0].Run, input.Blank(ctx, layout.Grid, 0)
	defer printWarnings(env, scan)
	run.Shard, run.Merged, run.Seconds, run.Options = nil, len(shards), result.Timings{}, maps.Clone(run.Options)
	delete(run.Options, "shard")
	for _, shard := range shards {
		run.Seconds.Read, run.Seconds.Fit = run.Seconds.Read+shard.Run.Seconds.Read, run.Seconds.Fit+shard.Run.Seconds.Fit
		run.Seconds.Write += shard.Run.Seconds.Write
		for _, warning := range shard.Run.Warnings {
			scan.Warn("%s", warning)
		}
		if (shard.Run.Kernels == "off") != (run.Kernels == "off") {
			scan.Warn("some shards ran on the Go kernels and some on vector kernels, so they differ by rounding")
		}
	}
	if err := summarise(&run, collector.Maps(), scan); err != nil {
		return err
	}
	if err := fault.First(folder.WriteMaps(ctx, m.pool(env), layout, collector.Maps()), folder.CopyShared(shards[0])); err != nil {
		return err
	}
	run.Warnings, run.Seconds.Write = scan.Warnings, run.Seconds.Write+time.Since(started).Seconds()
	run.Seconds.Total = run.Seconds.Read + run.Seconds.Fit + run.Seconds.Write
	m.report.Suggest(string(run.Options[m.report.Name].Value) == "true", "the shards")
	if err := m.commit(env, scan, folder, &run, dir); err != nil || !m.clean.Value {
		return err
	}
	for _, shard := range shards {
		err = errors.Join(err, shard.Remove())
	}
	return err
}

// findShards gives one whole shard for each part of the mask, in order, or names all that is wrong.
func findShards(ctx context.Context, dir string) ([]*result.Saved, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, fault.New("cannot look for shards: %w", err).Hint("give the --output of the shards")
	}
	var shards []*result.Saved
	var faults []string
	count, present := 0, map[int]string{}
	for _, entry := range entries {
		var named result.Shard
		_, unnamed := fmt.Sscanf(entry.Name(), result.ShardName, &named.Index, &named.Count)
		shard, err := result.Open(filepath.Join(dir, entry.Name()))
		if err == nil && shard.Run.Shard != nil {
			named, err = *shard.Run.Shard, shard.VerifyAll(ctx)
		} else if unnamed != nil {
			continue
		} else if err == nil {
			err = errors.New("it is not a shard")
		}
		switch twin := present[named.Index]; {
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case count != 0 && named.Count != count:
			faults = append(faults, fmt.Sprintf("%s is one of %d shards, but others are of %d", entry.Name(), named.Count, count))
			continue
		case err != nil:
			faults = append(faults, fmt.Sprintf("shard %d/%d is damaged: %v", named.Index, named.Count, fault.Cause(err)))
		case twin != "":
			faults = append(faults, fmt.Sprintf("shard %d/%d is duplicated, in %s and %s", named.Index, named.Count, twin, entry.Name()))
		default:
			shards = append(shards, shard)
			if what := shards[0].Run.Differs(shard.Run); what != "" {
				faults = append(faults, fmt.Sprintf("shard %d/%d differs from %s in %s", named.Index, named.Count, filepath.Base(shards[0].Dir), what))
			}
		}
		count, present[named.Index] = named.Count, entry.Name()
	}
	if count == 0 {
		return nil, fault.New("%s holds no finished shard", dir).Hint("write them with --shard I/N --output %s", dir)
	}
	for i := 1; i <= min(count, 100000); i++ {
		if present[i] == "" {
			faults = append(faults, fmt.Sprintf("shard %d/%d is missing", i, count))
		}
	}
	if faults != nil {
		return nil, fault.New("cannot merge %s:\n  %s", dir, strings.Join(faults, "\n  ")).
			Hint("run those shards again with the same options and --overwrite, and remove any that do not belong")
	}
	slices.SortFunc(shards, func(a, b *result.Saved) int { return a.Run.Shard.Index - b.Run.Shard.Index })
	return shards, nil
}

// collect reads the shards' maps one at a time, and gives the layout of them all.
func collect(ctx context.Context, shards []*result.Saved, collector *result.Collector) (layout result.Layout, err error) {
	for _, shard := range shards {
		if err := shard.LoadLayout(ctx); err != nil {
			return layout, err
		}
		if n := len(layout.Index); len(shard.Index) == 0 || n > 0 && shard.Index[0] <= layout.Index[n-1] {
			return layout, fault.New("the voxels of %s do not follow those of the shard before it", shard.Dir).Hint("run the shards again")
		}
		layout = result.Layout{Grid: shard.Grid, Index: append(layout.Index, shard.Index...)}
		i := 0
		for _, out := range shards[0].Run.Outputs {
			if out.Shared || out.IsReport() {
				continue
			}
			m, err := shard.Read(ctx, nifti.Stem(out.File))
			if err == nil {
				err = collector.Put(i, m)
			}
			i++
			if err != nil {
				return layout, err
			}
		}
		shard.Index = voxel.Index{}
	}
	if want := shards[0].Run.Shard.Voxels; len(layout.Index) != want {
		return layout, fault.New("the shards hold %d voxels of %d", len(layout.Index), want).Hint("run the shards again")
	}
	return layout, nil
}
