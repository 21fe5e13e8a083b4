package expr

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/lanes"
)

// The methods here fold constants and drop terms that are zero by construction, as 0·x is even
// where x is not finite. That is what keeps derivatives and unused features free.

func (v Value) kernel(op lanes.Op, b, c Value) Value {
	return v.g.intern(node{kind: kindKernel, op: op, a: v.id, b: b.id, c: c.id})
}

func (v Value) unary(op lanes.Op, fold func(float64) float64) Value {
	if x, ok := v.Constant(); ok {
		return v.g.Const(fold(x))
	}
	return v.kernel(op, Value{}, Value{})
}

func (v Value) binary(op lanes.Op, w Value, fold func(x, y float64) float64) Value {
	x, vKnown := v.Constant()
	y, wKnown := w.Constant()
	if vKnown && wKnown {
		return v.g.Const(fold(x, y))
	}
	return v.kernel(op, w, Value{})
}

// ordered gives the operands of a commutative operation one order, with a constant last.
func ordered(v, w Value) (Value, Value) {
	_, vKnown := v.Constant()
	_, wKnown := w.Constant()
	if vKnown || !wKnown && v.id > w.id {
		return w, v
	}
	return v, w
}

// Add is v + w.
func (v Value) Add(w Value) Value {
	switch {
	case v.Is(0):
		return w
	case w.Is(0):
		return v
	}
	v, w = ordered(v, w)
	return v.binary(lanes.Add, w, func(x, y float64) float64 { return x + y })
}

// Sub is v − w.
func (v Value) Sub(w Value) Value {
	if y, ok := w.Constant(); ok {
		return v.Plus(-y)
	}
	if v.Is(0) {
		return w.Neg()
	}
	return v.kernel(lanes.Sub, w, Value{})
}

// Mul is v·w.
func (v Value) Mul(w Value) Value {
	switch {
	case v.Is(0) || w.Is(1):
		return v
	case w.Is(0) || v.Is(1):
		return w
	}
	v, w = ordered(v, w)
	return v.binary(lanes.Mul, w, func(x, y float64) float64 { return x * y })
}

// Div is v / w.
func (v Value) Div(w Value) Value {
	if v.Is(0) {
		return v
	}
	if y, ok := w.Constant(); ok {
		if x, ok := v.Constant(); ok {
			return v.g.Const(x / y)
		}
		return v.Times(1 / y)
	}
	return v.kernel(lanes.Div, w, Value{})
}

// Plus is v + k.
func (v Value) Plus(k float64) Value { return v.Add(v.g.Const(k)) }

// Times is v·k.
func (v Value) Times(k float64) Value { return v.Mul(v.g.Const(k)) }

// From is k − v.
func (v Value) From(k float64) Value { return v.g.Const(k).Sub(v) }

// Neg is −v.
func (v Value) Neg() Value { return v.Times(-1) }

// Inverse is 1/v.
func (v Value) Inverse() Value { return v.g.Const(1).Div(v) }

// Square is v².
func (v Value) Square() Value { return v.Mul(v) }

// Abs is |v|.
func (v Value) Abs() Value { return v.unary(lanes.Abs, math.Abs) }

// Floor is the largest integer that is not above v.
func (v Value) Floor() Value { return v.unary(lanes.Floor, math.Floor) }

// Sqrt is √v.
func (v Value) Sqrt() Value { return v.unary(lanes.Sqrt, math.Sqrt) }

// Exp is eᵛ.
func (v Value) Exp() Value { return v.unary(lanes.Exp, math.Exp) }

// Log is ln v.
func (v Value) Log() Value { return v.unary(lanes.Log, math.Log) }

// Sin is sin v.
func (v Value) Sin() Value { return v.unary(lanes.Sin, math.Sin) }

// Cos is cos v.
func (v Value) Cos() Value { return v.unary(lanes.Cos, math.Cos) }

// Min is the smaller of v and w, and w if either is NaN.
func (v Value) Min(w Value) Value {
	switch {
	case v.Is(math.Inf(1)):
		return w
	case w.Is(math.Inf(1)):
		return v
	}
	return v.binary(lanes.Min, w, math.Min)
}

// Max is the larger of v and w, and w if either is NaN.
func (v Value) Max(w Value) Value {
	switch {
	case v.Is(math.Inf(-1)):
		return w
	case w.Is(math.Inf(-1)):
		return v
	}
	return v.binary(lanes.Max, w, math.Max)
}

// AtLeast is v, raised to k if it is smaller or NaN.
func (v Value) AtLeast(k float64) Value { return v.Max(v.g.Const(k)) }

// AtMost is v, lowered to k if it is larger or NaN.
func (v Value) AtMost(k float64) Value { return v.Min(v.g.Const(k)) }

// Clamp is v, moved into the range from lo to hi.
func (v Value) Clamp(lo, hi Value) Value { return v.Max(lo).Min(hi) }

// Less is the condition v < w. A condition is 1 or 0, and 0 if either side is NaN.
func (v Value) Less(w Value) Value {
	return v.binary(lanes.Less, w, func(x, y float64) float64 {
		if x < y {
			return 1
		}
		return 0
	})
}

// Below is the condition v < k.
func (v Value) Below(k float64) Value { return v.Less(v.g.Const(k)) }

// Above is the condition v > k.
func (v Value) Above(k float64) Value { return v.g.Const(k).Less(v) }

// Finite is the condition that v is neither infinite nor NaN.
func (v Value) Finite() Value { return v.Abs().Below(math.Inf(1)) }

// And is the condition that both hold.
func (v Value) And(w Value) Value { return v.Mul(w) }

// Or is the condition that either holds.
func (v Value) Or(w Value) Value {
	if w.Is(0) {
		return v
	}
	return If(v, v, w)
}

// Not is the opposite condition.
func (v Value) Not() Value { return v.From(1) }

// If is yes where the condition holds and no elsewhere. The other side may be NaN.
func If(condition, yes, no Value) Value {
	if condition.Is(0) || yes == no {
		return no
	}
	if _, ok := condition.Constant(); ok {
		return yes
	}
	return condition.kernel(lanes.If, yes, no)
}

// WhenZero is v simplified for the case that the given variables are 0. It may still refer to them.
func (v Value) WhenZero(variables []Value) Value {
	if slices.Contains(variables, v) {
		return v.g.Const(0)
	}
	n := v.node()
	if n.kind != kindKernel || !slices.ContainsFunc(variables, func(x Value) bool { return v.g.reach[v.id]&v.g.reach[x.id] != 0 }) {
		return v
	}
	a, b := Value{v.g, n.a}, Value{v.g, n.b}
	switch n.op {
	case lanes.Add:
		return a.WhenZero(variables).Add(b.WhenZero(variables))
	case lanes.Mul:
		return a.WhenZero(variables).Mul(b.WhenZero(variables))
	default:
		return v
	}
}
