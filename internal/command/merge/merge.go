// Package merge joins the shards in a folder.
package merge

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/pipeline/structural"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/stat/significance"
)

// Command is its options.
type Command struct {
	command.Options
	clean  *option.Option[bool]
	memory *option.Option[int64]
}

// New declares the options of a merge.
func New(set *option.Set) *Command {
	return &Command{
		Options: command.DeclareResult(set),
		clean:   option.Add(set, "clean", option.Switch, "remove the shards once the result is in place").Default("false"),
		memory:  command.DeclareMemory(set),
	}
}

// Run merges the folder that is its argument.
func (m *Command) Run(ctx context.Context, env command.Env) error {
	if len(env.Args) != 1 {
		return fault.New("merge takes one folder").Hint("give the --output of the shards: vbimage merge DIR")
	}
	dir, started := env.Args[0], time.Now()
	earlier, absent := result.Open(dir)
	shards, err := result.FindShards(ctx, dir)
	if absent == nil && m.clean.Value && (err != nil || !m.Overwrite.Value) && earlier.Run.Merged > 0 && earlier.VerifyAll(ctx) == nil {
		if err := m.finishCleaning(env, earlier); !errors.Is(err, result.ErrOtherShards) {
			return err
		}
	}
	if absent == nil && !m.Overwrite.Value {
		return fault.New("%s already holds a result", dir).Hint("add --overwrite to replace it by the shards")
	}
	if err != nil {
		return err
	}
	budget, err := pipeline.NewBudget(m.memory, nifti.Grid{Shape: shards[0].Run.Shape})
	if err != nil {
		return err
	}
	if _, inTemplate := shards[0].File(result.ToTemplate); inTemplate {
		if err := budget.Require("merging on the template's grid", pipeline.GridBytes, structural.TemplateBytes*int64(shards[0].Run.Template.Grid.Voxels())); err != nil {
			return err
		}
	}
	budget.Enter()
	defer budget.Release()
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

	run, log := *shards[0].Run, journal.New(ctx)
	defer command.PrintWarnings(env, "", log)
	run.Shard, run.Merged, run.Seconds, run.Options = nil, len(shards), result.Timings{}, maps.Clone(run.Options)
	delete(run.Options, "shard")
	for _, shard := range shards {
		run.Seconds.Read += shard.Run.Seconds.Read
		run.Seconds.Compile += shard.Run.Seconds.Compile
		run.Seconds.Total += shard.Run.Seconds.Total
		run.Seconds.Fit += shard.Run.Seconds.Fit
		run.Seconds.Write += shard.Run.Seconds.Write
		for _, warning := range shard.Run.Warnings {
			log.Warn("%s", warning)
		}
		if (shard.Run.Kernels == "off") != (run.Kernels == "off") {
			log.Warn("some shards ran on the Go kernels and some on vector kernels, so they differ by rounding, which does no harm")
		} else if (shard.Run.Kernels == "neon") != (run.Kernels == "neon") {
			log.Note("some shards ran on ARM and some on x86, so they may differ by rounding")
		}
	}
	whole := pipeline.Whole{Layout: layout, Maps: collector.Maps(), Shared: func(name string) ([]float32, error) { return shards[0].Shared(ctx, name) }}
	if err := whole.Judge(&run, log); err != nil {
		return err
	}
	corrected, err := correct(whole, &run, shards, folder)
	if err != nil {
		return err
	}
	pool := m.Pool(env)
	pool.Threads = budget.Writers(pool.Threads)
	if err := fault.First(folder.WriteMaps(ctx, pool, layout, append(collector.Maps(), corrected...)), folder.CopyShared(shards[0])); err != nil {
		return err
	}
	var saved []string
	if json.Unmarshal(run.Options["save"].Value, &saved) == nil && slices.Contains(saved, pipeline.SaveOnAnatomy) {
		if err := whole.WriteOnAnatomy(ctx, pool, folder, &run); err != nil {
			return err
		}
	}
	if slices.Contains(saved, pipeline.SaveInTemplate) {
		toMaps, err := structural.ReadField(ctx, shards[0], result.ToTemplate)
		if err == nil {
			err = whole.WriteInTemplate(ctx, pool, folder, &run, toMaps)
		}
		if err != nil {
			return err
		}
	}
	run.Warnings, run.Seconds.Write = log.Warnings, run.Seconds.Write+time.Since(started).Seconds()
	run.Seconds.Total += time.Since(started).Seconds()
	m.Report.Suggest(string(run.Options[m.Report.Name].Value) == "true", "the shards")
	if err := m.Commit(ctx, env, log, folder, &run, dir); err != nil || !m.clean.Value {
		return err
	}
	return (&result.Saved{Dir: dir, Run: &run}).RemoveShards()
}

// correct joins the shards' permutations, and corrects a group's tests for all the voxels.
func correct(whole pipeline.Whole, run *result.Run, shards []*result.Saved, folder *result.Folder) ([]result.Map, error) {
	var null significance.Null
	if slices.ContainsFunc(run.Outputs, func(out result.Output) bool { return out.File == result.NullFile }) {
		for _, shard := range shards {
			text, err := os.ReadFile(shard.Path(result.NullFile))
			if err == nil {
				err = null.Include(text)
			}
			if err != nil {
				return nil, fault.New("%s: %w", shard.Dir, err).Hint("run that shard again")
			}
		}
		if err := folder.WriteText(result.NullFile, null.Text()); err != nil {
			return nil, err
		}
	}
	return whole.Corrected(run, &null)
}

// finishCleaning does what a killed merge may have left undone.
func (m *Command) finishCleaning(env command.Env, merged *result.Saved) error {
	folder, err := result.Claim(merged.Dir, true)
	if err != nil {
		return err
	}
	defer folder.Release()
	if err = merged.RemoveShards(); err == nil && !m.Quiet.Value {
		command.Say(env.Stderr, "%s is merged already, and no shard is left", merged.Dir)
	}
	return err
}
