package dcescan

import (
	"fmt"

	"github.com/vbimage/vbimage/internal/models/spgr/spgrscan"
	"github.com/vbimage/vbimage/internal/report/prose"
)

var account = prose.Account{
	Title: "DCE kinetics", Methods: methods, Last: []string{"sig0"},
	Meanings: map[string]string{
		"ktrans": "Volume transfer constant", "kep": "Efflux rate constant", "ve": "Interstitial volume fraction",
		"vp": "Plasma volume fraction", "fp": "Plasma flow", "ps": "Permeability–surface area product", "delay": "Bolus delay",
		"sig0": "Baseline signal", "t10": "T1 before contrast", "iauc": "Initial area under the curve", "peak": "Peak concentration",
		"ttp": "Time to peak", "lag": "Lag of the plasma", "aif_mask": "Voxels of the input function",
	},
}

const (
	tofts    = "Tofts PS, et al. J Magn Reson Imaging 1999;10:223."
	patlak   = "Patlak CS, Blasberg RG, Fenstermacher JD. J Cereb Blood Flow Metab 1983;3:1."
	sourbron = "Sourbron SP, Buckley DL. NMR Biomed 2013;26:1004."
	parker   = "Parker GJM, et al. Magn Reson Med 2006;56:993."
	orton    = "Orton MR, et al. Phys Med Biol 2008;53:1225."
	georgiou = "Georgiou L, et al. Magn Reson Med 2019;81:1955."
)

func methods(m *prose.Methods) {
	var model string
	switch kinetics := m.Text("kinetics"); kinetics {
	case "tofts":
		model = "The Tofts model " + m.Cite(tofts)
	case "etofts":
		model = "The extended Tofts model " + m.Cite(tofts)
	case "patlak":
		model = "The Patlak model " + m.Cite(patlak)
	case "plasma":
		model = "A model of plasma without any leak"
	case "none":
		model = "A model without enhancement"
	case "auto":
		model = "Each of four models (no enhancement, "
		if len(m.Run.Choices) > 4 { // results of version 0.1 have no fifth
			model = "Each of five models (no enhancement, plasma alone, "
		}
		model += "Patlak " + m.Cite(patlak) + ", Tofts and extended Tofts " + m.Cite(tofts) + ")"
	default:
		model = "The " + map[string]string{
			"uptake": "two-compartment uptake", "2cxm": "two-compartment exchange", "aath": "adiabatic tissue homogeneity",
		}[kinetics] + " model " + m.Cite(sourbron)
	}
	frames := fmt.Sprintf("%d frames", m.Run.Volumes)
	if m.Has("delt") {
		frames += " of " + m.Numbers("delt", 60) + " s"
	}
	if m.Text("input") == "conc" {
		m.Say("%s was fitted to %s of contrast agent concentration.", model, frames)
	} else {
		m.Say("%s was fitted to %s of spoiled gradient echo signal (flip angle %s°, TR %s ms, relaxivity %s /mM/s, T1 before contrast %s).",
			model, frames, m.Text("fa"), m.Numbers("tr", 1000), m.Text("r1"), m.Seconds("t10"))
	}
	if m.Text("kinetics") == "auto" {
		m.Say("Each voxel took the model with the highest free energy.")
	}
	blood := ", with a haematocrit of " + m.Text("aif-hct")
	population := func(reference string) string {
		return "a population curve " + m.Cite(reference) + " for a dose of " + m.Text("aif-dose") + " mmol/kg"
	}
	source := "the mean of a region of the image" + blood
	switch m.Text("aif") {
	case "conc":
		source = "a given plasma concentration curve"
	case "blood":
		source = "a given blood concentration curve" + blood
	case "signal":
		source = "a given blood signal curve" + blood
	case "auto":
		source = "found automatically in the image" + blood
	case "parker":
		source = population(parker) + blood
	case "georgiou":
		source = population(georgiou) + blood
	case "orton":
		source = population(orton)
	}
	if m.Has("aif") || m.Has("aif-mask") {
		m.Say("The arterial input function was %s.", source)
	}
	m.SayIf("plasma-lag", "Plasma was allowed to arrive up to 12 s late in voxels where that explained the curve as well as a small, fast leak.")
	m.SayIf("infer-delay", "Its delay was inferred in each voxel.")
	m.SayIf("infer-t10", "T1 was inferred around its stated value.")
	if m.Has("t10-var") && m.Text("t10-var") != "0" {
		m.Say("The variance of T1 was carried into the variances of the estimates.")
	}
	spgrscan.SayB1(m)
}
