package fit

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/vb/marginal"
	"github.com/vbimage/vbimage/internal/vb/solve"
)

// report turns a lane's state into its results.
type report struct {
	program, check *expr.Program
	usable         expr.Value // set by check, before the fit
	status, score  expr.Value

	// A column is a variable that is copied to a slice of the Result; layout makes those slices.
	columns []expr.Value
	layout  func(column func(expr.Value) []float32) *vb.Result
}

// newReport compiles the estimates together with what each later part needs of a fit.
func (e *engine) newReport(keep vb.Keep) report {
	var stage, check expr.Stage
	q := e.Posterior()
	reported := marginal.StudentPosterior{Unknowns: e.Unknowns, Moments: q.Covariance}
	if e.fullVariance {
		reported = marginal.NewStudentPosterior(e.Solver, q.Covariance, e.pooled)
	}
	if e.laplace != nil {
		e.laplace.Export(&stage, marginal.NewStudentPosterior(e.Solver, q.Covariance, e.pooled))
	}
	for _, input := range e.inputErrors {
		input.Export(&stage, e.Solver, q.Covariance)
	}
	r := report{layout: func(column func(expr.Value) []float32) *vb.Result { return e.layout(q, reported.Moments, keep, column) }}

	representable := e.Const(1)
	r.layout(func(v expr.Value) []float32 {
		r.columns = append(r.columns, stage.Keep(v))
		representable = representable.And(v.Abs().Below(math.MaxFloat32))
		return nil
	})
	r.status = stage.Keep(expr.If(representable, e.Status(q), e.Const(float64(vb.Failed))))
	r.score = stage.Keep(e.Score(q))
	e.starts.Export(&stage, q.Covariance, representable)
	if e.spatial != nil {
		e.spatial.Export(&stage, e.Point, q.Gradient, q.Covariance, e.Weights[0])
	}
	if e.refiner != nil {
		e.refiner.Export(&stage, e.Point, reported)
	}
	r.program = e.Compile(e.ToPhysical(e.Point), stage)

	r.usable = check.Keep(e.Usable.And(e.Scale.Finite()).And(e.Scale.Above(0)))
	r.check = e.Compile(check)
	return r
}

// layout builds a Result from the formula of each of its slices. It is called once to collect the
// formulas, and then for each fit to allocate, so the two cannot get out of step.
func (e *engine) layout(q solve.Posterior, covariance expr.Symmetric, keep vb.Keep, column func(expr.Value) []float32) *vb.Result {
	estimate := func(x models.Quantity) vb.Estimate {
		return vb.Estimate{Name: x.Name, Unit: x.Unit, Mean: column(x.Value), Variance: column(e.Covary(covariance, x.Value, x.Value))}
	}
	result := &vb.Result{FreeEnergy: column(q.FreeEnergy)}
	if !e.Implausible.Is(0) {
		result.Penalty = column(e.Penalty())
	}
	for i, p := range e.Params {
		result.Params = append(result.Params, estimate(p.Quantity))
		for _, other := range e.Params[:i+1] {
			if keep.Covariance {
				result.Covariance = append(result.Covariance, column(e.Covary(covariance, p.Value, other.Value)))
			}
		}
	}
	for _, d := range e.Derived {
		result.Derived = append(result.Derived, estimate(d))
	}
	precisions, others := e.Noise.Posterior(q.Misfits)
	for _, n := range others {
		result.Derived = append(result.Derived, vb.Estimate{Name: n.Name, Unit: n.Unit, Mean: column(n.Mean), Variance: column(n.Variance)})
	}
	for _, n := range precisions {
		noise := vb.Estimate{Name: n.Name, Unit: n.Unit, Mean: column(n.Mean)}
		if keep.Covariance {
			// It goes as the fourth power of the data's unit, and must not fail a sound fit by overflowing.
			noise.Variance = column(n.Variance.AtMost(math.MaxFloat32 / 2))
		}
		result.Noise = append(result.Noise, noise)
	}
	for _, m := range e.Measurements {
		if keep.Fit {
			result.Fit = append(result.Fit, column(m.Signal))
		}
		if keep.Residuals {
			result.Residuals = append(result.Residuals, column(m.Residual()))
		}
	}
	for _, extra := range e.Extras {
		if slices.Contains(keep.Extras, extra.Name) {
			kept := vb.Extra{Name: extra.Name, Unit: extra.Unit}
			for _, v := range extra.Volumes {
				kept.Volumes = append(kept.Volumes, column(v))
			}
			result.Extras = append(result.Extras, kept)
		}
	}
	return result
}

// newResult allocates a Result, and lists its slices in the order of the columns.
func (r *report) newResult(voxels int) (*vb.Result, [][]float32) {
	var columns [][]float32
	result := r.layout(func(expr.Value) []float32 {
		columns = append(columns, make([]float32, voxels))
		return columns[len(columns)-1]
	})
	result.Status, result.Iterations = make([]vb.Status, voxels), make([]float32, voxels)
	return result, columns
}
