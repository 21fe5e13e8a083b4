package vb

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
)

// restart is a strategy for further starts of a voxel that has been fitted.
type restart struct {
	wanted expr.Value   // how many tries it is worth, as judged at the voxel's best fit so far
	point  []expr.Value // a formula of that best fit and the tries
	lead   expr.Value   // the nats by which its fit must beat that best one
	tries  expr.Value   // so far
}

// mostRestarts is the length of the list in newRestarts.
const mostRestarts = 4

// nearKink is the strategy that is tried again whenever another has found a better mode.
const nearKink = 0

// restarts are the strategies in the order in which a voxel tries them.
type restarts struct {
	list    [mostRestarts]restart
	best    []expr.Value // the point of the voxel's best fit so far
	propose *expr.Program
}

// newRestarts adds the strategies' conditions to the stage that reports a fit. The first and last need
// that fit to have an estimate.
func (e *Engine) newRestarts(stage *expr.Stage, estimated expr.Value, covariance expr.Symmetric) restarts {
	rs := restarts{best: e.States(len(e.unknowns))}
	var propose expr.Stage
	kept := func(r restart) restart {
		r.wanted, r.lead = stage.Keep(expr.If(estimated, r.wanted, e.Const(0))), propose.Keep(r.lead)
		r.point = expr.Each(len(r.point), func(i int) expr.Value { return propose.Keep(r.point[i]) })
		return r
	}
	search := e.rescue
	if len(e.start.points) > 1 {
		search = e.jointSearch
	}
	rs.list = [...]restart{kept(e.pastKink(rs.best, covariance)), e.start.alternative, e.start.other, kept(search(rs.best, covariance))}
	rs.propose = e.Compile(e.toPhysical(rs.best), propose)
	return rs
}

// prepared is a restart that start fills in before the fit.
func (e *Engine) prepared() restart {
	return restart{wanted: e.State(), lead: e.State(), tries: e.State(), point: e.States(len(e.unknowns))}
}

// from begins a restart at the best fit, which wins if it is better at all.
func (e *Engine) from(best []expr.Value) restart {
	return restart{wanted: e.Const(0), point: slices.Clone(best), lead: e.Const(0), tries: e.State()}
}

// inTurn is the value whose number is that of the tries so far.
func (r restart) inTurn(values ...expr.Value) expr.Value {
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
func (e *Engine) pastKink(best []expr.Value, covariance expr.Symmetric) restart {
	r, tries := e.from(best), 0
	for i, u := range e.unknowns {
		if u.onGrid() {
			step, stay := u.gridStep(best[i]), slices.Repeat([]expr.Value{e.Const(0)}, tries)
			moves := []expr.Value{step.Times(0.5), step.Times(-0.5)}
			if len(e.start.points) > 1 { // another grid can hide a mode that is further off
				moves = append(moves, step.Times(1.5), step.Times(-1.5))
			}
			r.point[i] = best[i].Add(r.inTurn(slices.Concat(stay, moves, []expr.Value{e.Const(0)})...)).Clamp(u.lower, u.upper)
			r.wanted, tries = r.wanted.Or(coarse(u.gridStep(e.state.point[i]), covariance[i][i])), tries+len(moves)
		}
	}
	r.wanted = r.wanted.And(e.start.searched).Times(float64(tries))
	return r
}

// rescue is the model's own further starts. A rate that has gone to 0 takes away the gradient of the
// unknowns that act only through it, so such a fit is at a local optimum whether it is right or not.
func (e *Engine) rescue(best []expr.Value, covariance expr.Symmetric) restart {
	const uninformed, strained, clear = 0.25, 2, 4 // a share of the prior's variance; its SDs from its mean; SDs from 0
	r, idle, signal, tries := e.from(best), e.Const(0), e.Const(0), 0
	for i, u := range e.unknowns {
		if u.Start.Rescues != nil {
			r.point[i], tries = u.guessed(r.inTurn(u.Start.Rescues...), best[i]), len(u.Start.Rescues)
			idle = idle.Or(covariance[i][i].Mul(u.loosest).Above(uninformed)).Or(e.distance(e.unknowns[i:i+1], e.state.point[i:]).Above(strained * strained))
			signal = signal.Or(covariance[i][i].Mul(u.Transform.Slope(u.Value).Square()).Times(clear * clear).Less(u.Square()))
		}
	}
	r.wanted = e.start.cold.And(idle).And(signal).Times(float64(tries))
	return r
}

// jointSearch finds a mode that the unknowns of two grids can only reach together.
// Its first start is the prior mean, and the rest fill the grids' joint range evenly.
func (e *Engine) jointSearch(best []expr.Value, covariance expr.Symmetric) restart {
	r, grids := e.from(best), len(e.start.points)
	root := 2.0 // of x^(grids+1) = x + 1: its inverse powers are strides that never fall into step
	for range 30 {
		root = math.Pow(1+root, 1/float64(grids+1))
	}
	narrow, stride := e.Const(0), 1.0
	for i, u := range e.unknowns {
		value := u.mean
		if u.onGrid() {
			stride /= root
			position := r.tries.Times(stride).From(0.5)
			value = expr.If(r.tries, u.gridAt(position.Sub(position.Floor())), value)
			narrow = narrow.Or(coarse(u.firstRadius(), covariance[i][i]))
		} else if u.amplitude {
			value = expr.If(best[i].Finite(), best[i], u.origin())
		}
		r.point[i] = value.Clamp(u.lower, u.upper)
	}
	// Repeats show how many nats a perfect fit would gain, and each is worth some tries. Real noise is
	// never quite white, so it takes more nats to doubt a grid that was fine enough.
	const blindTries, mostTries = 16, 64
	const freeIfNarrow, triesIfNarrow, free, tries = 1.5, 12, 4, 2
	r.wanted = e.Const(blindTries)
	if ceiling := e.noise.ceiling(); ceiling.Exists() {
		room := ceiling.Sub(e.noise.logEvidence(e.state.sums.misfits()))
		r.wanted = expr.If(narrow, room.Plus(-freeIfNarrow).Times(triesIfNarrow), room.Plus(-free).Times(tries)).AtMost(mostTries)
	}
	r.wanted = r.wanted.Mul(e.start.searched)
	r.lead = r.tries.AtMost(1).Times(clearlyBetter) // the first try is as plausible as the guess
	return r
}
