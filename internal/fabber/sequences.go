package fabber

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
)

// mostRepeats keeps a mistyped count from filling the memory.
const mostRepeats = 1000

// count reads how often something occurs.
func (t *translator) count(key string, x float64) int {
	if x < 1 || x > mostRepeats || x != math.Floor(x) {
		t.fail(fault.New("--%s is %g", key, x).Hint("give a whole number from 1 to %d", mostRepeats))
		return 1
	}
	return int(x)
}

// perTime spreads a list of one over n times. A list of the wrong length is a fault, and gives ones.
func (t *translator) perTime(key string, list []float64, n int) []float64 {
	switch len(list) {
	case n:
		return list
	case 1:
		return slices.Repeat(list, n)
	}
	t.fail(fault.New("--%s has %d values for %d times", key, len(list), n).Hint("give one, or one for each --ti"))
	return slices.Repeat([]float64{1}, n)
}

// multiEcho gives each volume its own timing. The echo changes fastest, and the repeat slowest.
func (t *translator) multiEcho() {
	t.Args = append(t.Args, "--model=asl", "--sidecar=none", "--curve=buxton", "--labeling=pcasl", "--exchange=2cpt")
	tis, tes, counts := t.numbers("ti"), t.numbers("te"), t.numbers("nte")
	if tis == nil || tes == nil {
		t.fail(fault.New("asl_multite needs --ti and --te").Hint("give them in seconds"))
		return
	}
	if counts == nil {
		counts = []float64{float64(len(tes))}
	}
	var times, durations []float64
	counts, taus := t.perTime("nte", counts, len(tis)), t.perTime("tau", t.numbers("tau"), len(tis))
	for i := range tis {
		for range t.count("nte", counts[i]) {
			times, durations = append(times, tis[i]), append(durations, taus[i])
		}
	}
	if slices.Min(counts) == float64(len(tes)) {
		tes = slices.Repeat(tes, len(tis))
	}
	if len(tes) != len(times) {
		t.fail(fault.New("--te has %d values, but --nte makes %d volumes", len(tes), len(times)).Hint("list the echoes of each time in turn"))
	}
	repeats := t.count("repeats", t.number("repeats", 1))
	t.emitTimes("ti", slices.Repeat(times, repeats))
	t.emitTimes("tau", slices.Repeat(durations, repeats))
	t.emitTimes("te", slices.Repeat(tes, repeats))
	t.emit("repeats", 1)
	t.emit("positive-flow", true)
	t.emit("itt", t.number("itt", 0.2))
	if slices.Min(tes) < slices.Max(tes) {
		t.emit("echo-form", "fabber")
		t.emit("t2", t.number("t2", 0.05))
		t.emit("t2b", t.number("t2b", 0.15))
	}
	t.sliceTimes()
	t.unread("t2", "t2b", "casl", "inctiss", "infertiss", "incbat", "inferbat")
	t.add("ftiss", 0, vague).gain = ampleGain
	t.add("delttiss", t.number("bat", 1.3), math.Pow(t.aslSD("batsd", 0.316), 2))
	inferT1, t1, t1b := t.on("infert1"), t.number("t1", 1.3), t.number("t1b", 1.65)
	t.emit("t1", t1)
	t.emit("t1b", t1b)
	if t.emit("infer-t1", inferT1); inferT1 {
		t.add("T_1", t1, 0.01).native = "t1"
		t.add("T_1b", t1b, 0.01).native = "t1b"
	}
	if exchange := t.number("exch2", 0.1); t.on("infertexch") {
		p := t.add("T_exch", exchange, 0.1)
		p.native, p.rescaled = "texch", true
	} else {
		t.fix("texch", exchange)
	}
}

// multiphase has no timing, so it is given a bolus whose signal is its flow.
func (t *translator) multiphase() {
	const t1b = 1.65
	t.Args = append(t.Args, "--model=asl", "--sidecar=none", "--curve=consensus", "--labeling=pcasl", "--pld=0")
	t.emit("t1b", t1b)
	t.emit("tau", -t1b*math.Log(1-1/t1b))
	t.emit("repeats", t.text("repeats", "1"))
	if phases := t.numbers("ph"); phases != nil {
		t.emit("phases", join(phases))
		t.unread("nph")
	} else {
		t.emit("phases", t.number("nph", 8))
	}
	t.choice("modfn", "fermi")
	t.onlyDefault("ntis", 1)
	t.emit("phase-width", t.number("alpha", 55))
	t.emit("phase-edge", t.number("beta", 12))
	magnitude := t.add("mag", 0, vague)
	magnitude.native, magnitude.gain = "ftiss", ampleGain
	t.add("offset", 0, vague).gain = ampleGain
	t.add("phase", 0, 100)
}
