package submit

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/vbimage/vbimage/internal/cluster/slurm"
	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
)

// shardVoxels is the usual size of a shard. Much less is done sooner than Slurm can start a task.
const shardVoxels = 100000

// shardedFit is a fit as an array of shards and a merge.
type shardedFit struct {
	*command.Voxelwise
	words  []string // the words before the flags
	submit *Command
	dir    string
	wanted *command.Inspection // set by divide
	count  int                 // of shards, set by divide; 0 for a fit in one piece
}

func newShardedFit(submit *Command, fit *command.Voxelwise, words ...string) (*shardedFit, error) {
	if fit.Shard.Given() {
		return nil, fault.New("submit sets --shard itself").Hint("leave it out, and give --shards N before the --")
	}
	dir, err := filepath.Abs(fit.Output.Value)
	if info, absent := os.Stat(dir); absent == nil && !info.IsDir() {
		err = fault.New("--output: %s is a file, not a folder", fit.Output.Value).Hint("choose another name")
	}
	return &shardedFit{Voxelwise: fit, words: words, submit: submit, dir: dir}, fault.First(option.Require(fit.Output), err)
}

func (f *shardedFit) places() (output, logs string) { return f.dir, f.dir + ".logs" }

func (f *shardedFit) divide(ctx context.Context, env command.Env, plan *slurm.Plan) (what string, before func() error, err error) {
	voxels := 0
	f.wanted, err = f.Inspect(ctx, env, func(in *family.Input) error {
		index, err := in.Index()
		voxels = len(index)
		command.PrintWarnings(env, "", in.Journal)
		return err
	})
	if err != nil {
		return "", nil, err
	}
	switch done, err := f.done(ctx); {
	case done && f.lacksReport():
		plan.Then = append([]string{"report", f.dir}, switches(f.Quiet)...)
		return "the report", nil, nil
	case done || err != nil:
		return "", nil, err
	case f.wanted.MemoryErr != nil:
		return "", nil, f.wanted.MemoryErr
	}
	shards := f.submit.shards
	if f.wanted.Coupled {
		if shards.Value > 1 {
			return "", nil, fault.New("a spatial prior cannot be sharded, because it ties each voxel to its neighbours").
				Hint("leave --shards out, to run it as one job")
		}
		plan.Command, plan.Tasks = slices.Concat(f.words, f.Set.Flags(f.Output)), [][]string{{"--output=" + f.dir}}
		return "the fit as one task", nil, f.checkVacant()
	}

	present := f.present()
	f.count = shards.Value
	if !shards.Given() && present != nil {
		f.count = present[0].Run.Shard.Count
	} else if !shards.Given() {
		f.count = (voxels + shardVoxels - 1) / shardVoxels
	}
	if f.count > voxels {
		return "", nil, fault.New("%d voxels cannot make %d shards", voxels, f.count).Hint("use fewer")
	}
	strays := slices.DeleteFunc(present, func(shard *result.Saved) bool { return shard.Run.Shard.Count == f.count })
	if len(strays) > 0 && (!f.Overwrite.Value || f.submit.print.Value) {
		return "", nil, fault.New("%s is one of %d shards, not of %d", strays[0].Dir, strays[0].Run.Shard.Count, f.count).
			Hint("leave --shards out to go on with those, or remove them; submit does that if the fit has --overwrite")
	}
	// A task replaces a stale shard, and so does a requeued one that had all but ended.
	plan.Command = slices.Concat(f.words, f.Set.Flags(f.Overwrite), []string{"--overwrite"})
	for i := 1; i <= f.count; i++ {
		if f.shardLacks(ctx, i) == "" {
			continue
		}
		if dir := result.ShardDir(f.dir, i, f.count); result.Orphaned(dir) {
			return "", nil, fault.New("%s has files, but no %s that lists them", dir, result.RunFile).
				Hint("remove that folder, and submit again")
		}
		plan.Tasks = append(plan.Tasks, []string{fmt.Sprintf("--shard=%d/%d", i, f.count)})
	}
	// Shards that are there already may have been made without --report.
	plan.Then = append([]string{"merge", f.dir}, switches(f.Overwrite, f.Quiet, f.Report, f.submit.clean)...)
	for _, text := range f.Memory.Typed {
		plan.Then = append(plan.Then, "--"+f.Memory.Name+"="+text)
	}
	removeStrays := func() (err error) {
		for _, stray := range strays {
			err = errors.Join(err, stray.Remove())
		}
		return err
	}
	return fmt.Sprintf("%d of %d shards and their merge", len(plan.Tasks), f.count), removeStrays, nil
}

// switches spells those that are on.
func switches(options ...*option.Option[bool]) (words []string) {
	for _, o := range options {
		if o.Value {
			words = append(words, "--"+o.Name)
		}
	}
	return words
}

func (f *shardedFit) lacksReport() bool { return f.Report.Value && command.Unreported(f.dir) }

// done reports whether the folder holds the intended result, and refuses to replace another unasked.
func (f *shardedFit) done(ctx context.Context) (bool, error) {
	if _, err := os.Stat(filepath.Join(f.dir, result.RunFile)); errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	saved, err := result.Open(f.dir)
	if err != nil {
		return false, err
	}
	why := f.wanted.Lacks(ctx, saved)
	if why != "" && !f.Overwrite.Value {
		return false, fault.New("--output: %s already holds a result, and %s", f.Output.Value, why).
			Hint("choose another folder, or add --overwrite to the fit")
	}
	return why == "", nil
}

// checkVacant refuses now what the fit would refuse after its wait in the queue.
func (f *shardedFit) checkVacant() error {
	folder, err := result.Claim(f.dir, f.Overwrite.Value)
	if err == nil {
		folder.Release()
	}
	return err
}

// present lists the finished shards in the folder.
func (f *shardedFit) present() (shards []*result.Saved) {
	entries, _ := os.ReadDir(f.dir) // a folder that is not there has none
	for _, entry := range entries {
		if saved, err := result.Open(filepath.Join(f.dir, entry.Name())); err == nil && entry.IsDir() && saved.Run.Shard != nil {
			shards = append(shards, saved)
		}
	}
	return shards
}

func (f *shardedFit) shardLacks(ctx context.Context, index int) string {
	saved, err := result.Open(result.ShardDir(f.dir, index, f.count))
	if err != nil || saved.Run.Shard == nil || saved.Run.Shard.Index != index || saved.Run.Shard.Count != f.count {
		return command.NoResult
	}
	return f.wanted.Lacks(ctx, saved)
}

func (f *shardedFit) missing(ctx context.Context, _ command.Env) (lines []string, err error) {
	why := command.NoResult
	if saved, err := result.Open(f.dir); err == nil {
		why = f.wanted.Lacks(ctx, saved)
	}
	if why == "" && f.lacksReport() {
		return []string{command.NoReport}, nil
	} else if why == "" {
		return nil, nil
	}
	for i := 1; i <= f.count; i++ {
		if why := f.shardLacks(ctx, i); why != "" {
			lines = append(lines, fmt.Sprintf("shard %d/%d: %s", i, f.count, why))
		}
	}
	return append(lines, "the whole fit: "+why), context.Cause(ctx)
}
