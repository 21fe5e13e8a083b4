package dce

import (
	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
)

// of is a parameter's value, if it is one of the kinetics. In the Tofts models, Ktrans stands for PS.
func (p perfusion) of(name string) expr.Value {
	switch name {
	case "fp":
		return p.fp
	case "ps", "ktrans":
		return p.ps
	case "ve":
		return p.ve
	case "vp":
		return p.vp
	case "kep":
		return p.ps.Div(p.ve)
	}
	return expr.Value{}
}

// addStart adds a further start for the kinetics.
func (t tissue) addStart(origin models.Origin, at perfusion) {
	values := models.Values{}
	for _, p := range t.Params {
		if value := at.of(p.Name); value.Exists() {
			values[p] = value
		}
	}
	t.Starts = append(t.Starts, models.Start{Origin: origin, Values: values})
}

// offerRestarts gives the further starts of kinetics with plasma and a leak. One curve can often be read
// in several ways, and in each of them some parameter has no effect, so that a fit cannot leave it.
func (t tissue) offerRestarts() {
	const (
		fastKep = 4 // per minute
		tinyVe  = 0.003
	)
	fitted := func(name string, otherwise float64) expr.Value {
		if p := t.Param(name); p != nil {
			return p.Value
		}
		return t.Const(otherwise)
	}
	vp, fp := fitted("vp", 0), fitted("fp", 1)
	split := func(share, kep float64) perfusion {
		ve := vp.Times(share)
		if t.Param("fp") == nil {
			return perfusion{ps: ve.Times(kep), ve: ve, vp: vp.Sub(ve)}
		}
		return perfusion{fp: fp.Times(1 + share), ps: fp.Times(share), ve: ve, vp: vp.Sub(ve)}
	}
	readings := []perfusion{
		// Tissue that exchanges faster than the frames follow can be fitted as plasma alone.
		split(0.8, fastKep), split(0.2, fastestKep),
		// A small interstitium fills so soon that it can be fitted as none.
		{fp: fp, ps: t.Const(tinyVe), ve: t.Const(tinyVe), vp: vp},
	}
	if t.Param("fp") != nil {
		// And plasma can be fitted as tissue that exchanges fast, or as a leak if it flows slowly.
		ps, ve := fitted("ps", 0), fitted("ve", typicalVe)
		for _, flow := range []expr.Value{fp, ps.Min(fp)} {
			readings = append(readings, perfusion{fp: flow, ps: t.Const(0), ve: t.Const(typicalVe), vp: vp.Add(ve)})
		}
	}
	for _, r := range readings {
		t.addStart(models.FromFit, r)
	}
}
