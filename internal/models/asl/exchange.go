package asl

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
)

// Exchange is what becomes of the label in the voxel.
type Exchange string

// The models of exchange.
const (
	WellMixed       Exchange = "mix"    // it is in tissue at once, and washes out
	InBlood         Exchange = "simple" // it keeps the T1 of blood, and stays
	TwoCompartments Exchange = "2cpt"   // it crosses from blood to tissue at a rate, and stays
	SinglePass      Exchange = "spa"    // likewise, but what has not crossed leaves at the end of the capillary
)

// Leaks reports whether the model has an exchange time.
func (e Exchange) Leaks() bool { return e == TwoCompartments || e == SinglePass }

func (e Exchange) addRate(m *models.Model) expr.Value {
	if !e.Leaks() {
		return expr.Value{}
	}
	return m.Add("texch", "s", models.Param{Transform: models.Log, Prior: m.Normal(0.3, 0.3), Lower: m.Const(0.005), Upper: m.Const(5)}).Inverse()
}

// curve is the signal of a flow that arrives at some time.
type curve func(flow, arrival expr.Value, at Timing, duration expr.Value) expr.Value

// decayed is what an echo time leaves.
func decayed(echo, t2 float64) float64 {
	if echo == 0 {
		return 1
	}
	return math.Exp(-echo / t2)
}

// residue is the curve of a tissue that relaxes at a rate.
func (b builder) residue(rate expr.Value, washout float64) curve {
	rate, blood := rate.Plus(b.Readout.loss()), b.bloodRate.Plus(b.Readout.lossInVoxel())
	one := func(rate expr.Value, t2 float64) curve {
		return func(flow, arrival expr.Value, at Timing, duration expr.Value) expr.Value {
			return b.tissue(flow, arrival, rate, at.Time, duration).Times(decayed(at.Echo, t2))
		}
	}
	switch {
	case b.Exchange == InBlood:
		return one(blood, b.T2b)
	case !b.Exchange.Leaks():
		return one(rate.Plus(washout), b.T2)
	}
	return func(flow, arrival expr.Value, at Timing, duration expr.Value) expr.Value {
		// since is the label that has been in the voxel for over some time, and has relaxed at a rate from then on.
		since := func(time float64, rate expr.Value) expr.Value {
			return b.tissue(flow, arrival.Plus(time), rate, at.Time, duration).Times(math.Exp(-time * b.Readout.lossInVoxel()))
		}
		both := func(time float64) expr.Value {
			inBlood := since(time, blood.Add(b.leak))
			gap := blood.Add(b.leak).Sub(rate) // the two exponentials cancel where it is 0
			gap = expr.If(gap.Abs().Below(0.01), b.Const(0.01), gap)
			inTissue := since(time, blood.Add(b.leak).Sub(gap)).Sub(inBlood).Mul(b.leak).Div(gap)
			return inBlood.Mul(b.crossing(at.Echo)).Add(inTissue.Times(decayed(at.Echo, b.T2)))
		}
		signal := both(b.Transit)
		if b.Exchange == SinglePass {
			signal = signal.Sub(both(b.Transit + b.Capillary).Mul(b.leak.Times(-b.Capillary).Exp()))
		}
		if b.EchoAsFabber && b.Transit > 0 {
			share := min(at.Echo/b.Transit, 1)
			seen := b.crossing(at.Echo).Times(share).Plus((1 - share) * decayed(at.Echo, b.T2b))
			return signal.Add(since(0, blood).Sub(since(b.Transit, blood)).Mul(seen))
		}
		// Label in the arterioles begins to cross when it leaves them, which may be during the echo time.
		const parts = 4
		for k := 0.0; k < parts && b.Transit > 0; k++ {
			wait := min(b.Transit*(1-(k+0.5)/parts), at.Echo)
			waiting := since(b.Transit*k/parts, blood).Sub(since(b.Transit*(k+1)/parts, blood))
			signal = signal.Add(waiting.Mul(b.crossing(at.Echo - wait)).Times(decayed(wait, b.T2b)))
		}
		return signal
	}
}

// crossing is the signal of label that is in a capillary when it is excited, and goes on crossing until an echo.
func (b builder) crossing(echo float64) expr.Value {
	if echo == 0 {
		return b.Const(1)
	}
	if b.EchoAsFabber {
		stayed := b.leak.Times(-echo).Exp()
		return stayed.Times(decayed(echo, b.T2b)).Add(stayed.From(1).Times(decayed(echo, b.T2)))
	}
	faster := b.leak.Plus(1/b.T2b - 1/b.T2).Times(-echo)
	return faster.Exp().Add(b.leak.Times(echo).Mul(faster.ExpRel(1))).Times(decayed(echo, b.T2))
}
