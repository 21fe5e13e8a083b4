package aslscan

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/report/prose"
)

var account = prose.Account{
	Title: "ASL perfusion", Methods: methods, First: []string{"cbf", "cbfwm"},
	Meanings: map[string]string{
		"cbf": "Cerebral blood flow", "ftiss": "Perfusion, uncalibrated", "delttiss": "Arterial transit time",
		"cbfwm": "White matter blood flow", "fwm": "White matter perfusion, uncalibrated", "deltwm": "White matter transit time",
		"abv": "Arterial blood volume", "fblood": "Arterial signal", "deltblood": "Arrival time in arteries", "tau": "Bolus duration",
		"t1": "Tissue T1", "t1wm": "White matter T1", "t1b": "Blood T1", "mask": "Automatic mask", "brain": "Brain",
		"pvgm": "Grey matter fraction", "pvwm": "White matter fraction",
		"texch": "Exchange time", "phase": "Phase offset of the labelling", "offset": "Static signal", "m0": "M0 from the controls", "t1_controls": "T1 from the controls",
		"disp_sd": "Width of the dispersion", "disp_s": "Sharpness of the dispersion", "disp_p": "Most likely delay by dispersion",
	},
}

const (
	chappell2011 = "Chappell MA, et al. Magn Reson Med 2011;65:1173."
	buxton1998   = "Buxton RB, et al. Magn Reson Med 1998;40:383."
	alsop2015    = "Alsop DC, et al. Magn Reson Med 2015;73:102."
)

func methods(m *prose.Methods) {
	labeling := map[string]string{"pcasl": "pseudo-continuous", "casl": "continuous", "pasl": "pulsed"}[m.Text("labeling")]
	duration, delay, name := "label duration", "post-labelling delay", "pld"
	if m.Has("ti") {
		delay, name = "time from the start of labelling", "ti"
	}
	if labeling == "pulsed" {
		duration, delay = "bolus duration", "inversion time"
	}
	if m.Has("hadamard") {
		labeling, duration = "time-encoded "+labeling, "sub-bolus duration"
	}
	var model string
	if m.Text("curve") == "buxton" {
		model = "general kinetic model " + m.Cite(buxton1998) + ", with tissue T1 " + m.Seconds("t1") + " and"
	} else {
		model = "single-compartment consensus model " + m.Cite(alsop2015) + ", with"
	}
	m.Say("Perfusion was estimated from %s ASL (%s %s s, %s %s s) by the %s blood T1 %s.",
		labeling, duration, timing(m, "tau"), delay, timing(m, name), model, m.Seconds("t1b"))
	if m.Has("slicedt") && m.Text("slicedt") != "0" || m.Has("slice-times") || m.Has("slice-time-map") {
		m.Say("The delays were corrected for the time at which each slice was read.")
	}
	m.SayIf("arterial", "The model included an arterial component.")
	if kernel := map[string]string{"gamma": "gamma", "gauss": "Gaussian"}[m.Text("dispersion")]; kernel != "" {
		m.Say("The bolus was dispersed by a %s kernel, whose shape was inferred.", kernel)
	}
	switch m.Text("exchange") {
	case "simple":
		m.Say("The label was taken to keep the T1 of blood.")
	case "2cpt", "spa":
		m.Say("The label crossed from blood to tissue in an exchange time, which was inferred.")
	}
	if strings.Contains(m.Text("te"), ",") {
		m.Say("Over the echoes it decayed with a T2 of %s in blood and %s in tissue.", m.Seconds("t2b"), m.Seconds("t2"))
	}
	m.SayIf("fa", "The Look-Locker readout, with a flip angle of VALUE°, was allowed for as a steady loss of label.")
	if m.Has("phases") {
		m.Say("The phase of the labelling was inferred from a multiphase series.")
	}
	m.SayIf("infer-tau", "The bolus duration was inferred around its stated value.")
	m.SayIf("infer-t1", "Each T1 was inferred around its stated value.")
	if m.Has("pvgm") || m.Has("pvc") {
		m.Say("Grey and white matter were separated by partial volume correction %s.", m.Cite(chappell2011))
	}
	source := "voxel by voxel against M0"
	switch {
	case !m.Has("alpha"):
		m.Say("Without an M0, perfusion was left in signal units.")
		return
	case m.Has("m0-blood"):
		source = "against a given M0 of blood"
	case m.Has("m0-region"):
		source = "against the M0 of a reference region of " + strings.ToUpper(m.Text("m0-region-tissue"))
	case m.Has("m0") && !m.IsMap("m0"):
		source = "against a single value of M0"
	}
	m.Say("Blood flow was calibrated %s, with a labelling efficiency of %s and a partition coefficient of %s ml/g.", source, m.Numbers("alpha", 1), m.Text("lambda"))
	m.SayIf("m0-tr", "M0 was corrected for incomplete recovery in a TR of VALUE s.")
	if m.Text("m0-smooth") != "0" {
		m.SayIf("m0-smooth", "M0 was smoothed with a FWHM of VALUE mm.")
	}
}

// timing lists the distinct times of an ASL option. A sidecar gives one even to the volumes of M0.
func timing(m *prose.Methods, name string) string {
	items, calibration := strings.Split(m.Text(name), ", "), strings.Split(m.Text("m0-volumes"), ", ")
	var times []string
	for t, item := range items {
		unlabelled := item == "0" && len(items) == m.Run.Volumes && slices.Contains(calibration, fmt.Sprint(t+1))
		if !unlabelled && !slices.Contains(times, item) {
			times = append(times, item)
		}
	}
	return strings.Join(times, ", ")
}
