// Package pipeline has the stages of a voxel-wise analysis:
//
//	open → reserve → describe → prepare → build → fit → judge → write
//
// A fit goes all the way. The check before a submission, and a report's curves, stop at the model.
package pipeline

import (
	"context"
	"slices"

	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline/prepare"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/stat/significance"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Analysis is what differs from one voxel-wise command to another.
type Analysis interface {
	// Open checks the options and reads the header of the series.
	Open(ctx context.Context, log *journal.Journal, progress *sched.Progress) (*dataset.Scan, error)
	// Describe finds what each volume holds, and which take no part.
	Describe(in *family.Input) error
	// Place and RejectOutliers ready the series, before and after the mask is read. They enter in run what they find.
	Place(in *family.Input, resources prepare.Resources, run *result.Run) error
	RejectOutliers(in *family.Input, run *result.Run) error
	// Build makes the model, and enters in run what identifies it.
	Build(ctx context.Context, in *family.Input, run *result.Run) (Plan, error)
}

// Plan is a model that has been built.
type Plan struct {
	OnAnatomy bool              // the mean_ maps are also wanted on the anatomical grid
	Anatomy   *prepare.Anatomy  // or nil
	Coupled   string            // if it is not empty, it names what keeps the voxels from being fitted apart
	Null      significance.Null // of any permutations; the solver raises its values
	Compile   func() Solver     // runs on one core while another reads the series
}

// Solver is a model that is ready to fit.
type Solver struct {
	// Fit gives the maps of some voxels, among them status, and describes them in run.
	Fit func(ctx context.Context, series *voxel.Series, pool sched.Pool, run *result.Run) ([]result.Map, error)
	// Judge, which may be nil, holds the model against a sample of the whole image.
	Judge func(ctx context.Context, pool sched.Pool, run *result.Run) error
	// The memory that Fit needs for each voxel beside its series, and for each thread.
	VoxelBytes, ThreadBytes int
}

// Output is where a pipeline that goes all the way ends. The zero value leaves the maps in memory.
type Output struct {
	Claim   func() (*result.Folder, error) // the caller commits and releases the folder
	Memory  *option.Option[int64]
	Shard   result.Shard // the zero value is the whole mask
	Further []result.Map // written beside those of the fit
}

// Pipeline takes an analysis through the stages. Close it when its results have been used.
type Pipeline struct {
	Analysis     Analysis
	Pool         sched.Pool
	Mask         string      // a file, or empty
	Voxels       voxel.Index // in place of a mask, or nil
	SeriesBytes  int64       // the bytes of the series that a pipeline without an Output may hold
	PrepareBytes int64       // and those that it may take to prepare it
	Output       *Output     // without one, the pipeline stops at the model
	Earlier      *result.Run // see prepare.Resources
	Record       result.Run

	// What the stages hand on.
	Journal   *journal.Journal
	Input     *family.Input
	Plan      Plan
	folder    *result.Folder
	memory    *MemoryBudget
	fitted    voxel.Index
	maps      []result.Map
	collector *result.Collector // holds the maps if there are several passes
}

// Run runs the stages.
func (p *Pipeline) Run(ctx context.Context) error {
	stages := []func(context.Context) error{p.open, p.reserve, p.describe, p.prepare, p.build}
	if p.Output != nil {
		stages = append(stages, p.fit, p.judge)
	}
	if p.Output != nil && p.Output.Claim != nil {
		stages = append(stages, p.write)
	}
	for _, stage := range stages {
		if err := stage(ctx); err != nil {
			return err
		}
	}
	return nil
}

// Close releases the files and the memory limit.
func (p *Pipeline) Close() {
	if p.collector != nil {
		p.collector.Close()
	}
	if p.memory != nil {
		p.memory.Release()
	}
	if p.Input != nil {
		p.Input.Close()
	}
}

func (p *Pipeline) open(ctx context.Context) error {
	p.Journal = journal.New(ctx)
	scan, err := p.Analysis.Open(ctx, p.Journal, p.Pool.Progress)
	if err == nil {
		p.Input, p.Record.Shape, p.Record.Volumes = family.NewInput(scan, p.Journal), scan.Grid.Shape, scan.Volumes
		p.Input.Budget, p.Record.Curves = p.SeriesBytes, scan.Names
	}
	return err
}

// reserve claims the output folder and the memory, before any long step.
func (p *Pipeline) reserve(context.Context) (err error) {
	if p.Output == nil || p.Output.Claim == nil {
		return nil
	}
	if p.folder, err = p.Output.Claim(); err != nil {
		return err
	}
	if p.memory, err = NewBudget(p.Output.Memory, p.Input.Grid); err != nil {
		return err
	}
	if p.Output.Shard.Count == 0 {
		p.Input.Budget = p.memory.forSeries()
	}
	if p.memory.bytes >= ample {
		p.Input.Cores = p.Pool.Threads
	}
	p.memory.Enter()
	return nil
}

func (p *Pipeline) describe(context.Context) error {
	err := p.Analysis.Describe(p.Input)
	return fault.First(dataset.CheckAxes(p.Input.Path, p.Input.Header), err)
}

// prepare settles which voxels and volumes the model sees. It must not depend on the shard.
func (p *Pipeline) prepare(context.Context) (err error) {
	resources := prepare.Resources{Pool: p.Pool, Bytes: p.PrepareBytes, Earlier: p.Earlier}
	if p.memory != nil {
		resources.Bytes, resources.Require = p.memory.forSeries(), p.memory.requireMore
	}
	if err := p.Analysis.Place(p.Input, resources, &p.Record); err != nil {
		return err
	}
	if p.Input.Mask = slices.Clone(p.Voxels); p.Voxels == nil {
		p.Input.Mask = p.Input.Brain
	}
	if p.Mask != "" {
		if p.Input.Mask, err = p.Input.Region("mask", p.Mask); err != nil {
			return err
		}
	}
	return p.Analysis.RejectOutliers(p.Input, &p.Record)
}

func (p *Pipeline) build(ctx context.Context) (err error) {
	p.Plan, err = p.Analysis.Build(ctx, p.Input, &p.Record)
	if err == nil && p.Input.Unrelated && p.Plan.Coupled != "" {
		err = fault.New("with these options the model has %s, which needs an image, and %s has only curves", p.Plan.Coupled, p.Input.Path).
			Hint("leave out the option that brings it, or give the parameters a --prior")
	}
	return err
}

func (p *Pipeline) judge(context.Context) error {
	if zeros := len(p.Record.Curves) - len(p.fitted); zeros > 0 && p.Mask == "" {
		p.Journal.Warn("%d of the curves are all zero, and are not fitted (status 0)", zeros)
	}
	if p.Input.Focus != nil {
		p.Journal.Masks = append(p.Journal.Masks, journal.Mask{Name: result.FocusMap, Values: p.Input.Focus})
	}
	if null := &p.Plan.Null; null.Names != nil {
		p.Journal.Texts = append(p.Journal.Texts, journal.Text{Name: result.NullFile, Content: null.Text()})
	}
	if p.Record.Quality != nil {
		p.Record.Quality.Enter(p.Journal.Figures)
	}
	corrected, err := p.whole().Corrected(&p.Record, &p.Plan.Null)
	if err != nil {
		return err
	}
	p.maps = append(p.maps, corrected...)
	return p.whole().Judge(&p.Record, p.Journal)
}

func (p *Pipeline) whole() Whole {
	return Whole{Layout: result.Layout{Grid: p.Input.Grid, Index: p.fitted, Curves: p.Record.Curves}, Maps: p.maps, Shared: func(name string) ([]float32, error) { return p.Journal.Find(name), nil }}
}

func (p *Pipeline) write(ctx context.Context) error {
	pool, layout := p.Pool, p.whole().Layout
	pool.Threads = p.memory.Writers(pool.Threads)
	if err := p.folder.WriteMaps(ctx, pool, layout, slices.Concat(p.maps, p.Output.Further, p.masks())); err != nil {
		return err
	}
	for _, text := range p.Journal.Texts {
		if err := p.folder.WriteText(text.Name, text.Content); err != nil {
			return err
		}
	}
	if err := p.writeTemplate(ctx, pool); err != nil || !p.Plan.OnAnatomy || p.Record.Shard != nil {
		return err
	}
	return p.whole().WriteOnAnatomy(ctx, pool, p.folder, &p.Record)
}

// masks are the maps that cover the whole grid, whichever voxels were fitted.
func (p *Pipeline) masks() (maps []result.Map) {
	for _, mask := range p.Journal.Masks {
		m := result.Labels(mask.Name, mask.Values)
		if mask.Graded {
			m = result.Volume(mask.Name, "", finite(mask.Values))
		}
		m.Shared = true
		maps = append(maps, m)
	}
	return maps
}

// Maps gives all the maps, each with a value for every voxel of the grid.
func (p *Pipeline) Maps() ([]result.Map, error) {
	return p.whole().Spread(slices.Concat(p.maps, p.masks()))
}

// finite has 0 where a map has no value, as all outputs do.
func finite(values []float32) []float32 {
	values = slices.Clone(values)
	for at, x := range values {
		if x != x {
			values[at] = 0
		}
	}
	return values
}
