package command

import (
	"context"
	"path/filepath"
	"time"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
)

// MemoryFlag is the option that limits a run's memory.
const MemoryFlag = "max-memory"

// DeclareMemory declares that option, for a command that cannot work in passes.
func DeclareMemory(set *option.Set) *option.Option[int64] {
	return option.Add(set, MemoryFlag, option.Bytes, "stay under this much memory (default: what the job has been given)").AsIncidental()
}

// Voxelwise is the part of a command that takes an analysis through the pipeline.
type Voxelwise struct {
	// Foreign lists the files of another program that --overwrite may replace in a folder. It may be nil.
	Foreign func(dir string) []string
	Options
	Analysis     pipeline.Analysis
	Mask, Output *option.Option[string]
	Shard        *option.Option[result.Shard]
	Memory       *option.Option[int64]
	Uncompressed *option.Option[bool] // or nil
	// Claimed, if it is not nil, takes the result in place of --output. Its owner releases it.
	Claimed *result.Folder
	Further []result.Map // written beside those of the fit
	Earlier *result.Run  // if it is not nil, Inspect only finds what differs from this run
}

// DeclareFiles declares the mask and the output folder.
func (v *Voxelwise) DeclareFiles(set *option.Set) {
	v.Mask = option.Add(set, "mask", option.File, "fit only where this image is above 0 (default: wherever the series is not all zero)")
	v.Output = option.Add(set, "output", option.Folder, "folder for the maps; new or empty").AsIncidental()
}

// DeclareRun declares the rest.
func (v *Voxelwise) DeclareRun(set *option.Set) {
	shard := option.Pair(option.Integer(1, result.MostShards).As("I"), "/", option.Integer(1, result.MostShards),
		func(i, n int) result.Shard { return result.Shard{Index: i, Count: n} })
	v.Options = DeclareResult(set)
	v.Memory = option.Add(set, MemoryFlag, option.Bytes,
		"fit in passes to stay under this much memory (default: what the job has been given)").AsIncidental()
	v.Shard = option.Add(set, "shard", shard, "fit only the Ith of N equal parts of the mask, counted from 1; vbimage merge joins them").AsIncidental()
}

// claim reserves the output folder, or the shard's folder within it.
func (v *Voxelwise) claim() (folder *result.Folder, dir string, err error) {
	dir = v.Output.Value
	if v.Claimed != nil {
		return v.Claimed, dir, nil
	}
	if shard := v.Shard.Value; v.Shard.Known() {
		if shard.Index > shard.Count {
			return nil, dir, fault.New("--shard %d/%d does not exist", shard.Index, shard.Count).
				Hint("count the shards from 1 to %d", shard.Count)
		}
		if _, err := result.ReadRun(dir); err == nil && !v.Overwrite.Value {
			return nil, dir, fault.New("--output: %s already holds a result, in %s", dir, filepath.Join(dir, result.RunFile)).
				Hint("choose another folder, or add --overwrite here and to merge")
		}
		dir = result.ShardDir(dir, shard.Index, shard.Count)
	}
	folder, err = result.Claim(dir, v.Overwrite.Value)
	return folder, dir, err
}

// Run runs all the stages, and puts the result in place.
func (v *Voxelwise) Run(ctx context.Context, env Env) error {
	var folder *result.Folder
	var dir string
	claim := func() (_ *result.Folder, err error) {
		if folder, dir, err = v.claim(); err == nil {
			folder.Uncompressed = v.Uncompressed != nil && v.Uncompressed.Value
			if v.Foreign != nil && v.Overwrite.Value {
				folder.Adopt(v.Foreign(dir))
			}
		}
		return folder, err
	}
	stages := pipeline.Pipeline{
		Analysis: v.Analysis, Pool: v.Pool(env), Mask: v.Mask.Value, Record: result.Run{Started: time.Now()},
		Output: &pipeline.Output{Claim: claim, Memory: v.Memory, Shard: v.Shard.Value, Further: v.Further},
	}
	defer func() {
		stages.Close()
		if folder != v.Claimed && folder != nil {
			folder.Release()
		}
		PrintWarnings(env, v.Prefix, stages.Journal)
	}()
	if err := stages.Run(ctx); err != nil {
		return err
	}
	return v.Finish(ctx, env, stages.Journal, folder, &stages.Record, dir)
}

// Inspection is what a run would do, with every option resolved and every input found and measured.
type Inspection struct {
	run     result.Run // as far as Differs looks
	Coupled bool       // it cannot be sharded
	// MemoryErr is the refusal that --max-memory would bring. It has no bearing on a finished result.
	MemoryErr error
}

// Inspect runs the stages as far as the model. It then shows the input to more, if that is not nil.
func (v *Voxelwise) Inspect(ctx context.Context, env Env, more func(*family.Input) error) (*Inspection, error) {
	const budget = 32 << 20 // for a login node is shared
	stages := pipeline.Pipeline{Analysis: v.Analysis, Mask: v.Mask.Value, SeriesBytes: budget, PrepareBytes: 4 * budget, Earlier: v.Earlier, Pool: sched.Pool{Threads: 1}, Record: result.Run{Version: env.Version}}
	defer stages.Close()
	err := stages.Run(ctx)
	if err == nil && stages.Input.Names != nil {
		err = fault.New("--data: %s is a table of curves, which is not split into jobs", stages.Input.Path).Hint("run the fit without submit")
	}
	if err == nil && more != nil {
		err = more(stages.Input)
	}
	if err != nil {
		return nil, err
	}
	seen := &Inspection{run: stages.Record, Coupled: stages.Plan.Coupled != ""}
	if v.Memory.Given() { // otherwise the limit is that of a node, and not known here
		_, seen.MemoryErr = pipeline.NewBudget(v.Memory, stages.Input.Grid)
	}
	return seen, seen.run.Identify(v.Set, stages.Journal)
}

// What a result lacks if it has never been made, and if its report is wanted and is not there.
const NoResult, NoReport = "there is no result", "it has no report"

// Lacks says why a saved result is not the one that is intended, and is empty if it is.
func (in *Inspection) Lacks(ctx context.Context, saved *result.Saved) string {
	return Lacks(ctx, saved, &in.run)
}

// Lacks is the same for a run of which the version, the options and the inputs are known.
func Lacks(ctx context.Context, saved *result.Saved, intended *result.Run) string {
	if what := saved.Run.Differs(intended); what != "" {
		return "it differs in " + what
	}
	if err := saved.VerifyAll(ctx); err != nil {
		return fault.Cause(err).Error()
	}
	return ""
}
