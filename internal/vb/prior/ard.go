// Package prior has the priors that are learned from the data: automatic relevance determination, the
// spatial prior, and the noise level that short curves share.
package prior

import (
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/vb"
)

// pruned is how much more precise than the data an ARD prior gets, where its optimum is infinite.
const pruned = 1e4

// UpdateARD updates the ARD precisions. It gives the unknowns with them, and how much they changed.
//
// The rule v = m² + variance creeps towards its fixed point, so this goes there directly (Tipping
// and Faul, AISTATS 2003). It takes one unknown at a time, since two that could stand in for each
// other would otherwise both be switched off. The conditions mark a lane's first step, and a lane that has ended.
func UpdateARD(p *vb.Problem, stage *expr.Stage, fresh, done expr.Value, point []expr.Value, sums vb.Linearisation, weights []expr.Value) ([]vb.Unknown, expr.Value) {
	unknowns, change := slices.Clone(p.Unknowns), p.Const(0)
	if !slices.ContainsFunc(unknowns, func(u vb.Unknown) bool { return u.ARD }) {
		return unknowns, change
	}
	for i, u := range unknowns {
		if u.ARD {
			unknowns[i].Precision = expr.If(fresh, u.BasePrecision, u.Precision)
		}
	}
	q := p.Expand(unknowns, point, sums, weights)
	covariance := q.Precision.Factor(nil).Inverse()
	mode := covariance.Apply(q.Gradient)
	for i := range mode {
		mode[i] = mode[i].Add(point[i])
	}
	for i, u := range unknowns {
		if !u.ARD {
			continue
		}
		total := covariance[i][i].Inverse()
		data := total.Sub(u.Precision).Max(u.BasePrecision)
		excess := mode[i].Mul(total).Square().Div(data).Plus(-1) // z² − 1 of the data alone
		if u.Lo.Is(0) {                                          // data that ask for a negative value speak against the unknown too
			excess = excess.Mul(mode[i].Above(0))
		}
		variance := u.Precision.Inverse()
		target := excess.AtLeast(1 / pruned).Div(data).Min(u.BasePrecision.Inverse())
		step := target.Sub(variance)
		// In a nonlinear model the target moves as the unknown does, and a full step would swing
		// between on and off. So the step size, which keeps the last step's sign, drops at each turn.
		const slower, faster = 0.4, 1.2 // a turn must undo more than a few steps have gained
		stepSize := p.State()
		size := expr.If(fresh, p.Const(1), stepSize.Abs().Mul(expr.If(stepSize.Mul(step).Below(0), p.Const(slower), p.Const(faster))).AtMost(1))
		stage.Set(stepSize, expr.If(step.Below(0), size.Neg(), size))
		next := variance.Mul(size.From(1)).Add(target.Mul(size)).Inverse()
		unknowns[i].Precision = next
		stage.Set(p.Unknowns[i].Precision, expr.If(done, u.Precision, next))

		gain := next.Sub(u.Precision).Div(next.Add(data))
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
