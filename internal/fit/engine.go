package fit

import (
	"cmp"
	"context"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/vb/marginal"
	"github.com/vbimage/vbimage/internal/vb/prior"
	"github.com/vbimage/vbimage/internal/vb/sample"
	"github.com/vbimage/vbimage/internal/vb/solve"
	"github.com/vbimage/vbimage/internal/vb/start"
	"github.com/vbimage/vbimage/internal/voxel"
)

// engine is the compiled fit of one model. Each part is nil where the model or the options have no use for it.
type engine struct {
	*solve.Solver
	starts      *start.Starts
	spatial     *prior.Spatial
	pooled      *prior.PooledNoise
	laplace     *marginal.NestedLaplace
	inputErrors []marginal.InputError
	refiner     *sample.Refiner

	report report
	setup  *expr.Program
	loop   vb.Loop

	fullVariance bool // it is asked for, and differs from the plain one
	rotated      bool
}

func newEngine(model *models.Model, o Options, kernels lanes.Set) *engine {
	e := &engine{}
	if m := rotated(model, o); m != nil {
		model, e.rotated, o.Keep = m, true, vb.Keep{Extras: []string{fitExtra, residualsExtra}}
	}
	p := vb.NewProblem(model, o.Noise, kernels)
	e.spatial = prior.NewSpatial(p, o.lattice(), o.Field)
	e.Solver = solve.New(p, cmp.Or(o.MaxIterations, DefaultMaxIterations))
	e.starts = start.New(e.Solver)
	if o.Noise.Prior != nil { // the plain variance of a linear model is then exact
		e.fullVariance = !o.LinearVariance && slices.ContainsFunc(p.Unknowns, func(u vb.Unknown) bool { return !u.Amplitude || u.ARD })
	} else if !o.LinearVariance && p.Spare() > 0 { // else nothing is left to tell the noise by
		if e.fullVariance = true; len(e.Weights) == 1 {
			e.pooled = prior.NewPooledNoise(p)
		}
	}
	if e.fullVariance || o.Refine {
		e.laplace = marginal.NewNestedLaplace(e.Solver)
	}
	e.inputErrors = marginal.NewInputErrors(p)
	if o.Refine {
		e.refiner = sample.New(p, e.laplace, e.inputErrors)
	}
	e.report = e.newReport(o.Keep)
	e.setup, e.loop = e.Setup(), e.starts.Loop(e.report.program)
	return e
}

// fit takes the parts in turn.
func (e *engine) fit(ctx context.Context, series *voxel.Series, pool sched.Pool) (*vb.Result, error) {
	result, pass := e.prepare(ctx, series, pool)
	err := pass("fitting")
	if err == nil && e.spatial != nil {
		err = e.spatial.Settle(ctx, pool, series.Index, result, pass)
	}
	if err == nil && e.refiner != nil {
		err = e.refiner.Run(ctx, pool, series, result)
	}
	if err == nil && e.fullVariance && e.laplace != nil {
		err = e.laplace.MarginalVariances(ctx, pool, series, result)
	}
	for _, input := range e.inputErrors {
		input.Propagate(result)
	}
	return result, err
}

// modes is fit for the means alone, without any spatial prior, full variance or refinement.
func (e *engine) modes(ctx context.Context, series *voxel.Series, pool sched.Pool, label string) (*vb.Result, error) {
	result, pass := e.prepare(ctx, series, pool)
	return result, pass(label)
}

// block is the number of voxels between looks at the context and the progress bar.
const block = 4 * lanes.Width

// prepare gives an empty result, and the pass over the voxels that fills it.
func (e *engine) prepare(ctx context.Context, series *voxel.Series, pool sched.Pool) (*vb.Result, func(label string) error) {
	voxels := len(series.Index)
	result, columns := e.report.newResult(voxels)
	e.Allocate(voxels)
	return result, func(label string) error {
		return pool.Run(ctx, sched.Job{
			Label: label, Items: voxels, Block: block,
			NewWorker: func() sched.Worker { return e.newWorker(series, result, columns) },
		})
	}
}

func (e *engine) bytes() (voxel, thread int) {
	const statusAndIterations = 1 + 4
	voxel, thread = 4*len(e.report.columns)+e.BufferBytes()+statusAndIterations, 2*e.MachineBytes()
	if e.spatial != nil {
		voxel += prior.SpatialBytes
	}
	if e.refiner != nil {
		perVoxel, perThread := e.refiner.Bytes()
		voxel, thread = voxel+perVoxel, max(thread, perThread)
	}
	return voxel, thread
}
