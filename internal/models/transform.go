package models

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
)

// ToPhysical maps a value on the fitted scale to the parameter's unit.
func (t Transform) ToPhysical(u expr.Value) expr.Value {
	switch t {
	case Log:
		return u.Exp()
	case Logit:
		return u.Neg().Exp().Plus(1).Inverse()
	default:
		return u
	}
}

// ToFitted is the inverse of ToPhysical.
func (t Transform) ToFitted(x expr.Value) expr.Value {
	switch t {
	case Log:
		return x.Log()
	case Logit:
		return x.Div(x.From(1)).Log()
	default:
		return x
	}
}

// Slope is the derivative of ToPhysical at the point whose physical value is x.
func (t Transform) Slope(x expr.Value) expr.Value {
	switch t {
	case Log:
		return x
	case Logit:
		return x.Mul(x.From(1))
	default:
		return x.Graph().Const(1)
	}
}

// Range is the open interval of physical values that the transform can reach.
func (t Transform) Range() (lo, hi float64) {
	switch t {
	case Log:
		return 0, math.Inf(1)
	case Logit:
		return 0, 1
	default:
		return math.Inf(-1), math.Inf(1)
	}
}

// Bounds are the parameter's own bounds, or else those of its transform.
func (p *Param) Bounds() (lower, upper expr.Value) {
	lo, hi := p.Transform.Range()
	lower, upper = p.Graph().Const(lo), p.Graph().Const(hi)
	if p.Lower.Exists() {
		lower = p.Lower
	}
	if p.Upper.Exists() {
		upper = p.Upper
	}
	return lower, upper
}
