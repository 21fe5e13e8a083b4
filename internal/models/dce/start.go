package dce

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
)

// observed is a voxel's concentration beside the input function. Integrating the compartment
// equations makes them linear in the measured curves, so a regression starts each fit close to its
// optimum (Murase, MRM 51:858, 2004; Flouri et al., MRM 76:998, 2016).
type observed struct {
	*expr.Graph
	frames      []float64
	conc        []expr.Value
	level, area []expr.Value // the plasma curve and its integral
}

func (o observed) integral(curve []expr.Value) []expr.Value {
	sums := []expr.Value{o.Const(0)}
	for i, h := range steps(o.frames) {
		sums = append(sums, sums[i].Add(curve[i].Add(curve[i+1]).Times(h/2)))
	}
	return sums
}

// regress gives the least-squares weights of the columns for the concentration.
func (o observed) regress(columns ...[]expr.Value) []expr.Value {
	weights, _ := o.explain(columns...)
	return weights
}

// explain gives those weights, and the sum of squares that they account for.
func (o observed) explain(columns ...[]expr.Value) (weights []expr.Value, explained expr.Value) {
	var sums expr.Gram
	for i, c := range o.conc {
		row := append(expr.Each(len(columns), func(j int) expr.Value { return columns[j][i] }), c)
		sums.Add(row)
	}
	n, total := len(columns), sums.Total()
	weights = total[:n].Factor(nil).Solve(total[n][:n])
	return weights, o.Dot(weights, total[n][:n])
}

func (o observed) patlak() (ktrans, vp expr.Value) {
	w := o.regress(o.area, o.level)
	return w[0], w[1]
}

type leakage struct{ ktrans, ve, vp expr.Value }

// slowed takes a fast leak for plasma where the condition holds.
func (l leakage) slowed(condition expr.Value) leakage {
	g, fast := condition.Graph(), condition.And(l.ve.Times(slowKep).Less(l.ktrans))
	return leakage{expr.If(fast, g.Const(0), l.ktrans), expr.If(fast, g.Const(typicalVe), l.ve), expr.If(fast, l.vp.Add(l.ve), l.vp)}
}

const (
	smallVe    = 0.01 // noise alone often gives less, and such a ve would allow any Ktrans
	fastestKep = 20   // per minute: about the most that frames of a few seconds resolve
)

// enhances is the condition that the input function explains more of the curve than chance would. The
// constant allows for the error of the baseline, which all frames share.
func (o observed) enhances() expr.Value {
	const clearGain = 14 // noise variances: χ² with two degrees of freedom passes it once in a thousand
	constant := slices.Repeat([]expr.Value{o.Const(1)}, len(o.conc))
	_, flat := o.explain(constant)
	_, explained := o.explain(constant, o.level, o.area)
	return o.Dot(o.conc, o.conc).Sub(explained).Times(clearGain / float64(len(o.conc))).Less(explained.Sub(flat))
}

// tofts solves C = (Ktrans + kep·vp)·∫ca − kep·∫C + vp·ca.
func (o observed) tofts(extended bool) leakage {
	columns, vp := [][]expr.Value{o.area, o.integral(o.conc)}, o.Const(0)
	if extended {
		columns = append(columns, o.level)
	}
	w := o.regress(columns...)
	if extended {
		vp = w[2]
	}
	kep := w[1].Neg()
	ktrans := w[0].Sub(kep.Mul(vp))
	ve := ktrans.Div(kep)

	// Where no washout is seen, or only noise, leave ve to its prior and take the plain uptake.
	plain := o.regress(slices.Delete(columns, 1, 2)...)
	blood := o.Const(0)
	if extended {
		blood = plain[1]
	}
	sound := kep.Above(0).And(ve.Above(0)).And(ve.Above(smallVe).Or(o.enhances()))
	other := leakage{plain[0], o.Const(typicalVe), blood}
	if !extended {
		fast := o.fastExchange(other)
		other.ktrans, other.ve = expr.If(fast.ve.Finite(), fast.ktrans, other.ktrans), expr.If(fast.ve.Finite(), fast.ve, other.ve)
	}
	return leakage{expr.If(sound, ktrans, other.ktrans), expr.If(sound, ve, other.ve), expr.If(sound, vp, other.vp)}
}

// fastExchange is another guess for Tofts' model, where a curve is more like plasma than like uptake and
// the first guess has a slow washout. Elsewhere it is NaN.
func (o observed) fastExchange(first leakage) leakage {
	const unhurried = 2 // per minute
	w, asPlasma := o.explain(o.level)
	_, asUptake := o.explain(o.area)
	wanted := w[0].Above(0).And(asUptake.Less(asPlasma)).And(o.enhances()).And(first.ktrans.Less(first.ve.Times(unhurried)))
	ve := expr.If(wanted, w[0], o.Const(math.NaN()))
	return leakage{ktrans: ve.Times(fastestKep), ve: ve}
}

type perfusion struct{ fp, ps, ve, vp expr.Value }

// unless is p, but other where the condition holds.
func (p perfusion) unless(condition expr.Value, other perfusion) perfusion {
	return perfusion{
		fp: expr.If(condition, other.fp, p.fp), ps: expr.If(condition, other.ps, p.ps),
		ve: expr.If(condition, other.ve, p.ve), vp: expr.If(condition, other.vp, p.vp),
	}
}

// perfusion solves C = Fp·∫ca + γ·∬ca − β·∫C − α·∬C, where α and β are the product and the sum of
// the two rates. Without backflux α is 0.
func (o observed) perfusion(backflux bool) perfusion {
	once := o.integral(o.conc)
	columns, alpha := [][]expr.Value{o.area, o.integral(o.area), once}, o.Const(0)
	if backflux {
		columns = append(columns, o.integral(once))
	}
	w := o.regress(columns...)
	if backflux {
		alpha = w[3].Neg()
	}
	fp, beta := w[0], w[2].Neg()
	washout := beta.Sub(w[1].Div(fp))
	vp, back := fp.Div(washout), alpha.Div(washout)
	ps := beta.Sub(back).Sub(washout).Mul(vp)
	ve := ps.Div(back)

	// Noise can make the solution unphysical. Extended Tofts with a typical transit time is steadier.
	const transit = 0.15
	rough := o.tofts(true)
	roughVp := rough.vp.AtLeast(0.01)
	roughFp := roughVp.Times(1 / transit).Max(rough.ktrans.Times(2))
	needed := []expr.Value{fp, washout, vp.From(1)}
	if backflux {
		needed = append(needed, ps, back)
	}
	sound := needed[0].Above(0)
	for _, x := range needed[1:] {
		sound = sound.And(x.Above(0))
	}
	return perfusion{roughFp, rough.ktrans, rough.ve, roughVp}.unless(sound, perfusion{fp, ps, ve, vp})
}

// inTransit is the integral of the plasma that has come in and not yet left.
func (o observed) inTransit(venous plasma) []expr.Value {
	left := venous.convolve(o.Const(0)).values()
	return expr.Each(len(left), func(i int) expr.Value { return o.area[i].Sub(left[i]) })
}

// plugFlow searches the transit time Tc of AATH, whose misfit has several minima. With B the plasma
// in transit, it solves C = (Fp − Ktrans)·B + Ktrans·∫ca − kep·∫C + kep·Fp·∫B.
func (o observed) plugFlow(later func(by expr.Value) plasma) perfusion {
	zero, most, once := o.Const(0), o.Const(math.Inf(-1)), o.integral(o.conc)
	best := perfusion{zero, zero, zero, zero}
	for _, transit := range []float64{0.05, 0.1, 0.17, 0.27, 0.4, 0.6, 0.9} {
		inside := o.inTransit(later(o.Const(transit)))
		w, explained := o.explain(inside, o.area, once, o.integral(inside))
		fp, ktrans, kep := w[0].Add(w[1]), w[1].AtLeast(1e-3), w[2].Neg()
		take := most.Less(explained).And(fp.Above(0))
		most, best = expr.If(take, explained, most), best.unless(take, perfusion{
			fp: fp, ps: ktrans.Div(fp).AtMost(0.9).From(1).Log().Mul(fp).Neg(),
			ve: expr.If(kep.Above(0), ktrans.Div(kep), o.Const(typicalVe)), vp: fp.Times(transit),
		})
	}
	return best
}
