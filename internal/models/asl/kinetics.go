package asl

import (
	"gonum.org/v1/gonum/integrate/quad"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
)

// bolus is labelled blood on its way to a voxel. Rates are 1/T1, and t is the time of the first slice.
type bolus struct {
	pulsed           bool
	slice, bloodRate expr.Value
}

// survived is the difference signal of blood whose label has decayed for some time.
func (b bolus) survived(time expr.Value) expr.Value {
	return time.Mul(b.bloodRate).Neg().Exp().Times(2)
}

// tissue is the signal of Buxton's single compartment.
func (b bolus) tissue(flow, arrival, rate expr.Value, t float64, duration expr.Value) expr.Value {
	g := flow.Graph()
	onset := arrival.Sub(b.slice) // arrival, on the first slice's clock
	// Splitting exp(−(t − onset)/T) leaves one exponential that all the times share.
	early, atTime := onset.Mul(rate).Exp(), rate.Times(-t).Exp()
	if b.pulsed {
		inflow := onset.From(t).Clamp(g.Const(0), duration)
		filled := inflow.Mul(inflow.Mul(rate.Sub(b.bloodRate)).ExpRel(1))
		return flow.Mul(b.survived(arrival).Mul(early)).Mul(filled.Mul(atTime))
	}
	// Each exponential is 1 until its end of the bolus arrives.
	head := early.Mul(atTime).AtMost(1)
	tail := early.Mul(duration.Mul(rate).Exp().Mul(atTime)).AtMost(1)
	return flow.Mul(b.survived(arrival).Div(rate)).Mul(tail.Sub(head))
}

// consensus is the signal of unit flow if all the label has arrived, and decays as it does in blood
// (Alsop et al., MRM 73:102, 2015).
func (b bolus) consensus(t float64, duration expr.Value) expr.Value {
	if b.pulsed {
		return b.survived(b.slice.Plus(t)).Mul(duration)
	}
	return b.survived(b.slice.Plus(t).Sub(duration)).Mul(duration.Mul(b.bloodRate).Neg().ExpRel(1)).Mul(duration)
}

// blood is the signal of a unit volume of an artery while the bolus is in it.
func (b bolus) blood(arrival expr.Value, t float64) expr.Value {
	if b.pulsed {
		return b.survived(b.slice.Plus(t))
	}
	return b.survived(arrival)
}

// edge is the time, in seconds, over which the arterial bolus rises and falls. Sharp edges would give
// its arrival time no gradient.
const edge = 0.2

// present is 1 while the bolus is in the artery, and 0 before and after.
func (b bolus) present(arrival expr.Value, t float64, duration expr.Value) expr.Value {
	since := b.slice.Sub(arrival).Times(1 / edge)
	passed := func(lag expr.Value) expr.Value {
		x := since.Add(lag.From(t).Times(1 / edge).Plus(0.5)).AtLeast(0).AtMost(1)
		return x.Square().Mul(x.Times(2).From(3))
	}
	return passed(arrival.Graph().Const(0)).Sub(passed(duration))
}

// dispersion delays each part of the bolus further, by a time that has a gamma distribution with
// sharpness s and mode p (Chappell et al., MRM 69:563, 2013).
type dispersion struct {
	sharpness, power expr.Value // the density goes as (su)^power·exp(−su)
	reach            expr.Value // the delay beyond which it is negligible
	total            expr.Value
}

func newDispersion(m *models.Model) *dispersion {
	s := m.Add("disp_s", "1/s", models.Param{Transform: models.Log, Prior: m.Normal(7.4, 7.4), Lower: m.Const(1), Upper: m.Const(40)})
	p := m.Add("disp_p", "s", models.Param{Transform: models.Log, Prior: m.Normal(0.1, 0.1), Lower: m.Const(0.002), Upper: m.Const(0.5)})
	d := &dispersion{sharpness: s.Value, power: s.Mul(p.Value)}
	// Within the bounds, under 1e-5 of the density lies beyond su = tailSlope·power + tailStart.
	const tailSlope, tailStart = 2.2, 14
	d.reach = d.power.Times(tailSlope).Plus(tailStart).Div(s.Value)
	d.total = d.integrate(m.Const(0), d.reach, func(expr.Value) expr.Value { return m.Const(1) })
	return d
}

// integrate is Gauss-Legendre quadrature of the density times f. Its nodes are squared, which
// smooths the root at a delay of 0.
func (d *dispersion) integrate(from, to expr.Value, f func(delay expr.Value) expr.Value) expr.Value {
	const nodes = 18
	var x, weight [nodes]float64
	quad.Legendre{}.FixedLocations(x[:], weight[:], 0, 1)
	width := to.Sub(from)
	return width.Mul(from.Graph().Sum(expr.Each(nodes, func(i int) expr.Value {
		delay := from.Add(width.Times(x[i] * x[i]))
		z := delay.Mul(d.sharpness)
		return z.Plus(1e-30).Log().Mul(d.power).Sub(z).Exp().Mul(f(delay)).Times(2 * x[i] * weight[i])
	})))
}

// average is the mean of a curve at time t over the dispersed arrival times. It comes in two parts,
// in each of which the curve is smooth: that of blood which has passed, and of blood which is passing.
func (d *dispersion) average(curve func(arrival expr.Value) expr.Value, arrival, t, duration expr.Value) (passed, passing expr.Value) {
	zero := arrival.Graph().Const(0)
	arrived, left := t.Sub(arrival).Clamp(zero, d.reach), t.Sub(arrival).Sub(duration).Clamp(zero, d.reach)
	delayed := func(delay expr.Value) expr.Value { return curve(arrival.Add(delay)) }
	return d.integrate(zero, left, delayed).Div(d.total), d.integrate(left, arrived, delayed).Div(d.total)
}
