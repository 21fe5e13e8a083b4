package vb

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
)

// climb finds a step within the box lo ≤ step ≤ hi that raises the quadratic, and its gain.
//
// It walks towards the maximum until it meets a wall, pins that unknown there, and solves again
// for the rest. So the others adapt to a bound, which a clip would not let them do.
func (q quadratic) climb(lo, hi []expr.Value) (step []expr.Value, gain expr.Value) {
	g, n := q.cost.Graph(), len(q.gradient)
	step = expr.Each(n, func(int) expr.Value { return g.Const(0) })
	free := expr.Each(n, func(int) expr.Value { return g.Const(1) })
	var walled []int
	for i := range n {
		if !lo[i].Is(math.Inf(-1)) || !hi[i].Is(math.Inf(1)) {
			walled = append(walled, i)
			free[i] = expr.If(q.gradient[i].Below(0), lo[i].Below(0), hi[i].Above(0))
		}
	}
	slope := q.gradient
	for pass := range min(len(walled)+1, n) {
		direction := q.precision.Factor(free).Solve(slope)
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
		pull := q.precision.Apply(step)
		slope = expr.Each(n, func(i int) expr.Value { return q.gradient[i].Sub(pull[i]) })
	}
	mean := expr.Each(n, func(i int) expr.Value { return q.gradient[i].Add(slope[i]) })
	return step, g.Dot(mean, step).Times(0.5)
}

// box is the room that an unknown at x has for a step, within its bounds and a radius.
func (u unknown) box(x, radius expr.Value) (lo, hi expr.Value) {
	lo, hi = radius.Neg(), radius
	if !u.lower.Is(math.Inf(-1)) {
		lo = lo.Max(u.lower.Sub(x))
	}
	if !u.upper.Is(math.Inf(1)) {
		hi = hi.Min(u.upper.Sub(x))
	}
	return lo, hi
}

// moved is x + step, landing exactly on a bound that the step reaches.
func (u unknown) moved(x, step expr.Value) expr.Value {
	to := x.Add(step)
	if !u.lower.Is(math.Inf(-1)) {
		to = expr.If(u.lower.Sub(x).Less(step), to, u.lower)
	}
	if !u.upper.Is(math.Inf(1)) {
		to = expr.If(step.Less(u.upper.Sub(x)), to, u.upper)
	}
	return to
}
