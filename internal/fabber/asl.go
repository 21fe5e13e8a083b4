package fabber

import (
	"cmp"
	"math"
	"strconv"

	"github.com/vbimage/vbimage/internal/fault"
)

func (t *translator) asl() {
	t.Args = append(t.Args, "--model=asl", "--sidecar=none", "--curve=buxton")
	tau := t.aslTiming()
	t.choice("disp", "none")
	t.choice("exch", "mix")
	included, inferred := t.on("inctiss"), t.on("infertiss")
	artery, white := t.on("inferart"), t.on("pvcorr")
	if !included || !inferred {
		t.fail(fault.New("aslrest is supported only with --inctiss and --infertiss").Hint("give both"))
	}
	// What is included but not inferred is left unread, and so refused.
	if artery {
		t.on("incart")
		t.emit("arterial", true)
	}
	lambda := 0.9
	if t.add("ftiss", 0, vague); white {
		t.on("incpve")
		t.on("incwm")
		t.add("fwm", 0, vague)
		lambda = 0.98
	}
	if ardOff := t.on("ardoff"); artery && !ardOff {
		t.add("fblood", 0, vague).kind = 'A'
	} else if artery {
		t.add("fblood", 0, vague)
	}

	t.on("incbat")
	infer, bat, sd := t.on("inferbat"), t.number("bat", 0.7), t.aslSD("batsd", 0.316)
	if t.inferOrFix(infer, "delttiss", bat, sd); white {
		t.inferOrFix(infer, "deltwm", t.number("batwm", bat+0.3), sd)
	}
	if artery {
		t.inferOrFix(infer, "deltblood", t.number("batart", bat-0.3), t.aslSD("batartsd", sd))
	}
	t.unread("batwm", "batart", "batartsd")

	if t.on("infertau") {
		t.on("inctau")
		t.emit("infer-tau", true)
		t.add("tau", tau, math.Sqrt(0.1))
	}
	t.emit("lambda", t.number("lambda", lambda))
	inferT1 := t.on("infert1")
	if t.emit("infer-t1", inferT1); inferT1 {
		t.on("inct1")
	}
	relaxation := func(name, native string, fallback float64) {
		t1 := t.number(native, fallback)
		if t.emit(native, t1); inferT1 {
			t.add(name, t1, 0.1).native = native
		}
	}
	if relaxation("T_1", "t1", 1.3); white {
		relaxation("T_1wm", "t1wm", 1.1)
	}
	if relaxation("T_1b", "t1b", 1.65); white {
		t.add("pvgm", 0, 0).known = true
		t.add("pvwm", 0, 0).known = true
	}
	t.unread("t1wm")
}

// aslSD reads a standard deviation, which only enters Fabber's priors as its square.
func (t *translator) aslSD(key string, fallback float64) float64 {
	sd := math.Abs(t.number(key, fallback))
	if sd == 0 {
		t.fail(fault.New("--%s is 0", key).Hint("to hold arrival times fixed, leave out --inferbat"))
	}
	return sd
}

// aslTiming returns the first bolus duration.
func (t *translator) aslTiming() (tau float64) {
	tau, _ = strconv.ParseFloat(cmp.Or(t.values["tau1"], t.values["tau"]), 64) // --tau itself checks it
	continuous := t.on("casl")
	t.emit("labeling", map[bool]string{true: "pcasl", false: "pasl"}[continuous])
	for _, key := range []string{"ti", "pld", "tau"} {
		if list := t.list(key); list != "" {
			t.emit(key, withSeconds(list))
		}
	}
	if t.has("rpt1") {
		t.emit("repeats", t.list("rpt"))
		t.unread("repeats")
	} else {
		t.emit("repeats", t.text("repeats", "1"))
	}
	t.choice("iaf", "diff")
	t.pass("slicedt")
	if band := t.number("sliceband", 0); band != 0 {
		t.emit("sliceband", band)
	}
	return tau
}

// withSeconds ends a list in its unit, so that "1,4" cannot be taken for a decimal comma.
func withSeconds(list string) string {
	if last := list[len(list)-1]; last < '0' || last > '9' {
		return list
	}
	return list + "s"
}
