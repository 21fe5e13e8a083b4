// Package pipeline is the one course of a voxel-wise analysis:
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

// Output is where a course that goes all the way ends. The zero value leaves the maps in memory.
type Output struct {
	Claim   func() (*result.Folder, error) // the caller commits and releases the folder
	Memory  *option.Option[int64]
	Shard   result.Shard // the zero value is the whole mask
	Further []result.Map // written beside those of the fit
}

// Course takes an analysis through the stages. Close it when its results have been used.
type Course struct {
	Analysis Analysis
	Pool     sched.Pool
	Mask     string      // a file, or empty
	Voxels   voxel.Index // in place of a mask, or nil
	Budget   int64       // the bytes of the series that a course without an Output may hold
	Spare    int64       // and those that it may take to prepare it
	Output   *Output     // without one, the course stops at the model
	Earlier  *result.Run // see prepare.Resources
	Run      result.Run

	// What the stages hand on.
	Journal   *journal.Journal
	Input     *family.Input
	Plan      Plan
	folder    *result.Folder
	room      *Room
	fitted    voxel.Index
	maps      []result.Map
	collector *result.Collector // holds the maps if there are several passes
}

// Follow runs the stages.
func (c *Course) Follow(ctx context.Context) error {
	stages := []func(context.Context) error{c.open, c.reserve, c.describe, c.prepare, c.build}
	if c.Output != nil {
		stages = append(stages, c.fit, c.judge)
	}
	if c.Output != nil && c.Output.Claim != nil {
		stages = append(stages, c.write)
	}
	for _, stage := range stages {
		if err := stage(ctx); err != nil {
			return err
		}
	}
	return nil
}

// Close releases the files and the memory limit.
func (c *Course) Close() {
	if c.collector != nil {
		c.collector.Close()
	}
	if c.room != nil {
		c.room.Release()
	}
	if c.Input != nil {
		c.Input.Close()
	}
}

func (c *Course) open(ctx context.Context) error {
	c.Journal = journal.New(ctx)
	scan, err := c.Analysis.Open(ctx, c.Journal, c.Pool.Progress)
	if err == nil {
		c.Input, c.Run.Shape, c.Run.Volumes = family.NewInput(scan, c.Journal), scan.Grid.Shape, scan.Volumes
		c.Input.Budget, c.Run.Curves = c.Budget, scan.Names
	}
	return err
}

// reserve claims the output folder and the memory, before any long step.
func (c *Course) reserve(context.Context) (err error) {
	if c.Output == nil || c.Output.Claim == nil {
		return nil
	}
	if c.folder, err = c.Output.Claim(); err != nil {
		return err
	}
	if c.room, err = NewRoom(c.Output.Memory, c.Input.Grid); err != nil {
		return err
	}
	if c.Output.Shard.Count == 0 {
		c.Input.Budget = c.room.forSeries()
	}
	if c.room.bytes >= ample {
		c.Input.Cores = c.Pool.Threads
	}
	c.room.Enter()
	return nil
}

func (c *Course) describe(context.Context) error {
	err := c.Analysis.Describe(c.Input)
	return fault.First(dataset.CheckAxes(c.Input.Path, c.Input.Header), err)
}

// prepare settles which voxels and volumes the model sees. It must not depend on the shard.
func (c *Course) prepare(context.Context) (err error) {
	resources := prepare.Resources{Pool: c.Pool, Bytes: c.Spare, Earlier: c.Earlier}
	if c.room != nil {
		resources.Bytes = c.room.forSeries()
	}
	if err := c.Analysis.Place(c.Input, resources, &c.Run); err != nil {
		return err
	}
	c.Input.Mask = slices.Clone(c.Voxels)
	if c.Mask != "" {
		if c.Input.Mask, err = c.Input.Region("mask", c.Mask); err != nil {
			return err
		}
	}
	return c.Analysis.RejectOutliers(c.Input, &c.Run)
}

func (c *Course) build(ctx context.Context) (err error) {
	c.Plan, err = c.Analysis.Build(ctx, c.Input, &c.Run)
	if err == nil && c.Input.Unrelated && c.Plan.Coupled != "" {
		err = fault.New("with these options the model has %s, which needs an image, and %s has only curves", c.Plan.Coupled, c.Input.Path).
			Hint("leave out the option that brings it, or give the parameters a --prior")
	}
	return err
}

func (c *Course) judge(context.Context) error {
	if c.Input.Focus != nil {
		c.Journal.Masks = append(c.Journal.Masks, journal.Mask{Name: result.FocusMap, Values: c.Input.Focus})
	}
	if null := &c.Plan.Null; null.Names != nil {
		c.Journal.Texts = append(c.Journal.Texts, journal.Text{Name: result.NullFile, Content: null.Text()})
	}
	corrected, err := c.whole().Corrected(&c.Run, &c.Plan.Null)
	if err != nil {
		return err
	}
	c.maps = append(c.maps, corrected...)
	return c.whole().Judge(&c.Run, c.Journal)
}

func (c *Course) whole() Whole {
	return Whole{Layout: result.Layout{Grid: c.Input.Grid, Index: c.fitted, Curves: c.Run.Curves}, Maps: c.maps, Shared: func(name string) ([]float32, error) { return c.Journal.Find(name), nil }}
}

func (c *Course) write(ctx context.Context) error {
	pool, layout := c.Pool, c.whole().Layout
	pool.Threads = c.room.Writers(pool.Threads)
	if err := c.folder.WriteMaps(ctx, pool, layout, slices.Concat(c.maps, c.Output.Further, c.masks())); err != nil {
		return err
	}
	for _, text := range c.Journal.Texts {
		if err := c.folder.WriteText(text.Name, text.Content); err != nil {
			return err
		}
	}
	if !c.Plan.OnAnatomy || c.Run.Shard != nil {
		return nil
	}
	return c.whole().WriteOnAnatomy(ctx, pool, c.folder, &c.Run)
}

// masks are the maps that cover the whole grid, whichever voxels were fitted.
func (c *Course) masks() (maps []result.Map) {
	for _, mask := range c.Journal.Masks {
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
func (c *Course) Maps() ([]result.Map, error) {
	return c.whole().Spread(slices.Concat(c.maps, c.masks()))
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
