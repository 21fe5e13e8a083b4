// Package compare weighs earlier fits of the same data against each other.
package compare

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/fit"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/vb"
)

// Command is its options.
type Command struct {
	command.Options
	output *option.Option[string]
	memory *option.Option[int64]
}

// New declares the options of a comparison.
func New(set *option.Set) *Command {
	set.Group("Files")
	output := option.Add(set, "output", option.Folder, "folder for best, probability and the winners' maps; new or empty")
	return &Command{output: output, Options: command.DeclareResult(set), memory: command.DeclareMemory(set)}
}

// Run compares the folders that are its arguments.
func (c *Command) Run(ctx context.Context, env command.Env) error {
	run := &result.Run{Started: time.Now(), Model: "compare"}
	if len(env.Args) < 2 {
		return fault.New("compare needs at least two fits").Hint("vbimage compare DIR1 DIR2 --output DIR")
	}
	if err := option.Require(c.output); err != nil {
		return err
	}
	budget, err := c.budget(env.Args)
	if err != nil {
		return err
	}
	budget.Enter()
	defer budget.Release()
	var saved []*pipeline.SavedFit
	var fits []*vb.Result
	for _, dir := range env.Args {
		s, err := pipeline.LoadFit(ctx, dir)
		if err != nil {
			return err
		}
		saved, fits = append(saved, s), append(fits, s.Result)
		if err := checkComparable(saved[0], s); err != nil {
			return err
		}
	}
	log := journal.New(ctx)
	defer command.PrintWarnings(env, "", log)
	for _, s := range saved {
		log.Record("compare", s.Record)
		if len(s.Run.Smoothness) > 0 {
			log.Warn("%s has a spatial prior, so each voxel's free energy depends on its neighbours, which favours it in the comparison; compare fits without a spatial prior", s.Dir)
		}
	}
	dropClashes(log, fits)
	folder, err := result.Claim(c.output.Value, c.Overwrite.Value)
	if err != nil {
		return err
	}
	defer folder.Release()

	plain := slices.ContainsFunc(saved, func(s *pipeline.SavedFit) bool { return string(s.Run.Options["variance"].Value) != `"full"` })
	winners := fit.Choose(fits, !plain)
	for _, dir := range env.Args {
		run.Choices = append(run.Choices, result.Choice{Name: dir})
	}
	run.Shape, run.Volumes, run.Curves, log.OfCurves = saved[0].Grid.Shape, saved[0].Run.Volumes, saved[0].Curves, saved[0].Curves != nil
	pipeline.ListEstimates(run, winners)
	maps := pipeline.FitMaps(winners, nil, 0)
	if err := pipeline.Judge(run, maps, nil, log); err != nil {
		return err
	}
	if err := folder.WriteMaps(ctx, c.Pool(env), saved[0].Layout, maps); err != nil {
		return err
	}
	return c.Finish(ctx, env, log, folder, run, c.output.Value)
}

// budget holds every fit at once, and as much again for the winners' maps.
func (c *Command) budget(dirs []string) (*pipeline.MemoryBudget, error) {
	const others = 4 // maps beside the means and variances
	var shape [3]int
	var bytes int64
	for _, dir := range dirs {
		saved, err := result.Open(dir)
		if err != nil {
			return nil, err
		}
		shape, bytes = saved.Run.Shape, bytes+2*4*int64(2*len(saved.Run.Parameters)+others)*int64(saved.Run.Status.Masked())
	}
	return pipeline.NewBudgetFor(c.memory, shape, "this comparison", pipeline.GridBytes, bytes)
}

// checkComparable refuses free energies that are not of the same numbers.
func checkComparable(a, b *pipeline.SavedFit) error {
	differ := func(what string) error {
		return fault.New("%s and %s were fitted %s, so their free energies cannot be compared", a.Dir, b.Dir, what).
			Hint("fit every model with the same --data, --mask, --motion, --outliers and --exclude")
	}
	switch {
	case !slices.Equal(a.Run.Checksums("data"), b.Run.Checksums("data")) || a.Run.Interleaved() != b.Run.Interleaved() || !slices.Equal(a.Curves, b.Curves):
		return differ("to different data")
	case !slices.Equal(a.Index, b.Index):
		return differ(fmt.Sprintf("in different masks, of %d and %d voxels", len(a.Index), len(b.Index)))
	case a.Run.Resampled != b.Run.Resampled:
		return differ("with and without motion correction")
	case a.Run.Measured != b.Run.Measured:
		return differ("to different volumes of the data")
	}
	return nil
}

// dropClashes leaves out of the winners' maps what means different things in different fits.
func dropClashes(log *journal.Journal, fits []*vb.Result) {
	units, clashes := map[string]string{}, map[string]bool{}
	for _, r := range fits {
		for _, e := range r.Params {
			if unit, seen := units[e.Name]; seen && unit != e.Unit {
				clashes[e.Name] = true
				log.Warn("%s has different units in the fits, so the winners' maps leave it out; read it from each fit's own folder", e.Name)
			}
			units[e.Name] = e.Unit
		}
	}
	for _, r := range fits {
		r.Params = slices.DeleteFunc(r.Params, func(e vb.Estimate) bool { return clashes[e.Name] })
	}
}
