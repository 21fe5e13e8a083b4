package expr

import "github.com/vbimage/vbimage/internal/lanes"

// Diff is the derivative of v with respect to x, as a formula. At a kink it is that of the branch
// which gives the value.
func (v Value) Diff(x Value) Value {
	g := v.g
	switch {
	case v == x:
		return g.Const(1)
	case v.id < x.id || g.steady[v.id] && !g.steady[x.id]:
		return g.Const(0)
	}
	key := [2]id{v.id, x.id}
	if _, ok := g.diffs[key]; !ok {
		g.diffs[key] = v.derive(x).id
	}
	return Value{g, g.diffs[key]}
}

func (v Value) derive(x Value) Value {
	n := v.node()
	if n.kind != kindKernel {
		return v.g.Const(0)
	}
	a, b, c := Value{v.g, n.a}, Value{v.g, n.b}, Value{v.g, n.c}
	switch n.op {
	case lanes.Add:
		return a.Diff(x).Add(b.Diff(x))
	case lanes.Sub:
		return a.Diff(x).Sub(b.Diff(x))
	case lanes.Mul:
		return a.Diff(x).Mul(b).Add(a.Mul(b.Diff(x)))
	case lanes.Div:
		return a.Diff(x).Sub(v.Mul(b.Diff(x))).Mul(b.Inverse())
	case lanes.If:
		return If(a, b.Diff(x), c.Diff(x))
	case lanes.Less:
		return v.g.Const(0)
	case lanes.Min:
		return If(a.Less(b), a.Diff(x), b.Diff(x))
	case lanes.Max:
		return If(b.Less(a), a.Diff(x), b.Diff(x))
	case lanes.Abs:
		return If(a.Below(0), a.Diff(x).Neg(), a.Diff(x))
	case lanes.Sqrt:
		return a.Diff(x).Div(v.Times(2))
	case lanes.Exp:
		return a.Diff(x).Mul(v)
	case lanes.Log:
		return a.Diff(x).Div(a)
	case lanes.Sin:
		return a.Diff(x).Mul(a.Cos())
	case lanes.Cos:
		return a.Diff(x).Mul(a.Sin().Neg())
	}
	panic("expr: a kernel without a derivative is in the graph")
}
