package fabber

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/table"
)

// listInFile reads the numbers in the file that an option names.
func (t *translator) listInFile(key string) (list []float64) {
	matrix, err := table.ReadMatrix(t.text(key, ""))
	if err != nil {
		t.fail(fmt.Errorf("--%s: %w", key, err))
		return nil
	}
	for j := range matrix.Cols {
		list = append(list, matrix.Column(j)...)
	}
	return list
}

func (t *translator) addT1(name string, mean, variance float64) {
	p := t.add(name, mean, variance)
	p.native, p.rescaled = "t1", true
}

func (t *translator) addBaseline(name string, gain float64) {
	p := t.add(name, 0, vague)
	p.native, p.gain = "sig0", gain
}

func (t *translator) saturation() {
	t.Args = append(t.Args, "--model=ir", "--sidecar=none", "--saturation")
	tis, repeats := t.numbers("ti"), t.numbers("rpt")
	if repeats == nil {
		repeats = []float64{t.number("repeats", 1)}
	}
	t.unread("repeats")
	var times []float64
	for i, n := range t.perTime("rpt", repeats, len(tis)) {
		times = append(times, slices.Repeat(tis[i:i+1], t.count("repeats", n))...)
	}
	if times != nil {
		t.emitTimes("ti", slices.Repeat(times, t.count("phases", t.number("phases", 1))))
	}
	if angle := t.number("FA", 0); angle != 0 {
		t.emit("fa", angle)
	}
	t.pass("slicedt")
	t.addBaseline("M0t", ampleGain)
	t.addT1("T1t", t.number("t1", 1.3), 0.1)
	t.include(inclusion{true, !t.on("fixa")}, "A", 1, 0.1).native = "efficiency"
}

func (t *translator) inversion() {
	t.Args = append(t.Args, "--model=ir", "--sidecar=none")
	t.emitTimes("ti", t.listInFile("tis-file"))
	t.addT1("T1", 1, 1/0.44)
	t.addBaseline("sig0", ampleGain)
	if t.on("invefficiency") {
		t.add("InvEff", 1, heldVariance).native = "efficiency"
	} else {
		t.fix("efficiency", 1)
	}
}

func (t *translator) flipAngles() {
	t.Args = append(t.Args, "--model=vfa", "--sidecar=none")
	angles := t.numbers("fa")
	if t.has("fas-file") {
		angles = t.listInFile("fas-file")
	}
	if t.on("radians") {
		floats.Scale(180/math.Pi, angles)
	}
	if angles != nil {
		t.emit("fa", join(angles))
	}
	t.pass("tr")
	// A prior of 100 s is as flat as Fabber's, over any T1 that there is.
	t.addT1("T1", 1, 1e4)
	t.addBaseline("sig0", 100)
	t.emit("save", "b1")
	b1 := t.add("B1corr", 1, heldVariance)
	b1.native, b1.role = "b1", known
}
