package dce

import (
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
	var sums expr.Gram
	for i, c := range o.conc {
		row := append(expr.Each(len(columns), func(j int) expr.Value { return columns[j][i] }), c)
		sums.Add(row)
	}
	n, total := len(columns), sums.Total()
	return total[:n].Factor(nil).Solve(total[n][:n])
}

func (o observed) patlak() (ktrans, vp expr.Value) {
	w := o.regress(o.area, o.level)
	return w[0], w[1]
}

type leakage struct{ ktrans, ve, vp expr.Value }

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
	// Where no washout is seen, or only noise, leave ve to its prior and take the plain uptake.
	ve := ktrans.Div(kep)
	sound := kep.Above(0).And(ve.Above(0.01))
	uptake, blood := o.patlak()
	if !extended {
		uptake = o.regress(o.area)[0]
	}
	return leakage{expr.If(sound, ktrans, uptake), expr.If(sound, ve, o.Const(typicalVe)), expr.If(sound, vp, blood)}
}

type perfusion struct{ fp, ps, ve, vp expr.Value }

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
	return perfusion{
		fp: expr.If(sound, fp, roughFp), ps: expr.If(sound, ps, rough.ktrans),
		ve: expr.If(sound, ve, rough.ve), vp: expr.If(sound, vp, roughVp),
	}
}
