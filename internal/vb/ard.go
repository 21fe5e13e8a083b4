package vb

import (
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
)

// pruned is how much more precise than the data an ARD prior gets, where its optimum is infinite.
const pruned = 1e4

// relevance updates the ARD precisions. It gives the unknowns with them, and how much they changed.
//
// The rule v = m² + variance creeps towards its fixed point, so this goes there directly (Tipping
// and Faul, AISTATS 2003). It takes one unknown at a time, since two that could stand in for each
// other would otherwise both be switched off.
func (e *Engine) relevance(stage *expr.Stage, fresh expr.Value, point []expr.Value, sums linearisation, weights []expr.Value) ([]unknown, expr.Value) {
	unknowns, change := slices.Clone(e.unknowns), e.Const(0)
	if !slices.ContainsFunc(unknowns, func(u unknown) bool { return u.ARD }) {
		return unknowns, change
	}
	for i, u := range unknowns {
		if u.ARD {
			unknowns[i].precision = expr.If(fresh, u.loosest, u.precision)
		}
	}
	q := e.expand(unknowns, point, sums, weights)
	covariance := q.precision.Factor(nil).Inverse()
	mode := covariance.Apply(q.gradient)
	for i := range mode {
		mode[i] = mode[i].Add(point[i])
	}
	for i, u := range unknowns {
		if !u.ARD {
			continue
		}
		total := covariance[i][i].Inverse()
		data := total.Sub(u.precision).Max(u.loosest)
		excess := mode[i].Mul(total).Square().Div(data).Plus(-1) // z² − 1 of the data alone
		if u.lower.Is(0) {                                       // data that ask for a negative value speak against the unknown too
			excess = excess.Mul(mode[i].Above(0))
		}
		variance := u.precision.Inverse()
		target := excess.AtLeast(1 / pruned).Div(data).Min(u.loosest.Inverse())
		step := target.Sub(variance)
		// In a nonlinear model the target moves as the unknown does, and a full step would swing
		// between on and off. So the pace, which keeps the last step's sign, drops at each turn.
		const slower, faster = 0.4, 1.2 // a turn must undo more than a few steps have gained
		pace := e.State()
		size := expr.If(fresh, e.Const(1), pace.Abs().Mul(expr.If(pace.Mul(step).Below(0), e.Const(slower), e.Const(faster))).AtMost(1))
		stage.Set(pace, expr.If(step.Below(0), size.Neg(), size))
		next := variance.Mul(size.From(1)).Add(target.Mul(size)).Inverse()
		unknowns[i].precision = next
		stage.Set(e.unknowns[i].precision, expr.If(e.state.done, u.precision, next))

		gain := next.Sub(u.precision).Div(next.Add(data))
		change = change.Add(gain.Abs().AtMost(1))
		gain = gain.Mul(total)
		column, pull := expr.Each(len(mode), func(j int) expr.Value { return covariance.At(i, j) }), gain.Mul(mode[i])
		covariance = expr.NewSymmetric(len(mode), func(j, k int) expr.Value { return covariance[j][k].Sub(gain.Mul(column[j]).Mul(column[k])) })
		for j := range mode {
			mode[j] = mode[j].Sub(pull.Mul(column[j]))
		}
	}
	return unknowns, change
}
