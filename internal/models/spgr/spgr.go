// Package spgr is the spoiled gradient echo, which the dce and vfa models share.
package spgr

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/option"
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

// The kinds of the sequence's options. The ranges catch milliseconds and radians.
var (
	TR        = option.Seconds(0.0005, 0.5)
	FlipAngle = option.Number(0.5, 90).As("DEGREES")
)

// B1Range is that of the ratio of actual to nominal flip angle. Maps are often in percent.
var B1Range = input.Range{Lo: 0.1, Hi: 3, UsualLo: 0.5, UsualHi: 1.6, Mistaken: "percent", Factor: 100}

// B1 is the option for a B1 map.
type B1 struct{ *option.Option[option.Field] }

// DeclareB1 declares --b1.
func DeclareB1(set *option.Set) B1 {
	return B1{option.Add(set, "b1", option.OrMap(option.Number(B1Range.Lo, B1Range.Hi)),
		"actual flip angle divided by the nominal one").Default("1")}
}

// Read gives the number or the map.
func (b B1) Read(scan *input.Scan) (models.Field, error) {
	return scan.Measured(b.Name, b.Value, B1Range)
}
