package vb

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
)

// Quadratic is the Gauss-Newton expansion of the log joint density about a point.
type Quadratic struct {
	Cost      expr.Value // minus the density's log, up to a constant
	Gradient  []expr.Value
	Precision expr.Symmetric
}

// Expand weighs the terms of a linearisation at a point, and adds the prior.
func (p *Problem) Expand(unknowns []Unknown, point []expr.Value, l Linearisation, weights []expr.Value) Quadratic {
	n := len(unknowns)
	data := expr.NewSymmetric(n+1, func(i, j int) expr.Value {
		return p.Dot(weights, expr.Each(len(l), func(k int) expr.Value { return l[k][i][j] }))
	})
	q := Quadratic{Cost: data[n][n].Add(p.Distance(unknowns, point)).Times(0.5), Precision: data[:n]}
	for i, u := range unknowns {
		q.Gradient = append(q.Gradient, data[n][i].Sub(u.Precision.Mul(point[i].Sub(u.Mean))))
		q.Precision[i][i] = q.Precision[i][i].Add(u.Precision)
	}
	return q
}

// SolveBoxQP finds a step within the box lo ≤ step ≤ hi that raises the quadratic, and its gain.
//
// It goes towards the maximum until it meets a wall, pins that unknown there, and solves again
// for the rest. So the others adapt to a bound, which a clip would not let them do.
func (q Quadratic) SolveBoxQP(lo, hi []expr.Value) (step []expr.Value, gain expr.Value) {
	g, n := q.Cost.Graph(), len(q.Gradient)
	step = expr.Each(n, func(int) expr.Value { return g.Const(0) })
	free := expr.Each(n, func(int) expr.Value { return g.Const(1) })
	var walled []int
	for i := range n {
		if !lo[i].Is(math.Inf(-1)) || !hi[i].Is(math.Inf(1)) {
			walled = append(walled, i)
			free[i] = expr.If(q.Gradient[i].Below(0), lo[i].Below(0), hi[i].Above(0))
		}
	}
	slope := q.Gradient
	for pass := range min(len(walled)+1, n) {
		direction := q.Precision.Factor(free).Solve(slope)
		reach, wall, room := g.Const(1), make([]expr.Value, n), make([]expr.Value, n)
		if pass == len(walled) { // either all are pinned, or the maximum has been reached
			walled = nil
		}
		for _, i := range walled {
			wall[i] = expr.If(direction[i].Below(0), lo[i], hi[i])
			// Where the direction is 0 this is infinite or NaN, and neither counts below.
			room[i] = wall[i].Sub(step[i]).Div(direction[i]).Abs()
			reach = room[i].Min(reach)
		}
		for i := range step {
			step[i] = step[i].Add(reach.Mul(direction[i]))
		}
		for _, i := range walled {
			hit := room[i].Less(reach.Plus(1e-12))
			step[i], free[i] = expr.If(hit, wall[i], step[i]), expr.If(hit, g.Const(0), free[i])
		}
		pull := q.Precision.Apply(step)
		slope = expr.Each(n, func(i int) expr.Value { return q.Gradient[i].Sub(pull[i]) })
	}
	mean := expr.Each(n, func(i int) expr.Value { return q.Gradient[i].Add(slope[i]) })
	return step, g.Dot(mean, step).Times(0.5)
}
