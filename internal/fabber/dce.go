package fabber

import "fmt"

func (t *translator) tofts() {
	t.addKinetic("ktrans", 0.5, 1e5, logarithm)
	if t.on("infer-kep") {
		t.emit("infer-kep", true)
		t.addKinetic("kep", 1, 1e5, logarithm)
	} else {
		// This is the variance of Fabber's other models. With the 1e5 of this one, the best fit of a voxel
		// that does not enhance is a ve of 0 and a Ktrans at its prior mean.
		t.addKinetic("ve", 0.5, 10, fraction)
	}
	t.unread("ve", "kep")
	kinetics := "etofts"
	if t.on("infer-vp") {
		t.addKinetic("vp", 0.05, 1, fraction)
	} else if vp := t.number("vp", 0); vp != 0 {
		t.fix("vp", vp)
	} else {
		kinetics = "tofts"
	}
	t.dce(kinetics)
}

func (t *translator) exchange() {
	t.capillary(true, true, true)
	t.dce("2cxm")
}

func (t *translator) uptake() {
	t.capillary(true, true, false)
	t.dce("uptake")
}

func (t *translator) aath() {
	t.capillary(t.on("infer-fp"), t.on("infer-ps"), true)
	t.dce("aath")
}

// capillary adds the parameters of the kinetics that resolve flow.
func (t *translator) capillary(inferFp, inferPS, withVe bool) {
	rate := func(infer bool, name string, mean, variance float64) {
		if infer {
			t.addKinetic(name, mean, variance, logarithm)
		} else {
			t.fix(name, t.number(name, mean))
		}
	}
	rate(inferFp, "fp", 0.5, 100)
	rate(inferPS, "ps", 0.05, 10)
	if withVe {
		t.addKinetic("ve", 0.5, 10, fraction)
	}
	t.addKinetic("vp", 0.05, 10, fraction)
}

// addKinetic adds a parameter whose prior mean is the option of the same name.
func (t *translator) addKinetic(name string, mean, variance float64, s scale) {
	p := t.add(name, t.number(name, mean), variance)
	p.scale, p.rescaled = s, true
}

func (t *translator) dce(kinetics string) {
	t.Args = append(t.Args, "--model=dce", "--kinetics="+kinetics)
	if t.has("delt") {
		t.emit("delt", fmt.Sprint(t.number("delt", 0), "min"))
	}
	t.pass("fa", "tr", "r1")
	t.inputFunction()
	t.dismiss("there is one method of convolution", "conv-method", "force-conv")

	if sig0 := t.number("sig0", 1); t.on("infer-sig0") {
		t.add("sig0", sig0, 1e8).gain = 1
	} else {
		t.fix("sig0", sig0)
		t.note("without --infer-sig0 the signal before contrast is held at %g, as in Fabber", sig0)
	}
	delay, t10 := t.number("delay", 0), t.number("t10", 1)
	t.emit("delay", fmt.Sprint(delay, "min"))
	t.emit("t10", t10)
	if t.on("infer-delay") {
		t.emit("infer-delay", true)
		t.add("delay", delay, 0.25)
	}
	if t.on("infer-t10") {
		t.emit("infer-t10", true)
		t.add("t10", t10, 1).rescaled = true
	}
}

func (t *translator) inputFunction() {
	if !t.has("aif") {
		return // the native model asks for it
	}
	source := t.choice("aif", "signal", "conc", "orton", "parker")
	t.emit("aif", source)
	switch source {
	case "signal":
		t.emit("aif-hct", t.number("aif-hct", 0.45))
		t.pass("aif-data", "aif-t1")
	case "conc":
		t.pass("aif-data")
	case "orton":
		t.pass("aif-ab", "aif-ag", "aif-mub", "aif-mug")
	case "parker":
		t.emit("aif-hct", 0) // Fabber takes this blood curve for plasma
	}
	t.unread("aif-data", "aif-hct", "aif-t1", "aif-ab", "aif-ag", "aif-mub", "aif-mug")
}
