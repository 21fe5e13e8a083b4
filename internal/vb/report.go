package vb

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
)

// report turns a lane's state into its results.
type report struct {
	program  *expr.Program
	usable   expr.Value // set by check, before the fit
	check    *expr.Program
	status   expr.Value
	score    expr.Value // the log posterior, by which different starts are judged
	restarts restarts

	// A column is a variable that is copied to a slice of the Result; layout makes those slices.
	columns []expr.Value
	layout  func(column func(expr.Value) []float32) *Result
}

// posterior is the fitted distribution of a voxel.
type posterior struct {
	*problem
	covariance expr.Symmetric // on the fitted scale
	reported   expr.Symmetric // the same, or the spread's moments
	gradient   []expr.Value
	misfits    []expr.Value // expected under it
	freeEnergy expr.Value
}

func (e *Engine) posterior() posterior {
	s := e.state
	here := e.expand(e.unknowns, s.point, s.sums, s.weights)
	factors := here.precision.Factor(nil)
	q := posterior{problem: e.problem, gradient: here.gradient, covariance: factors.Inverse(), misfits: s.sums.misfits()}
	for k, trace := range s.sums.traces(q.covariance) {
		q.misfits[k] = q.misfits[k].Add(trace)
	}
	// Twice the divergence of the posterior from the prior.
	divergence := e.distance(e.unknowns, s.point)
	for i, u := range e.unknowns {
		divergence = divergence.Add(u.precision.Mul(q.covariance[i][i])).Plus(-1).Add(factors.Pivots[i].Div(u.precision).Log())
	}
	// With the noise's posterior at its optimum, its terms of F add up to this evidence.
	q.freeEnergy = e.noise.logEvidence(q.misfits).Sub(divergence.Times(0.5))
	return q
}

// covary is the covariance of two functions of the parameters, by the delta method.
func (p *problem) covary(covariance expr.Symmetric, x, y expr.Value) expr.Value {
	return p.Dot(p.gradient(x), covariance.Apply(p.gradient(y)))
}

// gradient is that of a function of the parameters, on the fitted scale.
func (p *problem) gradient(x expr.Value) []expr.Value {
	return expr.Each(len(p.unknowns), func(i int) expr.Value {
		u := p.unknowns[i]
		return x.Diff(u.Value).Mul(u.Transform.Slope(u.Value))
	})
}

func (e *Engine) newReport() report {
	q, keep := e.posterior(), e.options.Keep
	var stage, check expr.Stage
	wide := spread{unknowns: e.unknowns, moments: q.covariance}
	if e.full {
		wide = e.newSpread(q.covariance)
	}
	if e.ridge != nil {
		e.ridge.tap(&stage, e.newSpread(q.covariance))
	}
	e.tapDoubts(&stage, q.covariance)
	q.reported = wide.moments
	r := report{layout: func(column func(expr.Value) []float32) *Result { return q.layout(keep, column) }}

	representable := e.Const(1)
	r.layout(func(v expr.Value) []float32 {
		r.columns = append(r.columns, stage.Keep(v))
		representable = representable.And(v.Abs().Below(math.MaxFloat32))
		return nil
	})
	status := e.Const(float64(Converged))
	for i, u := range e.unknowns {
		inside := u.lower.Less(e.state.point[i]).And(e.state.point[i].Less(u.upper))
		if u.ARD && u.lower.Is(0) { // there it is switched off, not stuck
			inside = e.state.point[i].Less(u.upper)
		}
		status = expr.If(inside, status, e.Const(float64(OnBound)))
	}
	status = expr.If(e.state.converged, status, e.Const(float64(IterationLimit)))
	r.status = stage.Keep(expr.If(representable, status, e.Const(float64(Failed))))
	score := e.logPosterior(e.state.point, e.state.sums.misfits())
	for i, u := range e.unknowns {
		if u.ARD { // its prior differs from start to start, so it is integrated out
			score = score.Add(u.precision.Mul(q.covariance[i][i]).Log().Times(0.5))
		}
	}
	const hopeless = 1e9 // nats
	r.score = stage.Keep(score.Sub(e.Implausible.Times(hopeless)))
	r.restarts = e.newRestarts(&stage, representable, q.covariance)
	if e.field != nil {
		e.field.tap(&stage, e.state.point, q.gradient, q.covariance)
	}
	if e.refiner != nil {
		e.refiner.tap(&stage, e.state.point, wide)
	}
	r.program = e.Compile(e.toPhysical(e.state.point), stage)

	r.usable = check.Keep(e.Usable.And(e.Scale.Finite()).And(e.Scale.Above(0)))
	r.check = e.Compile(check)
	return r
}

// layout builds a Result from the formula of each of its slices. It is called once to collect the
// formulas, and then for each fit to allocate, so the two cannot get out of step.
func (q posterior) layout(keep Keep, column func(expr.Value) []float32) *Result {
	estimate := func(x models.Quantity) Estimate {
		return Estimate{Name: x.Name, Unit: x.Unit, Mean: column(x.Value), Variance: column(q.covary(q.reported, x.Value, x.Value))}
	}
	result := &Result{FreeEnergy: column(q.freeEnergy)}
	if !q.Implausible.Is(0) {
		result.Implausible = column(q.Implausible)
	}
	for i, p := range q.Params {
		result.Params = append(result.Params, estimate(p.Quantity))
		for _, other := range q.Params[:i+1] {
			if keep.Covariance {
				result.Covariance = append(result.Covariance, column(q.covary(q.reported, p.Value, other.Value)))
			}
		}
	}
	for _, d := range q.Derived {
		result.Derived = append(result.Derived, estimate(d))
	}
	precisions, others := q.noise.posterior(q.misfits)
	for _, n := range others {
		result.Derived = append(result.Derived, Estimate{Name: n.name, Unit: n.unit, Mean: column(n.mean), Variance: column(n.variance)})
	}
	for _, n := range precisions {
		noise := Estimate{Name: n.name, Unit: n.unit, Mean: column(n.mean)}
		if keep.Covariance {
			// It goes as the fourth power of the data's unit, and must not fail a sound fit by overflowing.
			noise.Variance = column(n.variance.AtMost(math.MaxFloat32 / 2))
		}
		result.Noise = append(result.Noise, noise)
	}
	for _, m := range q.Measurements {
		if keep.Fit {
			result.Fit = append(result.Fit, column(m.Signal))
		}
		if keep.Residuals {
			result.Residuals = append(result.Residuals, column(m.Residual()))
		}
	}
	for _, e := range q.Extras {
		if slices.Contains(keep.Extras, e.Name) {
			kept := Extra{Name: e.Name, Unit: e.Unit}
			for _, v := range e.Volumes {
				kept.Volumes = append(kept.Volumes, column(v))
			}
			result.Extras = append(result.Extras, kept)
		}
	}
	return result
}

// newResult allocates a Result, and lists its slices in the order of the columns.
func (r *report) newResult(voxels int) (*Result, [][]float32) {
	var columns [][]float32
	result := r.layout(func(expr.Value) []float32 {
		columns = append(columns, make([]float32, voxels))
		return columns[len(columns)-1]
	})
	result.Status, result.Iterations = make([]Status, voxels), make([]float32, voxels)
	return result, columns
}
