package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/result"
)

const (
	chappell2009 = "Chappell MA, Groves AR, Whitcher B, Woolrich MW. IEEE Trans Signal Process 2009;57:223."
	chappell2011 = "Chappell MA, et al. Magn Reson Med 2011;65:1173."
	buxton       = "Buxton RB, et al. Magn Reson Med 1998;40:383."
	alsop        = "Alsop DC, et al. Magn Reson Med 2015;73:102."
	tofts        = "Tofts PS, et al. J Magn Reson Imaging 1999;10:223."
	patlak       = "Patlak CS, Blasberg RG, Fenstermacher JD. J Cereb Blood Flow Metab 1983;3:1."
	sourbron     = "Sourbron SP, Buckley DL. NMR Biomed 2013;26:1004."
	parker       = "Parker GJM, et al. Magn Reson Med 2006;56:993."
	orton        = "Orton MR, et al. Phys Med Biol 2008;53:1225."
	georgiou     = "Georgiou L, et al. Magn Reson Med 2019;81:1955."
	vehtari      = "Vehtari A, Simpson D, Gelman A, Yao Y, Gabry J. J Mach Learn Res 2024;25:72."
	bishop       = "Bishop CM. Pattern Recognition and Machine Learning. Springer, 2006; section 10.2."
	tan          = "Tan LSL, Ong VMH, Nott DJ, Jasra A. Stat Comput 2016;26:1243."
)

// methods is a paragraph for a paper. It says only what the options of the run did.
type methods struct {
	Sentences, References []string
	settings
}

func (m *methods) say(format string, args ...any) {
	m.Sentences = append(m.Sentences, fmt.Sprintf(format, args...))
}

// sayIf speaks if an option is set.
func (m *methods) sayIf(name, sentence string) {
	if m.has(name) {
		m.say("%s", strings.ReplaceAll(sentence, "VALUE", m.text(name)))
	}
}

func (m *methods) cite(reference string) string {
	if !slices.Contains(m.References, reference) {
		m.References = append(m.References, reference)
	}
	return fmt.Sprintf("[%d]", slices.Index(m.References, reference)+1)
}

func methodsOf(run *result.Run) methods {
	m := methods{settings: settings{run}}
	m.say("The images were analysed with vbimage %s.", run.Version)
	switch run.Model {
	case "asl":
		m.asl()
	case "dce":
		m.dce()
	case "vfa":
		m.say("T1 was fitted to the spoiled gradient echo signal at flip angles of %s° (TR %s ms).", m.numbers("fa", 1), m.numbers("tr", 1000))
	case "linear":
		m.say("Each voxel's series was modelled as a weighted sum of the columns of a design matrix.")
	case "poly":
		m.say("Each voxel's series was modelled as a polynomial of degree %s in the volume number.", m.text("degree"))
	case "formula":
		m.say("Each voxel's series was modelled as %s.", m.text("formula"))
	case "gp":
		m.say("Each voxel's series was smoothed by a sparse-spectrum Gaussian process, fitted by variational Bayes %s.", m.cite(tan))
	case "group":
		m.group()
	case "classes":
		m.say("The voxels were divided into at most %s classes by a variational mixture of Gaussians %s, which empties the classes that the data do not need.",
			m.text("max-classes"), m.cite(bishop))
	case "compare":
		m.say("%d fits of the same data were compared in each voxel by their variational free energy %s, with equal prior odds, and the estimates are those of the most probable.",
			len(run.Choices), m.cite(chappell2009))
	}
	if m.isMap("b1") {
		m.say("Flip angles were corrected by a map of B1.")
	} else if m.text("b1") != "1" {
		m.sayIf("b1", "Flip angles were scaled by VALUE.")
	}
	m.sayIf("exclude", "These volumes were left out: VALUE.")
	if m.has("noise") {
		m.inference()
	}
	return m
}

func (m *methods) asl() {
	labeling := map[string]string{"pcasl": "pseudo-continuous", "casl": "continuous", "pasl": "pulsed"}[m.text("labeling")]
	duration, delay, name := "label duration", "post-labelling delay", "pld"
	if m.has("ti") {
		delay, name = "time from the start of labelling", "ti"
	}
	if labeling == "pulsed" {
		duration, delay = "bolus duration", "inversion time"
	}
	if m.has("hadamard") {
		labeling, duration = "time-encoded "+labeling, "sub-bolus duration"
	}
	var model string
	if m.text("curve") == "buxton" {
		model = "general kinetic model " + m.cite(buxton) + ", with tissue T1 " + m.seconds("t1") + " and"
	} else {
		model = "single-compartment consensus model " + m.cite(alsop) + ", with"
	}
	m.say("Perfusion was estimated from %s ASL (%s %s s, %s %s s) by the %s blood T1 %s.",
		labeling, duration, m.timing("tau"), delay, m.timing(name), model, m.seconds("t1b"))
	if m.has("slicedt") && m.text("slicedt") != "0" || m.has("slice-times") || m.has("slice-time-map") {
		m.say("The delays were corrected for the time at which each slice was read.")
	}
	m.sayIf("arterial", "The model included an arterial component.")
	if m.text("dispersion") == "gamma" {
		m.say("The bolus was dispersed by a gamma kernel, whose shape was inferred.")
	}
	m.sayIf("infer-tau", "The bolus duration was inferred around its stated value.")
	m.sayIf("infer-t1", "Each T1 was inferred around its stated value.")
	if m.has("pvgm") {
		m.say("Grey and white matter were separated by partial volume correction %s.", m.cite(chappell2011))
	}
	source := "voxel by voxel against M0"
	switch {
	case !m.has("alpha"):
		m.say("Without an M0, perfusion was left in signal units.")
		return
	case m.has("m0-blood"):
		source = "against a given M0 of blood"
	case m.has("m0-region"):
		source = "against the M0 of a reference region of " + strings.ToUpper(m.text("m0-region-tissue"))
	case m.has("m0") && !m.isMap("m0"):
		source = "against a single value of M0"
	}
	m.say("Blood flow was calibrated %s, with a labelling efficiency of %s and a partition coefficient of %s ml/g.", source, m.numbers("alpha", 1), m.text("lambda"))
	m.sayIf("m0-tr", "M0 was corrected for incomplete recovery in a TR of VALUE s.")
	if m.text("m0-smooth") != "0" {
		m.sayIf("m0-smooth", "M0 was smoothed with a FWHM of VALUE mm.")
	}
}

// timing lists the distinct times of an ASL option. A sidecar gives one even to the volumes of M0.
func (m *methods) timing(name string) string {
	items, calibration := strings.Split(m.text(name), ", "), strings.Split(m.text("m0-volumes"), ", ")
	var times []string
	for t, item := range items {
		unlabelled := item == "0" && len(items) == m.Volumes && slices.Contains(calibration, fmt.Sprint(t+1))
		if !unlabelled && !slices.Contains(times, item) {
			times = append(times, item)
		}
	}
	return strings.Join(times, ", ")
}

func (m *methods) dce() {
	var model string
	switch kinetics := m.text("kinetics"); kinetics {
	case "tofts":
		model = "The Tofts model " + m.cite(tofts)
	case "etofts":
		model = "The extended Tofts model " + m.cite(tofts)
	case "patlak":
		model = "The Patlak model " + m.cite(patlak)
	case "none":
		model = "A model without enhancement"
	case "auto":
		model = "Each of four models (no enhancement, Patlak " + m.cite(patlak) + ", Tofts and extended Tofts " + m.cite(tofts) + ")"
	default:
		model = "The " + map[string]string{
			"uptake": "two-compartment uptake", "2cxm": "two-compartment exchange", "aath": "adiabatic tissue homogeneity",
		}[kinetics] + " model " + m.cite(sourbron)
	}
	frames := fmt.Sprintf("%d frames", m.Volumes)
	if m.has("delt") {
		frames += " of " + m.numbers("delt", 60) + " s"
	}
	if m.text("input") == "conc" {
		m.say("%s was fitted to %s of contrast agent concentration.", model, frames)
	} else {
		m.say("%s was fitted to %s of spoiled gradient echo signal (flip angle %s°, TR %s ms, relaxivity %s /mM/s, T1 before contrast %s).",
			model, frames, m.text("fa"), m.numbers("tr", 1000), m.text("r1"), m.seconds("t10"))
	}
	if m.text("kinetics") == "auto" {
		m.say("Each voxel took the model with the highest free energy.")
	}
	blood := ", with a haematocrit of " + m.text("aif-hct")
	population := func(reference string) string {
		return "a population curve " + m.cite(reference) + " for a dose of " + m.text("aif-dose") + " mmol/kg"
	}
	source := "the mean of a region of the image" + blood
	switch m.text("aif") {
	case "conc":
		source = "a given plasma concentration curve"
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
	m.say("The arterial input function was %s.", source)
	m.sayIf("infer-delay", "Its delay was inferred in each voxel.")
	m.sayIf("infer-t10", "T1 was inferred around its stated value.")
}

func (m *methods) group() {
	m.say("A %s regression across %d volumes was fitted in each voxel.", m.text("family"), m.Volumes)
	m.sayIf("fixed", "Its fixed effects were VALUE.")
	if m.has("smooth") {
		m.say("The effect of %s was a sparse-spectrum Gaussian process %s.", m.text("smooth"), m.cite(tan))
	}
	m.sayIf("random", "It had a random effect of VALUE.")
	m.sayIf("covariance", "It had a random effect with a given covariance.")
}

func (m *methods) inference() {
	noise := "independent Gaussian noise"
	switch {
	case m.text("noise") == "ar1":
		noise = "first-order autoregressive noise"
	case m.has("noise-covariance"):
		noise = "Gaussian noise of a given covariance"
	}
	if m.has("noise-pattern") {
		noise += " in groups of different precision"
	}
	m.say("The posterior of each voxel was approximated by variational Bayes %s, assuming %s.", m.cite(chappell2009), noise)
	m.sayIf("prior", "These Gaussian priors were given: VALUE.")
	m.sayIf("prior-image", "Prior means were taken from maps: VALUE.")
	m.sayIf("fix", "These parameters were fixed: VALUE.")
	m.sayIf("ard", "Automatic relevance determination was applied to VALUE.")
	var spatial []string
	for _, s := range m.Smoothness {
		spatial = append(spatial, s.Name)
	}
	if spatial != nil {
		m.say("A %sD Markov random field prior, whose smoothness was learned from the data, was placed on %s.", m.text("spatial-dims"), strings.Join(spatial, ", "))
	}
	if m.has("refine") {
		m.say("The 95%% credible intervals were refined by Pareto-smoothed importance sampling %s.", m.cite(vehtari))
	}
}
