package asl

import "github.com/vbimage/vbimage/internal/expr"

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
