package vb

import (
	"cmp"
	"math"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
)

// Unknown is a parameter that is inferred, with its prior and bounds on the fitted scale.
type Unknown struct {
	*models.Param
	Mean, Precision expr.Value // an ARD precision is a State variable
	BasePrecision   expr.Value // before ARD or a spatial prior has a say
	Lo, Hi          expr.Value
	Given           expr.Value // its start, or NaN where none is given
	Amplitude       bool       // the signal is linear in all the amplitudes together
}

func newUnknown(param *models.Param, given expr.Value) Unknown {
	g, t := param.Graph(), param.Transform
	lower, upper := param.Bounds()
	u := Unknown{
		Param: param, Lo: t.ToFitted(lower), Hi: t.ToFitted(upper), Given: g.Const(math.NaN()),
		Mean: t.ToFitted(param.Prior.Mean), BasePrecision: t.Slope(param.Prior.Mean).Div(param.Prior.SD).Square(),
	}
	u.Precision = u.BasePrecision
	if param.ARD {
		u.Mean, u.Precision = g.Const(0), g.State()
	}
	if given.Exists() {
		u.Given = t.ToFitted(given)
	}
	return u
}

// Box is the room that an unknown at x has for a step, within its bounds and a radius.
func (u Unknown) Box(x, radius expr.Value) (lo, hi expr.Value) {
	lo, hi = radius.Neg(), radius
	if !u.Lo.Is(math.Inf(-1)) {
		lo = lo.Max(u.Lo.Sub(x))
	}
	if !u.Hi.Is(math.Inf(1)) {
		hi = hi.Min(u.Hi.Sub(x))
	}
	return lo, hi
}

// Moved is x + step, landing exactly on a bound that the step reaches.
func (u Unknown) Moved(x, step expr.Value) expr.Value {
	to := x.Add(step)
	if !u.Lo.Is(math.Inf(-1)) {
		to = expr.If(u.Lo.Sub(x).Less(step), to, u.Lo)
	}
	if !u.Hi.Is(math.Inf(1)) {
		to = expr.If(step.Less(u.Hi.Sub(x)), to, u.Hi)
	}
	return to
}

// OnGrid reports whether its start is searched for. Such an unknown may have kinks and several modes.
func (u Unknown) OnGrid() bool { return u.Start.Over != models.NoGrid && !u.Amplitude }

// usualPoints puts starts a tenth of an SD apart near a prior's mean, or a fifth apart in a logarithm
// that spans four decades. Modes that are closer than that are left to the restarts.
const usualPoints = 49

// Points is the number of points of its grid.
func (u Unknown) Points() int { return cmp.Or(u.Start.Points, usualPoints) }

// A prior is often far wider than the values that matter, so a grid over it crowds about its mean. It
// reaches gridReach prior SDs to each side.
const gridReach, crowding = 2.5, 4

// GridAt is the value, on the fitted scale, at a position from 0 to 1 along the unknown's grid.
func (u Unknown) GridAt(position expr.Value) expr.Value {
	if u.Start.Over == models.OverBounds {
		return u.Lo.Add(position.Mul(u.Hi.Sub(u.Lo)))
	}
	grown := position.Times(2 * crowding).Plus(-crowding).Exp()
	sd := u.BasePrecision.Inverse().Sqrt()
	return u.Mean.Add(sd.Mul(grown.Sub(grown.Inverse())).Times(gridReach / (2 * math.Sinh(crowding))))
}

// GridStep is the distance between the points of the grid, near a value on the fitted scale.
func (u Unknown) GridStep(at expr.Value) expr.Value {
	step := 1 / float64(u.Points()-1)
	if u.Start.Over == models.OverBounds {
		return u.Hi.Sub(u.Lo).Times(step)
	}
	crowded := u.BasePrecision.Inverse().Times(math.Pow(gridReach/math.Sinh(crowding), 2))
	return at.Sub(u.Mean).Square().Add(crowded).Sqrt().Times(2 * crowding * step)
}

// FirstRadius is how far an unknown may move in its first step: one step of its grid, a factor of
// e, or a prior SD.
func (u Unknown) FirstRadius() expr.Value {
	switch g := u.Graph(); {
	case u.OnGrid():
		return u.GridAt(g.Const(0.75)).Sub(u.GridAt(g.Const(0.75 - 1/float64(u.Points()-1))))
	case u.Transform != models.Identity:
		return g.Const(1)
	default:
		return u.BasePrecision.Inverse().Sqrt()
	}
}
