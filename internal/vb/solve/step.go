// Package solve finds the variational posterior from a start, by Gauss-Newton steps in a trust region that
// alternate with the updates of the noise.
package solve

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/vb/prior"
)

// A voxel has converged when the next step promises fewer nats than gainTolerance, which is a step
// of under half a percent of a posterior SD, and the noise precision moves by less than
// noiseTolerance times its own size.
const (
	gainTolerance  = 1e-5
	noiseTolerance = 1e-4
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

// Solver is the iteration, and what a lane remembers from one step to the next.
type Solver struct {
	*vb.Problem
	Step *expr.Program

	Point        []expr.Value     // the best so far: the posterior mean, on the fitted scale
	Sums         vb.Linearisation // at Point
	Weights      []expr.Value     // of the noise's terms
	effectiveDOF []expr.Value

	Trial    []expr.Value // where the model is evaluated next
	promised expr.Value   // the gain that the trial should bring
	radius   []expr.Value // how far each unknown may move in a step

	Iterations      expr.Value // 0 marks a new start, for which only Trial is set
	converged, Done expr.Value
}

// New compiles the step. It must be the problem's first program, so that its rows set the order of any
// sums that others share.
func New(p *vb.Problem, maxIterations int) *Solver {
	n := len(p.Unknowns)
	s := &Solver{
		Problem: p, Point: p.States(n), Trial: p.States(n), radius: p.States(n),
		promised: p.State(), Iterations: p.State(), converged: p.State(), Done: p.State(),
	}
	for _, sums := range p.Linearise(p.Unknowns) {
		// Sums that do not change, as in a linear model, need no variable.
		s.Sums = append(s.Sums, expr.NewSymmetric(n+1, func(i, j int) expr.Value {
			if sums[i][j].Invariant() {
				return sums[i][j]
			}
			return p.State()
		}))
	}
	s.Weights, s.effectiveDOF = p.States(len(s.Sums)), p.States(len(s.Sums))
	s.Step = p.Compile(p.ToPhysical(s.Trial), s.stepStage(maxIterations))
	return s
}

// stepStage is one iteration: judge the trial point, update the noise and the covariance, and
// propose the next trial. A lane that is done stays as it is.
func (s *Solver) stepStage(maxIterations int) expr.Stage {
	var stage expr.Stage
	n := len(s.Unknowns)
	fresh := s.Iterations.Below(0.5)

	tried := s.Linearise(s.Unknowns)
	before, after := s.Expand(s.Unknowns, s.Point, s.Sums, s.Weights), s.Expand(s.Unknowns, s.Trial, tried, s.Weights)
	sane := s.Sum(expr.Each(n, func(i int) expr.Value { return after.Precision[i][i] })).Finite()
	accept := expr.If(s.Done, s.Const(0), fresh.Or(after.Cost.Less(before.Cost).And(sane)))

	point := expr.Each(n, func(i int) expr.Value { return expr.If(accept, s.Trial[i], s.Point[i]) })
	stage.SetAll(s.Point, point)
	sums := make(vb.Linearisation, len(tried))
	for k := range sums {
		sums[k] = expr.NewSymmetric(n+1, func(i, j int) expr.Value {
			kept := expr.If(accept, tried[k][i][j], s.Sums[k][i][j])
			if !kept.Invariant() {
				stage.Set(s.Sums[k][i][j], kept)
			}
			return kept
		})
	}

	effectiveDOF := s.Noise.FirstDOF(n)
	for k := range effectiveDOF {
		effectiveDOF[k] = expr.If(fresh, effectiveDOF[k], s.effectiveDOF[k])
	}
	weights, precisions := s.Noise.Infer(sums.Misfits(), effectiveDOF)
	unknowns, drift := prior.UpdateARD(s.Problem, &stage, fresh, s.Done, point, sums, weights)
	here := s.Expand(unknowns, point, sums, weights)
	// On a kink the trace differs from one side to the other, so late in a fit its update fades out.
	damping := s.Iterations.From(patience).AtMost(0).Times(fading).Exp()
	for k, trace := range sums.Traces(here.Precision.Factor(nil).Inverse()) {
		change := precisions[k].Mul(trace).Sub(effectiveDOF[k]).Mul(damping)
		drift = drift.Add(change.Abs())
		stage.Set(s.effectiveDOF[k], effectiveDOF[k].Add(change))
		stage.Set(s.Weights[k], expr.If(s.Done, s.Weights[k], weights[k]))
	}

	lo, hi := make([]expr.Value, n), make([]expr.Value, n)
	for i, radius := range s.radii(before, after) {
		if u := s.Unknowns[i]; !u.Amplitude {
			radius = expr.If(fresh, u.FirstRadius(), radius)
			stage.Set(s.radius[i], radius)
		}
		lo[i], hi[i] = s.Unknowns[i].Box(point[i], radius)
	}
	step, gain := here.SolveBoxQP(lo, hi)
	stage.SetAll(s.Trial, expr.Each(n, func(i int) expr.Value { return s.Unknowns[i].Moved(point[i], step[i]) }))
	stage.Set(s.promised, gain)

	// A NaN counts as converged here; the report then finds that the fit has failed.
	moving := gain.Above(gainTolerance).Or(drift.Above(noiseTolerance * float64(max(1, len(s.Measurements)-n))))
	iterations := s.Iterations.Add(s.Done.Not())
	converged := expr.If(s.Done, s.converged, moving.Not())
	stage.Set(s.Iterations, iterations)
	stage.Set(s.converged, converged)
	stage.Set(s.Done, converged.Or(iterations.Above(float64(maxIterations)-0.5)))
	return stage
}

// radii updates the trust region, which is a box. Amplitudes have no limit.
//
// After a poor step only the unknowns to blame lose room: those whose gradient departed most from
// the quadratic's forecast. So one that sits on a kink of the signal does not stall the others.
func (s *Solver) radii(before, after vb.Quadratic) []expr.Value {
	n := len(s.Unknowns)
	step := expr.Each(n, func(i int) expr.Value { return s.Trial[i].Sub(s.Point[i]) })
	gain := before.Cost.Sub(after.Cost)
	good := s.promised.Times(goodGain).Less(gain)
	poor := s.promised.Times(poorGain).Less(gain).Not().And(s.promised.Above(gainTolerance))

	// The tangents at the two ends of the step cross at the kink, if there is one.
	rise, fall := s.Dot(before.Gradient, step), s.Dot(after.Gradient, step)
	crossing := gain.Sub(fall).Div(rise.Sub(fall))
	shrink := expr.If(fall.Below(0).And(crossing.Above(0)), crossing.AtLeast(mostShrink).AtMost(leastShrink), s.Const(usualShrink))

	pull := before.Precision.Apply(step)
	blame, worst := make([]expr.Value, n), s.Const(0)
	for i, u := range s.Unknowns {
		if !u.Amplitude {
			blame[i] = before.Gradient[i].Sub(pull[i]).Sub(after.Gradient[i]).Mul(step[i])
			worst = blame[i].Max(worst)
		}
	}
	// Where the worst is too little to blame for the shortfall, all lose room. Else it alone would, for ever.
	explained := s.promised.Sub(gain).Times(explainingShare).Less(worst)
	return expr.Each(n, func(i int) expr.Value {
		if s.Unknowns[i].Amplitude {
			return s.Const(math.Inf(1))
		}
		size := step[i].Abs()
		innocent := explained.And(blame[i].Less(worst.Times(sparedShare)))
		kept := expr.If(good, size.Times(2).Max(s.radius[i]), s.radius[i])
		return expr.If(poor.And(size.Above(0)), expr.If(innocent, kept, shrink.Mul(size)), kept)
	})
}
