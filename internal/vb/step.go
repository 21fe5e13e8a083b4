package vb

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
)

// A voxel has converged when the next step promises fewer nats than gainTolerance, which is a step
// of under half a percent of a posterior SD, and the noise precision moves by less than
// shareTolerance times its own size.
const (
	gainTolerance  = 1e-5
	shareTolerance = 1e-4
)

// patience is the number of iterations after which a fit may be cycling. From then on the update of
// the noise falls by a factor of e in every 1/fading iterations.
const patience, fading = 20, 0.5

// The trust region follows the usual rule (Nocedal and Wright, Numerical Optimization, chapter 4): it
// doubles after a step that gains goodGain of its promise, and shrinks below poorGain.
const (
	goodGain, poorGain, usualShrink = 0.75, 0.25, 0.25
	// A kink sets the shrinking instead, but must neither close the region nor leave it nearly as it was.
	mostShrink, leastShrink = 0.02, 0.5
	// The worst unknown explains a poor step if it bears this share of the shortfall. Another is
	// then spared if it bears less than that share of the worst one's blame.
	explainingShare, sparedShare = 0.25, 0.3
)

// state is what a lane remembers between iterations.
type state struct {
	point   []expr.Value  // the best so far: the posterior mean, on the fitted scale
	sums    linearisation // at point
	weights []expr.Value
	shares  []expr.Value

	trial    []expr.Value // where the model is evaluated next
	promised expr.Value   // the gain that the trial should bring
	radius   []expr.Value // how far each unknown may move in a step

	iterations      expr.Value // 0 marks a new start, for which only trial is set
	converged, done expr.Value
}

func newState(p *problem) state {
	n := len(p.unknowns)
	s := state{
		point: p.States(n), trial: p.States(n), radius: p.States(n),
		promised: p.State(), iterations: p.State(), converged: p.State(), done: p.State(),
	}
	for _, sums := range p.linearise(p.unknowns) {
		// Sums that do not change, as in a linear model, need no variable.
		s.sums = append(s.sums, expr.NewSymmetric(n+1, func(i, j int) expr.Value {
			if sums[i][j].Steady() {
				return sums[i][j]
			}
			return p.State()
		}))
	}
	s.weights, s.shares = p.States(len(s.sums)), p.States(len(s.sums))
	return s
}

// stepStage is one iteration: judge the trial point, update the noise and the covariance, and
// propose the next trial. A lane that is done stays as it is.
func (e *Engine) stepStage() expr.Stage {
	var stage expr.Stage
	s, n := e.state, len(e.unknowns)
	fresh := s.iterations.Below(0.5)

	tried := e.linearise(e.unknowns)
	before, after := e.expand(e.unknowns, s.point, s.sums, s.weights), e.expand(e.unknowns, s.trial, tried, s.weights)
	sane := e.Sum(expr.Each(n, func(i int) expr.Value { return after.precision[i][i] })).Finite()
	accept := expr.If(s.done, e.Const(0), fresh.Or(after.cost.Less(before.cost).And(sane)))

	point := expr.Each(n, func(i int) expr.Value { return expr.If(accept, s.trial[i], s.point[i]) })
	stage.SetAll(s.point, point)
	sums := make(linearisation, len(tried))
	for k := range sums {
		sums[k] = expr.NewSymmetric(n+1, func(i, j int) expr.Value {
			kept := expr.If(accept, tried[k][i][j], s.sums[k][i][j])
			if !kept.Steady() {
				stage.Set(s.sums[k][i][j], kept)
			}
			return kept
		})
	}

	shares := e.noise.firstShares(n)
	for k := range shares {
		shares[k] = expr.If(fresh, shares[k], s.shares[k])
	}
	weights, precisions := e.noise.infer(sums.misfits(), shares)
	unknowns, drift := e.relevance(&stage, fresh, point, sums, weights)
	here := e.expand(unknowns, point, sums, weights)
	// On a kink the trace differs from one side to the other, so late in a fit its update fades out.
	damping := s.iterations.From(patience).AtMost(0).Times(fading).Exp()
	for k, trace := range sums.traces(here.precision.Factor(nil).Inverse()) {
		change := precisions[k].Mul(trace).Sub(shares[k]).Mul(damping)
		drift = drift.Add(change.Abs())
		stage.Set(s.shares[k], shares[k].Add(change))
		stage.Set(s.weights[k], expr.If(s.done, s.weights[k], weights[k]))
	}

	lo, hi := make([]expr.Value, n), make([]expr.Value, n)
	for i, radius := range e.radii(before, after) {
		if u := e.unknowns[i]; !u.amplitude {
			radius = expr.If(fresh, u.firstRadius(), radius)
			stage.Set(s.radius[i], radius)
		}
		lo[i], hi[i] = e.unknowns[i].box(point[i], radius)
	}
	step, gain := here.climb(lo, hi)
	stage.SetAll(s.trial, expr.Each(n, func(i int) expr.Value { return e.unknowns[i].moved(point[i], step[i]) }))
	stage.Set(s.promised, gain)

	// A NaN counts as converged here; the report then finds that the fit has failed.
	moving := gain.Above(gainTolerance).Or(drift.Above(shareTolerance * float64(max(1, len(e.Measurements)-n))))
	iterations := s.iterations.Add(s.done.Not())
	converged := expr.If(s.done, s.converged, moving.Not())
	stage.Set(s.iterations, iterations)
	stage.Set(s.converged, converged)
	stage.Set(s.done, converged.Or(iterations.Above(float64(e.options.MaxIterations)-0.5)))
	return stage
}

// radii updates the trust region, which is a box. Amplitudes have no limit.
//
// After a poor step only the unknowns to blame lose room: those whose gradient departed most from
// the quadratic's forecast. So one that sits on a kink of the signal does not stall the others.
func (e *Engine) radii(before, after quadratic) []expr.Value {
	s, n := e.state, len(e.unknowns)
	step := expr.Each(n, func(i int) expr.Value { return s.trial[i].Sub(s.point[i]) })
	gain := before.cost.Sub(after.cost)
	good := s.promised.Times(goodGain).Less(gain)
	poor := s.promised.Times(poorGain).Less(gain).Not().And(s.promised.Above(gainTolerance))

	// The tangents at the two ends of the step cross at the kink, if there is one.
	rise, fall := e.Dot(before.gradient, step), e.Dot(after.gradient, step)
	crossing := gain.Sub(fall).Div(rise.Sub(fall))
	shrink := expr.If(fall.Below(0).And(crossing.Above(0)), crossing.AtLeast(mostShrink).AtMost(leastShrink), e.Const(usualShrink))

	pull := before.precision.Apply(step)
	blame, worst := make([]expr.Value, n), e.Const(0)
	for i, u := range e.unknowns {
		if !u.amplitude {
			blame[i] = before.gradient[i].Sub(pull[i]).Sub(after.gradient[i]).Mul(step[i])
			worst = blame[i].Max(worst)
		}
	}
	// Where the worst is too little to blame for the shortfall, all lose room. Else it alone would, for ever.
	explained := s.promised.Sub(gain).Times(explainingShare).Less(worst)
	return expr.Each(n, func(i int) expr.Value {
		if e.unknowns[i].amplitude {
			return e.Const(math.Inf(1))
		}
		size := step[i].Abs()
		innocent := explained.And(blame[i].Less(worst.Times(sparedShare)))
		kept := expr.If(good, size.Times(2).Max(s.radius[i]), s.radius[i])
		return expr.If(poor.And(size.Above(0)), expr.If(innocent, kept, shrink.Mul(size)), kept)
	})
}
