// Package spgr is the spoiled gradient echo, which the dce and vfa models share.
package spgr

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
)

// Sequence is a repetition time in seconds and the flip angle that a voxel gets, in radians.
type Sequence struct {
	TR    float64
	Angle expr.Value
}

// New is the sequence with a nominal flip angle in degrees, scaled by B1.
func New(tr, degrees float64, b1 expr.Value) Sequence {
	return Sequence{tr, b1.Times(degrees * math.Pi / 180)}
}

// Steady is the steady-state magnetisation before a pulse, as a fraction of that at equilibrium,
// for a relaxation rate in 1/s.
func (s Sequence) Steady(rate expr.Value) expr.Value {
	// With E = exp(−TR·rate) this is (1 − E)/(1 − E·cos), in a form that has a short derivative.
	recovered := rate.Times(s.TR).Exp()
	lost := s.Angle.Cos().From(1)
	return lost.Mul(recovered.Sub(s.Angle.Cos()).Inverse()).From(1)
}

// Rate is the inverse of Steady. It is not finite for a fraction of 1 or more.
func (s Sequence) Rate(steady expr.Value) expr.Value {
	left := steady.From(1).Max(steady.Graph().Const(0)).Div(s.Angle.Cos().Mul(steady).From(1))
	return left.Log().Times(-1 / s.TR)
}
