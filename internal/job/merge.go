package job

import (
	"context"
	"errors"
	"maps"
	"path/filepath"
	"time"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
)

// Merge joins the shards in a folder.
type Merge struct {
	runOptions
	clean  *option.Option[bool]
	memory *option.Option[int64]
}

// NewMerge declares the options of a merge.
func NewMerge(set *option.Set) *Merge {
	return &Merge{
		runOptions: declareResult(set),
		clean:      option.Add(set, "clean", option.Switch, "remove the shards once the result is in place").Default("false"),
		memory:     option.Add(set, memoryFlag, option.Bytes, "stay under this much memory (default: what the job has been given)"),
	}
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
	shards, err := result.FindShards(ctx, dir)
	if err != nil {
		return err
	}
	room, err := newRoom(m.memory, nifti.Grid{Shape: shards[0].Run.Shape})
	if err != nil {
		return err
	}
	room.enter()
	defer room.release()
	folder, err := result.Claim(dir, true)
	if err != nil {
		return err
	}
	defer folder.Release()
	status, _ := shards[0].File("status")
	folder.Uncompressed = filepath.Ext(status) != ".gz"
	collector, err := folder.NewCollector()
	if err != nil {
		return err
	}
	defer collector.Close()
	layout, err := collector.PutShards(ctx, shards)
	if err != nil {
		return err
	}

	run, scan := *shards[0].Run, input.Blank(ctx, layout.Grid, 0)
	defer PrintWarnings(env, scan)
	run.Shard, run.Merged, run.Seconds, run.Options = nil, len(shards), result.Timings{}, maps.Clone(run.Options)
	delete(run.Options, "shard")
	for _, shard := range shards {
		run.Seconds.Read += shard.Run.Seconds.Read
		run.Seconds.Fit += shard.Run.Seconds.Fit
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
	pool := m.pool(env)
	pool.Threads = room.writers(scan, pool.Threads)
	if err := fault.First(folder.WriteMaps(ctx, pool, layout, collector.Maps()), folder.CopyShared(shards[0])); err != nil {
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
