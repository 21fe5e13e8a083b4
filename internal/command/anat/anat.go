// Package anat finds the brain and its tissues in a T1-weighted image, and registers it with a template.
package anat

import (
	"context"
	"fmt"
	"time"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/pipeline/structural"
	"github.com/vbimage/vbimage/internal/result"
)

// Command is its options.
type Command struct {
	command.Options
	// Claimed, if it is not nil, takes the result in place of --output. Its owner releases it.
	Claimed                *result.Folder
	data, template, output *option.Option[string]
	memory                 *option.Option[int64]
}

// New declares the options of the anatomical steps.
func New(set *option.Set) *Command {
	set.Group("Files")
	c := &Command{
		data:     option.Add(set, "data", option.File, "a T1-weighted image of the head, with or without its skull"),
		template: structural.DeclareTemplate(set),
		output:   option.Add(set, "output", option.Folder, "folder for the mask, the tissue maps and the transforms; new or empty").AsIncidental(),
	}
	c.Options, c.memory = command.DeclareResult(set), command.DeclareMemory(set)
	return c
}

// Run does the steps.
func (c *Command) Run(ctx context.Context, env command.Env) error {
	run := &result.Run{Started: time.Now(), Model: result.AnatModel, Quality: &result.Quality{}}
	if err := option.Require(c.data, c.output); err != nil {
		return err
	}
	header, err := nifti.ReadHeader(c.data.Value)
	if err != nil {
		return fmt.Errorf("--data: %w", err)
	}
	template, err := structural.FindTemplate(c.template.Value)
	if err != nil {
		return err
	}
	budget, err := pipeline.NewBudgetFor(c.memory, header.Grid.Shape, "the anatomy of this image", 0, structural.WriteBytes(header.Grid, template))
	if err != nil {
		return err
	}
	budget.Enter()
	defer budget.Release()
	folder := c.Claimed
	if folder == nil {
		if folder, err = result.Claim(c.output.Value, c.Overwrite.Value); err != nil {
			return err
		}
		defer folder.Release()
	}
	log, pool := journal.New(ctx), c.Pool(env)
	defer command.PrintWarnings(env, c.Prefix, log)
	head, err := structural.Read(dataset.NewReader(ctx, log, header.Grid), c.data.Name, c.data.Value)
	if err != nil {
		return err
	}
	run.Seconds.Read = time.Since(run.Started).Seconds()
	if err := head.Analyse(ctx, pool, log, template); err != nil {
		return err
	}
	run.Seconds.Fit = run.Seconds.Rest(run.Started)
	run.Shape, run.Template = head.Grid.Shape, head.Template
	run.Status = result.StatusCounts{Converged: len(head.Brain), Outside: head.Grid.Voxels() - len(head.Brain)}
	run.Quality.Enter(log.Figures)
	if err := head.Write(ctx, pool, folder); err != nil {
		return err
	}
	return c.Finish(ctx, env, log, folder, run, c.output.Value)
}

// Lacks says why a saved result is not the one that Run would write, and is empty if it is.
func (c *Command) Lacks(ctx context.Context, env command.Env, saved *result.Saved) string {
	log, intended := journal.New(ctx), result.Run{Version: env.Version}
	template, err := structural.FindTemplate(c.template.Value)
	err = fault.First(err, dataset.NewReader(ctx, log, nifti.Grid{}).RecordImage(c.data.Name, c.data.Value))
	if template != nil {
		log.Record(c.template.Name, template.Files()...)
	}
	if err := fault.First(err, intended.Identify(c.Set, log)); err != nil {
		return fault.FirstLine(err)
	}
	return command.Lacks(ctx, saved, &intended)
}
