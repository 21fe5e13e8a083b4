// Package submit is the command that runs a fit or a study as Slurm jobs. It works out what is still
// to be done; package slurm queues that.
package submit

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/command/bids"
	"github.com/vbimage/vbimage/internal/command/fit"
	"github.com/vbimage/vbimage/internal/command/group"

	"github.com/vbimage/vbimage/internal/cluster/slurm"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
)

// Command runs another command as Slurm jobs.
type Command struct {
	shards, atOnce, arraySize *option.Option[int]
	sbatch                    *option.Option[[]string]
	logs                      *option.Option[string]
	print, wait, clean        *option.Option[bool]
}

// New declares the options of submit.
func New(set *option.Set) *Command {
	set.Group("Slurm")
	word := option.Kind[string]{Placeholder: "OPTION", Parse: slurm.ParseOption}
	return &Command{
		shards: option.Add(set, "shards", option.Integer(1, result.MostShards),
			"number of tasks (default: one for each 100,000 voxels of a fit, or for each participant as far as one array goes)"),
		sbatch: option.Add(set, "sbatch", option.Repeated(word), "an option for sbatch, as in --sbatch=--time=10"),
		atOnce: option.Add(set, "max-running", option.Integer(1, result.MostShards), "the largest number of an array's tasks that may run at once"),
		arraySize: option.Add(set, "max-array-size", option.Integer(1, result.MostShards),
			"the largest number of tasks in an array (default: the cluster's limit; with --print, 1001)"),
		logs:  option.Add(set, "logs", option.Folder, "folder for the jobs' messages (default: DIR.logs for a fit, OUT/logs for bids)"),
		clean: option.Add(set, "clean", option.Switch, "remove the shards once they are merged").Default("false"),
		wait: option.Add(set, "wait", option.Switch,
			"return when the jobs have ended, and fail unless the result is complete").Default("false"),
		print: option.Add(set, "print", option.Switch, "print a script that queues the jobs, and queue nothing").Default("false"),
	}
}

// divisible is a command that submit can make tasks of.
type divisible interface {
	// places gives the output folder, and the usual one for logs. Both are absolute.
	places() (output, logs string)
	// divide checks the command, and adds to the plan whatever is still to be done. Its commands
	// lack the program. It says what that is, and may return a step to take before it is queued.
	divide(ctx context.Context, env command.Env, plan *slurm.Plan) (what string, before func() error, err error)
	// missing lists what is not complete, once the jobs have ended.
	missing(ctx context.Context, env command.Env) ([]string, error)
}

func (c *Command) read(ctx context.Context, env command.Env) (divisible, error) {
	if err := option.Exclusive(c.print, c.wait); err != nil {
		return nil, err
	}
	args := env.Args
	if len(args) > 0 && filepath.Base(args[0]) == "vbimage" {
		args = args[1:]
	}
	call, err := env.Parse(ctx, args)
	if err != nil {
		return nil, err
	}
	switch work := call.Runner.(type) {
	case *fit.Command:
		return newShardedFit(c, &work.Voxelwise)
	case *group.Command:
		return newShardedFit(c, &work.Voxelwise, "group")
	case *bids.Command:
		env.Args = call.Args
		study := &dividedStudy{Command: work, options: call.Options, shards: c.shards}
		return study, fault.First(option.Unused("on bids", c.clean), work.Open(ctx, env))
	}
	return nil, fault.New("submit takes a fit or a bids or group command after --").
		Hint("as in: vbimage submit --shards 8 -- --model asl --data FILE --output DIR")
}

// Run queues what is missing of the command in its arguments.
func (c *Command) Run(ctx context.Context, env command.Env) error {
	work, err := c.read(ctx, env)
	if err != nil {
		return err
	}
	output, logs := work.places()
	c.logs.Fallback(logs)
	plan := slurm.Plan{Tag: tagOf(output), Options: c.sbatch.Value, AtOnce: c.atOnce.Value, ArraySize: slurm.DefaultArraySize}
	if plan.Logs, err = filepath.Abs(c.logs.Value); err != nil {
		return err
	}
	if plan.Dir, err = os.Getwd(); err != nil {
		return err
	}
	if c.print.Value {
		_, _, err := c.plan(ctx, env, work, &plan)
		if err == nil {
			_, err = fmt.Fprint(env.Stdout, plan.Script())
		}
		return err
	}
	ids, err := c.queue(ctx, env, work, &plan)
	if err != nil || ids == nil || !c.wait.Value {
		return err
	}
	if err := slurm.Wait(ctx, plan.Tag); err != nil {
		command.Say(env.Stderr, "the jobs go on; scancel %s stops them", strings.Join(ids, " "))
		return err
	}
	missing, err := work.missing(ctx, env)
	if err != nil {
		return err
	}
	if missing != nil {
		return fmt.Errorf("the jobs have ended, but %s is not complete:\n  %s\nhint: see the logs in %s; the same command then queues only what is missing",
			output, strings.Join(missing, "\n  "), plan.Logs)
	}
	command.Say(env.Stderr, "%s is complete", output)
	return nil
}

// tagOf is the same for every spelling of a folder, whether or not it exists yet.
func tagOf(dir string) string {
	rest := ""
	for ; dir != filepath.Dir(dir); dir, rest = filepath.Dir(dir), filepath.Join(filepath.Base(dir), rest) {
		if real, err := filepath.EvalSymlinks(dir); err == nil {
			dir = real
			break
		}
	}
	return fmt.Sprintf("vbimage-%.8x", sha256.Sum256([]byte(filepath.Join(dir, rest))))
}

func (c *Command) plan(ctx context.Context, env command.Env, work divisible, plan *slurm.Plan) (what string, before func() error, err error) {
	program, err := os.Executable()
	if err != nil {
		return "", nil, err
	}
	if c.arraySize.Given() && c.print.Value {
		plan.ArraySize = c.arraySize.Value
	} else if c.arraySize.Given() {
		plan.ArraySize = min(plan.ArraySize, c.arraySize.Value)
	}
	what, before, err = work.divide(ctx, env, plan)
	plan.Command = append([]string{program}, plan.Command...)
	if plan.Then != nil {
		plan.Then = append([]string{program}, plan.Then...)
	}
	if err == nil && plan.Empty() {
		output, _ := work.places()
		command.Say(env.Stderr, "%s is complete and unchanged, so there is nothing to queue", output)
	}
	return what, before, fault.First(context.Cause(ctx), err)
}

// queue gives the numbers of the jobs, which are none if nothing is missing.
func (c *Command) queue(ctx context.Context, env command.Env, work divisible, plan *slurm.Plan) (ids []string, err error) {
	if err := slurm.CheckEnvironment(); err != nil {
		return nil, err
	}
	if !slurm.Has("sbatch") || c.wait.Value && !slurm.Has("squeue") {
		return nil, fault.New("Slurm's sbatch and squeue are not on the path").
			Hint("run this on a login node of the cluster, or add --print to see the script")
	}
	// Or else two submissions at one moment would each find the queue empty.
	record := filepath.Join(plan.Logs, plan.Tag+".sh")
	release, err := result.Hold(record)
	if err != nil {
		return nil, err
	}
	defer release()
	if err := refuseIfQueued(ctx, env, work, plan.Tag); err != nil {
		return nil, err
	}
	if slurm.Has("scontrol") {
		if plan.ArraySize, err = slurm.ArraySize(ctx); err != nil {
			return nil, err
		}
	}
	what, before, err := c.plan(ctx, env, work, plan)
	if err != nil || plan.Empty() {
		return nil, err
	}
	if before != nil {
		if err := before(); err != nil {
			return nil, err
		}
	}
	// This also proves that the jobs can write their logs; if they cannot, Slurm fails them in silence.
	if err = os.WriteFile(record, []byte(plan.Script()), 0o666); err == nil {
		ids, err = plan.Submit(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(record))
	}
	command.Say(env.Stderr, "queued %s; the logs go to %s", what, plan.Logs)
	command.Say(env.Stdout, "%s", strings.Join(ids, "\n"))
	return ids, nil
}

func refuseIfQueued(ctx context.Context, env command.Env, work divisible, tag string) error {
	output, _ := work.places()
	if !slurm.Has("squeue") {
		env.Warn("without squeue, it is not known whether jobs for %s are queued already", output)
		return nil
	}
	ids, err := slurm.Queued(ctx, tag)
	if err == nil && ids != nil {
		return fault.New("earlier jobs for %s are still pending or running", output).
			Hint("wait for them, or stop them with scancel %s; then submit again", strings.Join(ids, " "))
	}
	return err
}
