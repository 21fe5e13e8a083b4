// Package vb fits a model to voxels by variational Bayes. It knows no file and no particular model.
//
// The updates are formulas of package expr, compiled together with the model's signal, so the whole
// iteration runs on the vector kernels. docs/method.md gives the equations.
package vb

import (
	"context"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Options control a fit.
type Options struct {
	Kernels       lanes.Set
	MaxIterations int
	Noise         Noise
	Keep          Keep
}

// Keep asks for the parts of a Result that are large.
type Keep struct {
	Fit, Residuals, Covariance bool
	Extras                     []string // of the model, by name
}

// Engine is a model and the updates, compiled.
type Engine struct {
	*problem
	options Options
	state   state
	start   start
	report  report

	setup, step *expr.Program
	carried     []lanes.Slot
}

// New compiles the fit of a model. It adds to the model's graph, so a model serves one engine.
func New(model *models.Model, options Options) *Engine {
	e := &Engine{problem: newProblem(model, options.Noise), options: options}
	e.state = newState(e.problem)
	// The step comes first, so that its rows set the order of any sums that it shares.
	e.step = e.Compile(e.toPhysical(e.state.trial), e.stepStage())
	e.start = e.newStart()
	e.report = e.newReport()
	e.setup = e.Setup()
	e.carried = expr.Carried(e.start.rival, e.step, e.report.program)
	return e
}

// block is the number of voxels between looks at the context and the progress bar.
const block = 8 * lanes.Width

// Fit fits every voxel of the series. A voxel's result depends on its own data alone.
func (e *Engine) Fit(ctx context.Context, series *voxel.Series, pool sched.Pool) (*Result, error) {
	result, columns := e.report.newResult(len(series.Index))
	err := pool.Run(ctx, sched.Job{
		Label: "fitting", Items: len(series.Index), Block: block,
		NewWorker: func() sched.Worker { return e.newWorker(series, result, columns) },
	})
	return result, err
}
