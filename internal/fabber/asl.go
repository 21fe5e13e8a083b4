package fabber

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/nifti"
)

// inclusion is how a part of aslrest enters. What is included is a parameter, which is held at its
// prior mean unless it is also inferred.
type inclusion struct{ included, inferred bool }

// inclusion reads --incPART and --inferPART. For some parts the second implies the first.
func (t *translator) inclusion(part string, implied bool) inclusion {
	included, inferred := t.on("inc"+part), t.on("infer"+part)
	if inferred && !included && !implied {
		t.note("--infer%s: no effect without --inc%[1]s, here or in Fabber", part)
		inferred = false
	}
	return inclusion{included || inferred, inferred}
}

// component is a source of signal.
type component struct {
	inclusion
	flow, arrival string
	bat, batSD    float64
	modelled      bool // the native model has it, if only with a flow of 0
}

func (t *translator) asl() {
	t.Args = append(t.Args, "--model=asl", "--sidecar=none", "--curve=buxton")
	tissue, artery, duration := t.inclusion("tiss", false), t.inclusion("art", true), t.inclusion("tau", true)
	correct := t.on("pvcorr")
	volumes := t.on("incpve") || correct
	white := inclusion{t.on("incwm") || volumes, correct}
	if !tissue.included && (white.included || !artery.included) {
		t.fail(fault.New("aslrest has no tissue").Hint("give --inctiss and --infertiss, or --inferart alone"))
	}
	extras := t.on("save-model-extras")
	if extras {
		t.emit("save", "aif")
	}
	t.emit("arterial", artery.included || extras)
	if !white.included {
		t.unread("batwm")
	}
	if !artery.included && !extras {
		t.unread("batart", "batartsd", "ardoff")
	}
	bat, sd := t.number("bat", 0.7), t.aslSD("batsd", 0.316)
	t.addComponents([]component{
		{tissue, "ftiss", "delttiss", bat, sd, true},
		{white, "fwm", "deltwm", t.number("batwm", bat+0.3), sd, white.included},
		{artery, "fblood", "deltblood", t.number("batart", bat-0.3), t.aslSD("batartsd", sd), artery.included || extras},
	})
	if tau := t.aslTiming(duration.included); duration.included {
		t.emit("infer-tau", true)
		t.include(duration, "tau", tau, 0.1)
	} else {
		t.unread("septau")
	}
	t.relaxation(tissue.included, white.included)
	t.partialVolumes(white, volumes)
	t.dispersion()
	t.waterExchange()
	t.emit("positive-flow", t.text("positive-flow", "true"))
	if angle := t.number("FA", 0); angle != 0 {
		t.emit("fa", angle)
		t.emit("look-locker-form", "fabber")
	}
	t.staticTissue()
	t.onlyDefault("aif-leadscale", 0.01)
	t.dismiss("there is one method of convolution", "forceconv", "conv-delta")
}

func (t *translator) include(part inclusion, name string, mean, variance float64) *param {
	if !part.inferred {
		variance = heldVariance
	}
	return t.add(name, mean, variance)
}

func (t *translator) addComponents(components []component) {
	ard, arrival := !t.on("ardoff"), t.inclusion("bat", false)
	for _, c := range components {
		if c.included {
			p := t.include(c.inclusion, c.flow, 0, vague)
			p.gain = ampleGain
			if c.flow == "fblood" && c.inferred && ard {
				p.kind = 'A'
			}
		} else if c.modelled {
			t.fix(c.flow, 0)
		}
	}
	for _, c := range components {
		if c.included && arrival.included {
			t.include(inclusion{true, c.inferred && arrival.inferred}, c.arrival, c.bat, c.batSD*c.batSD).clamped = true
		} else if c.modelled {
			t.fix(c.arrival, max(c.bat, 0))
		}
	}
}

// aslSD reads a standard deviation, which only enters Fabber's priors as its square.
func (t *translator) aslSD(key string, fallback float64) float64 {
	sd := math.Abs(t.number(key, fallback))
	if sd == 0 {
		t.fail(fault.New("--%s is 0", key).Hint("to hold arrival times fixed, leave out --inferbat"))
	}
	return sd
}

func (t *translator) relaxation(tissue, white bool) {
	usual := 0.9
	if white {
		usual = 0.98
	}
	part, lambda := t.inclusion("t1", true), t.number("lambda", usual)
	if t.values["exch"] == "simple" && !part.included {
		t.unread("t1")
	}
	t1, t1b := t.number("t1", 1.3), t.number("t1b", 1.65)
	t.emit("lambda", lambda)
	t.emit("infer-t1", part.included)
	add := func(name, native string, value float64, listed bool) {
		t.emit(native, value)
		if part.included && listed {
			t.include(part, name, value, 0.01).native = native
		} else if part.included {
			t.fix(native, value)
		}
	}
	add("T_1", "t1", t1, tissue)
	if white {
		add("T_1wm", "t1wm", t.number("t1wm", 1.1), true)
		t.emit("lambdawm", t.number("lambdawm", 0.82))
	}
	add("T_1b", "t1b", t1b, true)
	t.unread("t1wm", "lambdawm")
}

// partialVolumes are those of pure grey matter, unless their priors say otherwise.
func (t *translator) partialVolumes(white inclusion, listed bool) {
	if listed {
		t.emit("save", "pvgm,pvwm")
		t.add("pvgm", 1, heldVariance).role = known
		t.add("pvwm", 0, heldVariance).role = known
	} else if white.included {
		t.Args = append(t.Args, "--pvgm=1", "--pvwm=0")
	}
	if white.inferred && !t.has("param-spatial-priors") && !slices.ContainsFunc(t.keys(), func(key string) bool { return t.values[key] == "pvwm" }) {
		t.note("--pvcorr: without an image prior for pvwm there is no white matter, here or in Fabber")
	}
}

// dispersion's parameters are the logarithms: of a gamma kernel's sharpness s and of s times its mode, or of a Gaussian's SD.
func (t *translator) dispersion() {
	switch t.choice("disp", "none", "gamma", "gauss") {
	case "none":
		t.unread("inferdisp", "sepdisp")
		return
	case "gauss":
		t.emit("dispersion", "gauss")
		p := t.include(inclusion{true, t.on("inferdisp")}, "disp1", t.number("disp_prior_mean_1", -1.6), 1)
		p.native, p.role = "disp_sd", logged
		return
	}
	t.emit("dispersion", "gamma")
	t.note("--disp=gamma: blood goes on relaxing while it disperses, which Fabber leaves out for --casl; see docs/fabber.md")
	part := inclusion{true, t.on("inferdisp")}
	var previous *param
	for i, native := range []string{"disp_s", "disp_p"} {
		p := t.include(part, fmt.Sprint("disp", i+1), t.number(fmt.Sprint("disp_prior_mean_", i+1), []float64{2, -0.3}[i]), 1)
		p.native, p.role, p.times, previous = native, logged, previous, p
	}
}

// waterExchange has a rate where the native model has a time: kw, or PS over the volume of blood.
func (t *translator) waterExchange() {
	kind, part := t.choice("exch", "mix", "simple", "2cpt", "spa"), inclusion{true, t.on("inferexch")}
	t.emit("exchange", kind)
	rate := func(mean, variance, volume float64) {
		p := t.include(part, "exch1", mean, variance)
		p.native, p.role, p.numerator = "texch", inverted, volume
	}
	switch kind {
	case "2cpt":
		t.choice("2cpt-solution", "slow")
		rate(0.8, 0.1, 1)
	case "spa":
		const volume, capillaryTime = 0.03, 2
		rate(0.02, 1e3, volume)
		t.add("exch2", volume, heldVariance).role = constant
		t.add("exch3", capillaryTime, heldVariance).role = constant
		t.emit("capillary-time", capillaryTime)
		t.note("--exch=spa: the volume of blood and the time in the capillaries are held")
	}
}

// staticTissue is removed by the subtraction, and then found from the mean of the series.
func (t *translator) staticTissue() {
	raw := t.noiseGain != 0
	if !raw {
		return // its options are left over, and so refused
	}
	if t.inclusion("stattiss", false).included {
		t.emit("save", "control")
		p := t.add("stattiss", 0, vague)
		p.native, p.role = "control", measured
	}
	t.note("control minus label is fitted, so modelfit, residuals and the noise are those of the differences")
}

// aslTiming returns the bolus duration, if there is one for all delays.
func (t *translator) aslTiming(tauIsParameter bool) (tau float64) {
	continuous, labeling := t.on("casl"), "pasl"
	if continuous {
		labeling = "pcasl"
	}
	t.emit("labeling", labeling)
	tis, plds, taus := t.numbers("ti"), t.numbers("pld"), t.numbers("tau")
	if tis == nil && plds == nil && t.has("tiimg") {
		path := t.text("tiimg", "")
		t.emit("ti-map", path)
		var err error
		if tis, err = typicalTimes(path); err != nil {
			t.fail(fmt.Errorf("--tiimg: %w", err))
		}
	}
	t.unread("tiimg")
	if tauIsParameter && len(taus) > 1 {
		t.fail(fault.New("--inctau and --infertau need one duration for all delays").Hint("give --tau"))
	}
	// Fabber's default bolus outlasts every measurement. So does the longest that vbimage takes.
	const endless, longest = 1000, 6
	if times := slices.Concat(tis, plds); (taus == nil || slices.Equal(taus, []float64{endless})) &&
		times != nil && slices.Max(times) <= longest-1 && !tauIsParameter && (!continuous || plds == nil) {
		taus = []float64{longest}
		t.note("without --tau the bolus never ends, as in Fabber")
	}
	t.emitTimes("ti", tis)
	t.emitTimes("pld", plds)
	t.emitTimes("tau", taus)
	t.aslOrder()
	t.sliceTimes()
	t.onlyDefault("pretisat", 0)
	return cmp.Or(taus...)
}

func (t *translator) sliceTimes() {
	slicedt := t.number("slicedt", 0)
	if slicedt == 0 {
		t.dismiss("there is no --slicedt", "sliceband")
		return
	}
	band := t.number("sliceband", 0)
	if slicedt > 0 || band < 0 {
		t.emit("slicedt", slicedt)
		if band != 0 {
			t.emit("sliceband", band)
		}
		return
	}
	// The stated delay is then that of the slice which is read last, and only a list can say so.
	if header, err := nifti.ReadHeader(t.dataPath()); err == nil {
		times := make([]float64, min(header.Grid.Shape[2], math.MaxInt16))
		for s := 1; s < len(times); s++ {
			times[s] = slicedt * math.Mod(float64(s), cmp.Or(band, float64(len(times))))
		}
		t.emitTimes("slice-times", times)
	}
}

func (t *translator) aslOrder() {
	if t.has("rpt1") {
		t.emit("repeats", join(t.numbers("rpt")))
		t.unread("repeats")
	} else {
		t.emit("repeats", t.text("repeats", "1"))
	}
	t.choice("ibf", "tis")
	if t.has("hadamard") {
		size := t.number("hadamard", 0)
		t.emit("hadamard", size)
		t.noiseGain = 4 / size
		t.unread("iaf")
	} else if iaf := t.choice("iaf", "diff", "tc", "ct"); iaf != "diff" {
		t.emit("iaf", iaf)
		t.noiseGain = 2
	}
}

// emitTimes ends a list in its unit, so that "1,4" cannot be taken for a decimal comma.
func (t *translator) emitTimes(flag string, seconds []float64) {
	if seconds != nil {
		t.emit(flag, join(seconds)+"s")
	}
}
