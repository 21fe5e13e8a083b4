package fabber

import "fmt"

func (t *translator) tofts() {
	kinetics, plasma := "tofts", t.on("infer-vp")
	if t.addKinetic("ktrans", "ve"); plasma {
		kinetics = "etofts"
		t.addKinetic("vp")
	} else if vp := t.number("vp", 0); vp != 0 {
		kinetics = "etofts"
		t.emit("fix", fmt.Sprint("vp=", vp))
	}
	t.dismiss("ve is fitted, and the maps of kep follow from it", "infer-kep", "kep")
	t.dce(kinetics)
}

func (t *translator) exchange() {
	t.addKinetic("fp", "ps", "ve", "vp")
	t.dce("2cxm")
}

func (t *translator) uptake() {
	t.addKinetic("fp", "ps", "vp")
	t.dce("uptake")
}

func (t *translator) aath() {
	for i, name := range []string{"fp", "ps"} {
		if t.on("infer-" + name) {
			t.addKinetic(name)
		} else {
			t.emit("fix", fmt.Sprint(name, "=", t.number(name, []float64{0.5, 0.05}[i])))
		}
	}
	t.addKinetic("ve", "vp")
	t.dce("aath")
}

func (t *translator) addKinetic(names ...string) {
	for _, name := range names {
		t.add(name, 0, 0).transformed = true
	}
	t.dismiss("the kinetic parameters have vbimage's own wide priors and starts", names...)
}

func (t *translator) dce(kinetics string) {
	t.Args = append(t.Args, "--model=dce", "--kinetics="+kinetics)
	if t.has("delt") {
		t.emit("delt", fmt.Sprint(t.number("delt", 0), "min"))
	}
	t.pass("fa", "tr", "r1")
	t.inputFunction()
	t.dismiss("there is one method of convolution", "conv-method", "force-conv")

	// Fabber's prior of sig0 has an SD of 10000, which is not vague for every scanner.
	t.inferOrFix(t.on("infer-sig0"), "sig0", t.number("sig0", 1), 0)
	delay, t10 := t.number("delay", 0), t.number("t10", 1)
	t.emit("delay", fmt.Sprint(delay, "min"))
	t.emit("t10", t10)
	if t.on("infer-delay") {
		t.emit("infer-delay", true)
		t.add("delay", delay, 0.5)
	}
	if t.on("infer-t10") {
		t.emit("infer-t10", true)
		t.add("t10", t10, 1)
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
