package fabber

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
)

// evaluate turns the model's options into a simulation of one voxel.
func (t *translator) evaluate() {
	if name, _ := t.take("evaluate"); name != "" {
		t.fail(fault.New("--evaluate=%s is not supported", name).Hint("give --evaluate alone, for the model's curve"))
	}
	values := t.listInFile("evaluate-params")
	if len(values) != len(t.params) {
		t.fail(fault.New("--evaluate-params has %d values for %d parameters", len(values), len(t.params)).Hint("--listparams gives their order"))
		return
	}
	model := t.Args
	t.Args, t.Evaluates = []string{"simulate", "--shape=1,1,1"}, true
	for _, arg := range model {
		if fixed, ok := strings.CutPrefix(arg, "--fix="); ok {
			t.emit("param", fixed)
		} else if !strings.HasPrefix(arg, "--save=") {
			t.Args = append(t.Args, arg)
		}
	}
	t.emit("volumes", t.text("evaluate-nt", ""))
	for i, p := range t.params {
		x := values[i]
		switch {
		case p.role == known:
			t.emit(p.native, x)
			continue
		case p.role == constant && x != p.mean:
			t.fail(fault.New("%s can only be %g here", p.name, p.mean).Hint("use vbimage simulate"))
		case p.role == measured || p.role == constant:
			continue
		case p.role == inverted:
			x = p.numerator / x
		case p.times != nil:
			x = math.Exp(x - values[slices.Index(t.params, p.times)])
		case p.role == logged:
			x = math.Exp(x)
		case p.clamped:
			x = max(x, 0)
		}
		t.emit("param", fmt.Sprint(p.native, "=", x))
	}
	if t.noiseGain != 0 {
		t.fail(fault.New("--evaluate gives only differences").Hint("leave out --iaf and --hadamard"))
	}
	// The options of a fit may be there, as clients send one set for both. They are checked, and then dropped.
	simulation := t.Args
	t.take("evaluate-data")
	t.fit()
	t.Args = simulation
}

// descriptions lists the parameters, each with its prior.
func (t *translator) descriptions() string {
	var text strings.Builder
	for _, p := range t.params {
		how := "fitted"
		if p.held() {
			how = "held"
		}
		fmt.Fprintf(&text, "%s vbimage's %s, %s with a prior mean of %g\n", p.name, p.native, how, p.mean)
	}
	return text.String()
}
