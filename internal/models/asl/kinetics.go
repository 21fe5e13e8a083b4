package asl

import "github.com/vbimage/vbimage/internal/expr"

// bolus is labelled blood on its way to one compartment. Rates are 1/T1.
type bolus struct {
	labeling              Labeling
	arrival, slice        expr.Value
	tissueRate, bloodRate expr.Value
}

// tissue is the signal of Buxton's single compartment at time t of the first slice.
func (b bolus) tissue(flow expr.Value, t float64, duration expr.Value) expr.Value {
	g := flow.Graph()
	onset := b.arrival.Sub(b.slice) // arrival, on the first slice's clock
	// Splitting exp(−(t − from)/T) leaves one exponential that all the times share.
	decayed := func(from expr.Value) expr.Value { return from.Mul(b.tissueRate).Exp() }
	atTime := b.tissueRate.Times(-t).Exp()
	delivered := b.arrival.Mul(b.bloodRate).Neg().Exp().Times(2)

	if b.labeling == PASL {
		inflow := onset.From(t).Clamp(g.Const(0), duration)
		filled := inflow.Mul(inflow.Mul(b.tissueRate.Sub(b.bloodRate)).ExpRel(1))
		return flow.Mul(delivered.Mul(decayed(onset))).Mul(filled.Mul(atTime))
	}
	head := expr.If(onset.Below(t), decayed(onset).Mul(atTime), g.Const(1))
	tail := expr.If(onset.Less(duration.From(t)), decayed(onset).Mul(decayed(duration).Mul(atTime)), g.Const(1))
	return flow.Mul(delivered.Div(b.tissueRate)).Mul(tail.Sub(head))
}
