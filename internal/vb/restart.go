package vb

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
)

// restart is a strategy for further starts of a voxel that has been fitted.
type restart struct {
	wanted expr.Value // the condition to try it, as it was at the voxel's best fit so far
	point  []expr.Value
	lead   expr.Value // the nats by which its fit must beat that best one
	tries  expr.Value // so far
	most   float64
}

// mostRestarts is the length of the list below.
const mostRestarts = 3

// restarts lists the strategies in the order in which a voxel tries them, and adds their formulas to
// the stage that reports a fit. The first and last need that fit to have an estimate.
func (e *Engine) restarts(stage *expr.Stage, estimated expr.Value, covariance expr.Symmetric) [mostRestarts]restart {
	kept := func(r restart) restart {
		r.wanted, r.lead = stage.Keep(r.wanted.And(estimated)), stage.Keep(r.lead)
		r.point = expr.Each(len(r.point), func(i int) expr.Value { return stage.Keep(r.point[i]) })
		return r
	}
	search := e.rescue
	if len(e.start.points) > 1 {
		search = e.jointSearch
	}
	return [...]restart{kept(e.pastKink(covariance)), e.start.other, kept(search(covariance))}
}

// once is a restart that wins if it is better at all.
func (e *Engine) once(wanted expr.Value, point []expr.Value) restart {
	return restart{wanted: wanted, point: point, lead: e.Const(0), tries: e.State(), most: 1}
}

// coarse is the condition that a step of a grid spans several posterior SDs.
func coarse(step, variance expr.Value) expr.Value {
	const sds = 3.5
	return variance.Times(sds * sds).Less(step.Square())
}

// pastKink is a little further on than a fit has travelled, since it can come to rest just before a
// kink that has a better peak behind it. That costs little unless the grid is coarse.
func (e *Engine) pastKink(covariance expr.Symmetric) restart {
	point := slices.Clone(e.state.point)
	i := slices.IndexFunc(e.unknowns, unknown.onGrid)
	if i < 0 {
		return e.once(e.Const(0), point)
	}
	u, from := e.unknowns[i], e.start.first
	began := u.gridAt(from)
	step := u.gridAt(from.Plus(1 / float64(u.Start.Grid.Points-1))).Sub(began)
	point[i] = point[i].Add(expr.If(began.Less(point[i]), step, step.Neg()).Times(0.5)).Clamp(u.lower, u.upper)
	return e.once(e.start.searched.And(coarse(step, covariance[i][i])), point)
}

// rescue is the model's own further start. A rate that has gone to 0 takes away the gradient of the
// unknowns that act only through it, so such a fit is at a local optimum whether it is right or not.
func (e *Engine) rescue(covariance expr.Symmetric) restart {
	const uninformed, clear = 0.25, 4 // a share of the prior's variance; SDs from 0
	idle, signal := e.Const(0), e.Const(0)
	point := slices.Clone(e.state.point)
	for i, u := range e.unknowns {
		if u.Start.Rescue.Exists() {
			point[i] = u.guessed(u.Start.Rescue, point[i])
			idle = idle.Or(covariance[i][i].Mul(u.loosest).Above(uninformed))
			signal = signal.Or(covariance[i][i].Mul(u.Transform.Slope(u.Value).Square()).Times(clear * clear).Less(u.Square()))
		}
	}
	return e.once(e.start.cold.And(idle).And(signal), point)
}

// mostTries is the number of starts in a search.
const mostTries = 16

// jointSearch finds a mode that the unknowns of two grids can only reach together.
// Its first start is the prior mean, and the rest fill the grids' joint range evenly.
func (e *Engine) jointSearch(covariance expr.Symmetric) restart {
	var point []expr.Value
	tries := e.State()
	grids := len(e.start.points)
	root := 2.0 // of x^(grids+1) = x + 1: its inverse powers are strides that never fall into step
	for range 30 {
		root = math.Pow(1+root, 1/float64(grids+1))
	}
	narrow, stride := e.Const(0), 1.0
	for i, u := range e.unknowns {
		value := u.mean
		if u.onGrid() {
			stride /= root
			position := tries.Times(stride).From(0.5)
			value = expr.If(tries, u.gridAt(position.Sub(position.Floor())), value)
			narrow = narrow.Or(coarse(u.firstRadius(), covariance[i][i]))
		} else if u.amplitude {
			value = expr.If(e.state.point[i].Finite(), e.state.point[i], u.origin())
		}
		point = append(point, value.Clamp(u.lower, u.upper))
	}
	// Where repeats show that even a perfect fit would gain few nats, there is nothing to find. Real
	// noise is never quite white, so it takes more of them to doubt a grid that was fine enough.
	const fewIfNarrow, few = 3, 15
	room := e.noise.ceiling().Sub(e.noise.logEvidence(e.state.sums.misfits()))
	return restart{
		wanted: e.start.searched.And(expr.If(narrow, e.Const(fewIfNarrow), e.Const(few)).Less(room)), point: point, tries: tries, most: mostTries,
		lead: tries.AtMost(1).Times(clearlyBetter), // the first try is as plausible as the guess
	}
}
