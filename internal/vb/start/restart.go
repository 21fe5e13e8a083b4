package start

import (
	"cmp"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/vb"
)

// restart is a strategy for further starts of a voxel that has been fitted.
type restart struct {
	worth   expr.Value   // how many tries it is worth, as judged at the fit that has just ended
	allowed expr.Value   // the same, at the voxel's best fit
	tries   expr.Value   // so far
	point   []expr.Value // it may depend on the best fit and the tries
	lead    expr.Value   // the nats by which its fit must beat the best one
	local   bool         // it looks close to the best fit, and so begins again whenever another has found a better one
}

// Export completes the list of restarts. It adds their conditions to the stage that
// reports a fit. The condition is that the fit has an estimate.
func (s *Starts) Export(stage *expr.Stage, covariance expr.Symmetric, estimated expr.Value) {
	s.best, s.bestScore, s.current, s.bar = s.States(len(s.Unknowns)), s.State(), s.State(), s.State()
	var propose expr.Stage
	add := func(strategy func(expr.Symmetric) *restart) {
		r := strategy(covariance)
		r.worth, r.lead = stage.Keep(expr.If(estimated, r.worth, s.Const(0))), propose.Keep(r.lead)
		r.point = expr.Each(len(r.point), func(i int) expr.Value { return propose.Keep(r.point[i]) })
		s.restarts = append(s.restarts, r)
	}
	grids := len(s.points)
	if grids > 0 {
		add(s.pastKink)
	}
	for _, g := range s.guesses {
		s.restarts = append(s.restarts, g.restart)
	}
	if grids > 1 {
		s.restarts = append(s.restarts, s.fullModel)
	}
	if grids > 0 {
		s.restarts = append(s.restarts, s.secondPeak)
	}
	if s.Starts.First(models.FromFit) != nil {
		add(s.fromFit)
	}
	if grids > 1 {
		add(s.jointSearch)
	}
	s.propose = s.Compile(s.ToPhysical(s.best), propose)
}

// Loop is the solver's, with all that a lane must keep for its restarts and for the program that reports a fit.
func (s *Starts) Loop(report *expr.Program) vb.Loop {
	kept := append([]expr.Value{s.bestScore, s.current, s.bar}, s.best...)
	for _, r := range s.restarts {
		if kept = append(kept, r.allowed, r.tries); r.worth == r.allowed {
			kept = append(append(kept, r.lead), r.point...)
		}
	}
	return vb.Loop{Step: s.Step, Done: s.Done, Carried: expr.Carried(kept, s.Step, report, s.propose)}
}

// newPreset is a restart that Begin fills in, so that no fit changes what it is worth.
func (s *Starts) newPreset() *restart {
	worth := s.State()
	return &restart{worth: worth, allowed: worth, tries: s.State(), lead: s.State(), point: s.States(len(s.Unknowns))}
}

// atBest begins a restart at the best fit, which wins if it is better at all.
func (s *Starts) atBest() *restart {
	return &restart{worth: s.Const(0), allowed: s.State(), tries: s.State(), lead: s.Const(0), point: slices.Clone(s.best)}
}

// inTurn is the value whose number is that of the tries so far.
func (r *restart) inTurn(values ...expr.Value) expr.Value {
	next := values[0]
	for k, value := range values[1:] {
		next = expr.If(r.tries.Above(float64(k)), value, next)
	}
	return next
}

// coarse is the condition that a step of a grid spans several posterior SDs.
func coarse(step, variance expr.Value) expr.Value {
	const sds = 3.5
	return variance.Times(sds * sds).Less(step.Square())
}

// pastKink is a little way to either side along each grid, since a fit can come to rest just before a
// kink that has a better peak behind it. That costs little unless the grid is coarse.
func (s *Starts) pastKink(covariance expr.Symmetric) *restart {
	r, tries := s.atBest(), 0
	for i, u := range s.Unknowns {
		if u.OnGrid() {
			step, stay := u.GridStep(s.best[i]), slices.Repeat([]expr.Value{s.Const(0)}, tries)
			moves := []expr.Value{step.Times(0.5), step.Times(-0.5)}
			if len(s.points) > 1 { // another grid can hide a mode that is further off
				moves = append(moves, step.Times(1.5), step.Times(-1.5))
			}
			r.point[i] = s.best[i].Add(r.inTurn(slices.Concat(stay, moves, []expr.Value{s.Const(0)})...)).Clamp(u.Lo, u.Hi)
			r.worth, tries = r.worth.Or(coarse(u.GridStep(s.Point[i]), covariance[i][i])), tries+len(moves)
		}
	}
	r.worth, r.local = r.worth.And(s.searched).Times(float64(tries)), true
	return r
}

// fromFit is the model's own further starts. A rate that has gone to 0 takes away the gradient of the
// unknowns that act only through it, so such a fit is at a local optimum whether it is right or not.
func (s *Starts) fromFit(covariance expr.Symmetric) *restart {
	const uninformed, strained, clear = 0.25, 2, 4 // a share of the prior's variance; its SDs from its mean; SDs from 0
	r, idle, signal, starts := s.atBest(), s.Const(0), s.Const(0), s.Starts.From(models.FromFit)
	for i, u := range s.Unknowns {
		if slices.ContainsFunc(starts, func(v models.Values) bool { return v[u.Param].Exists() }) {
			values := expr.Each(len(starts), func(k int) expr.Value { return cmp.Or(starts[k][u.Param], u.Value) })
			r.point[i] = toFitted(u, r.inTurn(values...), s.best[i])
			idle = idle.Or(covariance[i][i].Mul(u.BasePrecision).Above(uninformed)).Or(s.Distance(s.Unknowns[i:i+1], s.Point[i:]).Above(strained * strained))
			signal = signal.Or(covariance[i][i].Mul(u.Transform.Slope(u.Value).Square()).Times(clear * clear).Less(u.Square()))
		}
	}
	r.worth = s.cold.And(idle).And(signal).Times(float64(len(starts)))
	return r
}

// jointSearch finds a mode that the unknowns of two grids can only reach together.
// Its first start is the prior mean, and the rest fill the grids' joint range evenly.
func (s *Starts) jointSearch(covariance expr.Symmetric) *restart {
	r, grids := s.atBest(), len(s.points)
	root := 2.0 // of x^(grids+1) = x + 1: its inverse powers are strides that never fall into step
	for range 30 {
		root = math.Pow(1+root, 1/float64(grids+1))
	}
	narrow, stride := s.Const(0), 1.0
	for i, u := range s.Unknowns {
		value := u.Mean
		if u.OnGrid() {
			stride /= root
			position := r.tries.Times(stride).From(0.5)
			value = expr.If(r.tries, u.GridAt(position.Sub(position.Floor())), value)
			narrow = narrow.Or(coarse(u.FirstRadius(), covariance[i][i]))
		} else if u.Amplitude {
			value = expr.If(s.best[i].Finite(), s.best[i], origin(u))
		}
		r.point[i] = value.Clamp(u.Lo, u.Hi)
	}
	// Repeats show how many nats a perfect fit would gain, and each is worth some tries. Real noise is
	// never quite white, so it takes more nats to doubt a grid that was fine enough.
	const blindTries, mostTries = 16, 64
	const freeIfNarrow, triesIfNarrow, free, tries = 1.5, 12, 4, 2
	r.worth = s.Const(blindTries)
	if ceiling := s.Noise.Ceiling(); ceiling.Exists() {
		room := ceiling.Sub(s.Noise.LogEvidence(s.Sums.Misfits()))
		r.worth = expr.If(narrow, room.Plus(-freeIfNarrow).Times(triesIfNarrow), room.Plus(-free).Times(tries)).AtMost(mostTries)
	}
	r.worth = r.worth.Mul(s.searched)
	r.lead = r.tries.AtMost(1).Times(clearlyBetter) // the first try is as plausible as the guess
	return r
}
