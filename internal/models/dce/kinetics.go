package dce

import (
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
)

// Kinetics names a model of the tissue.
type Kinetics string

// The kinetics.
const (
	Tofts         Kinetics = "tofts"
	ExtendedTofts Kinetics = "etofts"
	Patlak        Kinetics = "patlak"
	Uptake        Kinetics = "uptake"
	Exchange      Kinetics = "2cxm"
	AATH          Kinetics = "aath"
	PlasmaOnly    Kinetics = "plasma" // vessels that do not leak
	None          Kinetics = "none"   // no enhancement
	Auto          Kinetics = "auto"
)

// nested are the kinetics that Auto chooses from, in the order of their numbers: extended Tofts, and
// each of its limits.
var nested = []Kinetics{None, Patlak, Tofts, ExtendedTofts, PlasmaOnly}

const (
	perMinute = "1/min"
	typicalVe = 0.2
)

// tissue is what a kinetic model is built from.
type tissue struct {
	*models.Model
	plasma
	later func(by expr.Value) plasma // the same input, delayed further
	seen  observed

	inferKep bool
	vessels  vessels
}

// A parameter has the same prior in all kinetics, so that their free energies can be compared.
//
// Rates that can truly be 0 are fitted as they are. A volume that divides a rate is fitted as a log:
// near 0 it would make the rate meaningless, and a voxel without enhancement could get any Ktrans.

func (t tissue) rate(name string, guess expr.Value) expr.Value {
	return t.AddGuessed(name, perMinute, guess, models.Param{Prior: t.Normal(0, 1), Lower: t.Const(0), Upper: t.Const(30)})
}

func (t tissue) plasmaFraction(guess expr.Value) expr.Value {
	return t.AddGuessed("vp", "", guess, models.Param{Prior: t.Normal(0, 0.5), Lower: t.Const(0), Upper: t.Const(1)})
}

func (t tissue) positive(name, unit string, Median, logSD, upper float64, guess expr.Value) expr.Value {
	return t.AddGuessed(name, unit, guess, models.Param{
		Transform: models.Log, Prior: t.Normal(Median, Median*logSD), Lower: t.Const(1e-5), Upper: t.Const(upper),
	})
}

func (t tissue) interstitium(guess expr.Value) expr.Value {
	return t.positive("ve", "", typicalVe, 1.5, 1, guess)
}

// capillary adds the parameters of the kinetics that resolve flow.
func (t tissue) capillary(guess perfusion, withVe bool) (p perfusion) {
	p.fp, p.ps = t.positive("fp", perMinute, 0.3, 2, 100, guess.fp), t.rate("ps", guess.ps)
	if withVe {
		p.ve = t.interstitium(guess.ve)
	}
	p.vp = t.positive("vp", "", 0.05, 2, 1, guess.vp)
	t.offerRestarts()
	return p
}

func (t tissue) derive(name string, value expr.Value) {
	t.Derived = append(t.Derived, models.Quantity{Name: name, Unit: perMinute, Value: value})
}

func sum(parts ...mixture) []expr.Value { return slices.Concat(parts...).values() }

// concentration adds the parameters of a kinetic model, and gives its curve in mM.
func (t tissue) concentration(kinetics Kinetics) []expr.Value {
	switch kinetics {
	case None:
		return sum(t.level.times(t.Const(0)))
	case PlasmaOnly:
		_, blood := t.seen.patlak()
		return sum(t.level.times(t.plasmaFraction(blood)))
	case Patlak:
		ktrans := t.Add("ktrans", perMinute, models.Param{Prior: t.Normal(0, 1)})
		vp := t.Add("vp", "", models.Param{Prior: t.Normal(0, 0.5)})
		uptake, blood := t.seen.patlak()
		t.Starts.Set(models.FromData, ktrans, uptake)
		t.Starts.Set(models.FromData, vp, blood)
		return sum(mixture{{ktrans.Value, t.seen.area}, {vp.Value, t.level.values()}})
	case Uptake:
		return t.uptake()
	case Exchange:
		return t.exchange()
	case AATH:
		return t.aath()
	default:
		return t.tofts(kinetics == ExtendedTofts)
	}
}

func (t tissue) tofts(extended bool) []expr.Value {
	guess := t.seen.tofts(extended).slowed(t.vessels.noFastLeak)
	ktrans, vp := t.rate("ktrans", guess.ktrans), t.Const(0)
	var kep expr.Value
	if t.inferKep {
		kep = t.positive("kep", perMinute, 0.5, 2, 100, guess.ktrans.AtLeast(0.01).Div(guess.ve))
		p := t.Param("kep")
		p.Upper = expr.If(t.vessels.noFastLeak, t.Const(slowKep), p.Upper)
		t.Derived = append(t.Derived, models.Quantity{Name: "ve", Value: ktrans.Div(kep)})
	} else {
		ve := t.interstitium(guess.ve)
		kep = ktrans.Div(expr.If(t.vessels.noFastLeak, ve.Max(ktrans.Times(1/slowKep)), ve)).Intermediate()
		t.derive("kep", kep)
	}
	if extended {
		vp = t.plasmaFraction(guess.vp)
		t.offerRestarts()
	} else {
		// Without plasma, a fit that ends at the limit is still imitating a vessel.
		t.Implausible = t.vessels.noFastLeak.And(kep.Above(0.95 * slowKep))
		fast := t.seen.fastExchange(guess)
		t.addStart(models.FromData, perfusion{ps: fast.ktrans, ve: fast.ve})
	}
	return sum(t.convolve(kep).times(ktrans), t.level.times(vp))
}

func (t tissue) uptake() []expr.Value {
	p := t.capillary(t.seen.perfusion(false), false)
	outflow := p.fp.Add(p.ps)
	ktrans := p.fp.Mul(p.ps).Div(outflow)
	t.derive("ktrans", ktrans)
	return sum(t.convolve(outflow.Div(p.vp).Intermediate()).times(p.fp.Square().Div(outflow)), t.convolve(t.Const(0)).times(ktrans))
}

func (t tissue) exchange() []expr.Value {
	p := t.capillary(t.seen.perfusion(true), true)
	t.derive("ktrans", p.fp.Mul(p.ps).Div(p.fp.Add(p.ps)))
	// The two rates are the eigenvalues of the compartment equations, in forms that do not cancel.
	washout, leak, back := p.fp.Div(p.vp), p.ps.Div(p.vp), p.ps.Div(p.ve)
	gap := washout.Add(leak).Sub(back).Square().Add(leak.Mul(back).Times(4)).Sqrt()
	fast := washout.Add(leak).Add(back).Add(gap).Times(0.5).Intermediate()
	slow := washout.Mul(back).Div(fast).Intermediate()
	slowPart := fast.Sub(washout).Div(gap)
	return sum(t.convolve(fast).times(p.fp.Mul(slowPart.From(1))), t.convolve(slow).times(p.fp.Mul(slowPart)))
}

func (t tissue) aath() []expr.Value {
	p := t.capillary(t.seen.perfusion(true), true)
	ktrans := p.ps.Mul(p.ps.Div(p.fp).Neg().ExpRel(1))
	kep := ktrans.Div(p.ve).Intermediate()
	t.derive("ktrans", ktrans)
	t.derive("kep", kep)
	venous := t.later(p.vp.Div(p.fp))
	// The exchange model's regression is the steadier in noise, but can lead to the wrong transit time.
	t.addStart(models.FromData, t.seen.plugFlow(t.later))
	return sum(mixture{{p.fp, t.seen.inTransit(venous)}}, venous.convolve(kep).times(ktrans))
}
