package asl

import (
	"math"

	"gonum.org/v1/gonum/integrate/quad"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
)

// Kernel is the distribution of the further delay that each part of the bolus has.
type Kernel string

// The kernels. Gamma has a sharpness s and a mode p (Chappell et al., MRM 69:563, 2013).
const (
	NoDispersion Kernel = "none"
	Gamma        Kernel = "gamma"
	Gaussian     Kernel = "gauss"
)

type dispersion struct {
	density         func(delay expr.Value) expr.Value // up to the factor total
	from, to, total expr.Value                        // it is negligible outside these delays
	// crowding is the power of the quadrature's nodes. 2 smooths a root at the least delay.
	crowding float64
}

// newDispersion gives nil if there is none.
func newDispersion(m *models.Model, kernel Kernel) (d *dispersion) {
	switch kernel {
	case Gamma:
		s := m.Add("disp_s", "1/s", models.Param{Transform: models.Log, Prior: m.Normal(7.4, 7.4), Lower: m.Const(1), Upper: m.Const(40)})
		p := m.Add("disp_p", "s", models.Param{Transform: models.Log, Prior: m.Normal(0.1, 0.1), Lower: m.Const(0.002), Upper: m.Const(0.5)})
		// Within the bounds, under 1e-5 of the density lies beyond su = tailSlope·power + tailStart.
		const tailSlope, tailStart = 2.2, 14
		power := s.Mul(p.Value)
		d = &dispersion{from: m.Const(0), to: power.Times(tailSlope).Plus(tailStart).Div(s.Value), crowding: 2, density: func(delay expr.Value) expr.Value {
			z := delay.Mul(s.Value)
			return z.Plus(1e-30).Log().Mul(power).Sub(z).Exp()
		}}
	case Gaussian:
		const reach = 4.5 // SDs
		sd := m.Add("disp_sd", "s", models.Param{Transform: models.Log, Prior: m.Normal(0.2, 0.2), Lower: m.Const(0.01), Upper: m.Const(0.8)})
		d = &dispersion{from: sd.Times(-reach), to: sd.Times(reach), crowding: 1, density: func(delay expr.Value) expr.Value {
			return delay.Div(sd.Value).Square().Times(-0.5).Exp()
		}}
	default:
		return nil
	}
	d.total = d.integrate(d.from, d.to, func(expr.Value) expr.Value { return m.Const(1) })
	return d
}

// integrate is Gauss-Legendre quadrature of the density times f.
func (d *dispersion) integrate(from, to expr.Value, f func(delay expr.Value) expr.Value) expr.Value {
	const nodes = 18
	var x, weight [nodes]float64
	quad.Legendre{}.FixedLocations(x[:], weight[:], 0, 1)
	width := to.Sub(from)
	return width.Mul(from.Graph().Sum(expr.Each(nodes, func(i int) expr.Value {
		delay := from.Add(width.Times(math.Pow(x[i], d.crowding)))
		return d.density(delay).Mul(f(delay)).Times(d.crowding * math.Pow(x[i], d.crowding-1) * weight[i])
	})))
}

// average is the mean of a curve at time t over the dispersed arrival times. It comes in two parts,
// in each of which the curve is smooth: that of blood which has passed, and of blood which is passing.
func (d *dispersion) average(curve func(arrival expr.Value) expr.Value, arrival, t, duration expr.Value) (passed, passing expr.Value) {
	arrived, left := t.Sub(arrival).Clamp(d.from, d.to), t.Sub(arrival).Sub(duration).Clamp(d.from, d.to)
	delayed := func(delay expr.Value) expr.Value { return curve(arrival.Add(delay)) }
	return d.integrate(d.from, left, delayed).Div(d.total), d.integrate(left, arrived, delayed).Div(d.total)
}
