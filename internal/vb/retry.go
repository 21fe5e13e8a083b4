package vb

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
)

// retry holds the further starts of a voxel that has been fitted, and the conditions to try them.
type retry struct {
	hop    expr.Value
	beyond []expr.Value

	search    expr.Value
	tries     expr.Value // of the search, so far
	most      float64
	elsewhere []expr.Value
}

// newRetry adds its formulas to the stage that reports a fit.
func (e *Engine) newRetry(stage *expr.Stage, covariance expr.Symmetric) retry {
	r := retry{tries: e.State(), most: 1}
	hop, beyond := e.beyond(covariance)
	search, elsewhere := e.fallback(covariance)
	if len(e.start.points) > 1 {
		search, elsewhere = e.elsewhere(covariance, r.tries)
		r.most = mostTries
	}
	r.hop, r.search = stage.Keep(hop), stage.Keep(search)
	for i := range e.unknowns {
		r.beyond, r.elsewhere = append(r.beyond, stage.Keep(beyond[i])), append(r.elsewhere, stage.Keep(elsewhere[i]))
	}
	return r
}

// coarse is the condition that a step of a scan spans several posterior SDs.
func coarse(step, variance expr.Value) expr.Value {
	const sds = 3.5
	return variance.Times(sds * sds).Less(step.Square())
}

// beyond is a little further on than a fit has travelled, since it can come to rest just before a
// kink that has a better peak behind it. That costs little unless the scan is coarse.
func (e *Engine) beyond(covariance expr.Symmetric) (worthwhile expr.Value, point []expr.Value) {
	point = slices.Clone(e.state.point)
	i := slices.IndexFunc(e.unknowns, unknown.scanned)
	if i < 0 {
		return e.Const(0), point
	}
	u, from := e.unknowns[i], e.start.first
	began := u.scanAt(from)
	step := u.scanAt(from.Plus(1 / float64(u.Scan.Points-1))).Sub(began)
	point[i] = point[i].Add(expr.If(began.Less(point[i]), step, step.Neg()).Times(0.5)).Clamp(u.lower, u.upper)
	return e.start.searched.And(coarse(step, covariance[i][i])), point
}

// fallback is the model's own second start. A rate that has gone to 0 takes away the gradient of the
// unknowns that act only through it, so such a fit is at a local optimum whether it is right or not.
func (e *Engine) fallback(covariance expr.Symmetric) (worthwhile expr.Value, point []expr.Value) {
	const uninformed, clear = 0.25, 4 // a share of the prior's variance; SDs from 0
	idle, signal := e.Const(0), e.Const(0)
	point = slices.Clone(e.state.point)
	for i, u := range e.unknowns {
		if u.Fallback.Exists() {
			point[i] = u.guessed(u.Fallback, point[i])
			idle = idle.Or(covariance[i][i].Mul(u.loosest).Above(uninformed))
			signal = signal.Or(covariance[i][i].Mul(u.Transform.Slope(u.Value).Square()).Times(clear * clear).Less(u.Square()))
		}
	}
	return e.start.cold.And(idle).And(signal), point
}

// mostTries is the number of starts in a search.
const mostTries = 16

// elsewhere is the next start of a search, which finds a mode that two scanned unknowns can only
// reach together. The first is the prior mean, and the rest fill the scans' joint range evenly.
func (e *Engine) elsewhere(covariance expr.Symmetric, tries expr.Value) (worthwhile expr.Value, point []expr.Value) {
	scans := len(e.start.points)
	root := 2.0 // of x^(scans+1) = x + 1: its inverse powers are strides that never fall into step
	for range 30 {
		root = math.Pow(1+root, 1/float64(scans+1))
	}
	narrow, stride := e.Const(0), 1.0
	for i, u := range e.unknowns {
		value := u.mean
		if u.scanned() {
			stride /= root
			position := tries.Times(stride).From(0.5)
			value = expr.If(tries, u.scanAt(position.Sub(position.Floor())), value)
			narrow = narrow.Or(coarse(u.firstRadius(), covariance[i][i]))
		} else if u.amplitude {
			value = expr.If(e.state.point[i].Finite(), e.state.point[i], u.origin())
		}
		point = append(point, value.Clamp(u.lower, u.upper))
	}
	// Where repeats show that even a perfect fit would gain few nats, there is nothing to find. Real
	// noise is never quite white, so it takes more of them to doubt a scan that was fine enough.
	const fewIfNarrow, few = 3, 15
	room := e.noise.ceiling().Sub(e.noise.logEvidence(e.state.sums.misfits()))
	return e.start.searched.And(expr.If(narrow, e.Const(fewIfNarrow), e.Const(few)).Less(room)), point
}
