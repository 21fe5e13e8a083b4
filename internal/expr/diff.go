package expr

import (
	"slices"

	"github.com/vbimage/vbimage/internal/lanes"
)

// derivative identifies one that has been worked out.
type derivative struct {
	of, by  id
	partial bool
}

// Diff is the derivative of v with respect to x, as a formula. At a kink it is that of the branch
// which gives the value.
func (v Value) Diff(x Value) Value { return v.diff(x, false) }

// Partial is the derivative of v with respect to x, with every other intermediate held fixed.
func (v Value) Partial(x Value) Value { return v.diff(x, true) }

// Intermediate marks v as a coordinate in which long formulas have short derivatives, such as a rate that
// several parameters share. The chain rule through it can then be applied once, to sums over many
// formulas. It changes no value. Make all intermediates before taking any Partial.
func (v Value) Intermediate() Value {
	if !v.Invariant() && v.node().kind == kindKernel && !slices.Contains(v.g.intermediates, v.id) {
		v.g.intermediates = append(v.g.intermediates, v.id)
	}
	return v
}

// Intermediates lists the intermediates.
func (g *Graph) Intermediates() []Value { return g.values(g.intermediates) }

func (v Value) diff(x Value, partial bool) Value {
	g := v.g
	apart := func(at id) bool { return at < x.id || g.reach[x.id]&^g.reach[at] != 0 }
	for {
		n := v.node()
		switch {
		case v == x:
			return g.Const(1)
		case apart(v.id) || partial && slices.Contains(g.intermediates, v.id):
			return g.Const(0)
		}
		// A long sum has one term for each parameter. Going straight to it keeps nothing for the others.
		if n.kind != kindKernel || n.op != lanes.Add || !apart(n.a) && !apart(n.b) {
			break
		}
		v.id = n.a
		if apart(n.a) {
			v.id = n.b
		}
	}
	key := derivative{v.id, x.id, partial}
	if _, ok := g.diffs[key]; ok {
		return Value{g, g.diffs[key]}
	}
	d := func(operand Value) Value { return operand.diff(x, partial) }
	switch n := v.node(); n.kind {
	case kindKernel:
		g.diffs[key] = v.derive(d).id
	case kindResult:
		call := g.calls[g.nodes[n.a].k]
		for i, slope := range call.derive(d) {
			g.diffs[derivative{call.results[i], x.id, partial}] = slope.id
		}
	default:
		return g.Const(0)
	}
	return Value{g, g.diffs[key]}
}

// derive is the derivative of a kernel, given d, which gives those of its operands.
func (v Value) derive(d func(Value) Value) Value {
	n := v.node()
	a, b, c := Value{v.g, n.a}, Value{v.g, n.b}, Value{v.g, n.c}
	switch n.op {
	case lanes.Add:
		return d(a).Add(d(b))
	case lanes.Sub:
		return d(a).Sub(d(b))
	case lanes.Mul:
		return d(a).Mul(b).Add(a.Mul(d(b)))
	case lanes.Div:
		return d(a).Sub(v.Mul(d(b))).Mul(b.Inverse())
	case lanes.If:
		return If(a, d(b), d(c))
	case lanes.Less, lanes.Floor:
		return v.g.Const(0)
	case lanes.Min:
		return If(a.Less(b), d(a), d(b))
	case lanes.Max:
		return If(b.Less(a), d(a), d(b))
	case lanes.Abs:
		return If(a.Below(0), d(a).Neg(), d(a))
	case lanes.Sqrt:
		return d(a).Div(v.Times(2))
	case lanes.Exp:
		return d(a).Mul(v)
	case lanes.Log:
		return d(a).Div(a)
	case lanes.Sin:
		return d(a).Mul(a.Cos())
	case lanes.Cos:
		return d(a).Mul(a.Sin().Neg())
	}
	panic("expr: a kernel without a derivative is in the graph")
}

// Through is v, which must depend on State variables only through the given values; of those, any
// that depends on another must be a Intermediate. Its derivatives then share the work of the chain rule: one
// slope for each of the values, whatever the number of parameters behind them.
func (v Value) Through(values ...Value) Value {
	g := v.g
	return g.call(call{
		emit: func(p *Program, in, out []lanes.Slot) { p.emit(lanes.Instr{Op: lanes.Copy, Dst: out[0], A: in[0]}) },
		derive: func(d func(Value) Value) []Value {
			sum := g.Const(0)
			for _, x := range values {
				if inner := d(x); !x.Invariant() && !inner.Is(0) {
					sum = sum.Add(v.Partial(x).Mul(inner))
				}
			}
			return []Value{sum}
		},
	}, []Value{v}, 1)[0]
}
