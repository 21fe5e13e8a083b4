package fabber

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
)

// param is one of Fabber's parameters, with its prior.
type param struct {
	name, native string
	mean, sd     float64 // an SD of 0 leaves vbimage's own prior
	kind         byte    // Fabber's letter
	image        string
	transformed  bool // Fabber's prior is on a log or logit scale
	known        bool // its image is an input of the native model, not a prior
}

// vague is the SD of Fabber's flat priors.
const vague = 1e6

func (t *translator) add(name string, mean, sd float64) *param {
	p := &param{name: name, native: name, mean: mean, sd: sd, kind: 'N'}
	t.params = append(t.params, p)
	return p
}

// inferOrFix adds a parameter with a Gaussian prior, or else holds it at that prior's mean.
func (t *translator) inferOrFix(infer bool, name string, mean, sd float64) {
	if infer {
		t.add(name, mean, sd)
	} else {
		t.emit("fix", fmt.Sprint(name, "=", mean))
	}
}

func (t *translator) priors(spatial bool) {
	t.priorsByPosition()
	for i := 1; t.has(fmt.Sprint("PSP_byname", i)); i++ {
		t.priorByName(fmt.Sprint("PSP_byname", i))
	}
	for _, p := range t.params {
		t.emitPrior(p)
	}
	if spatial && !slices.ContainsFunc(t.params, func(p *param) bool { return p.kind == 'M' }) {
		t.note("--method=spatialvb: no parameter has a spatial prior")
	}
}

// priorsByPosition reads a letter for each parameter. A + repeats the one before it as often as is needed.
func (t *translator) priorsByPosition() {
	letters := t.text("param-spatial-priors", "")
	if before, after, found := strings.Cut(letters, "+"); found && before != "" {
		letters = before + strings.Repeat(before[len(before)-1:], max(0, len(t.params)-len(before)-len(after))) + after
	}
	if len(letters) > len(t.params) {
		t.fail(fault.New("--param-spatial-priors has %d letters for %d parameters", len(letters), len(t.params)).Hint("--listparams gives their order"))
		return
	}
	for i, p := range t.params[:len(letters)] {
		if letters[i] != '-' {
			p.kind = letters[i]
		}
		if p.kind == 'I' {
			p.image = t.text(fmt.Sprint("image-prior", i+1), "")
		}
	}
}

func (t *translator) priorByName(key string) {
	name := t.text(key, "")
	at := slices.IndexFunc(t.params, func(p *param) bool { return p.name == name })
	if at < 0 {
		t.note("--%s: no effect, since %s is not inferred", key, name)
		t.unread(key+"_type", key+"_mean", key+"_prec", key+"_image")
		return
	}
	p := t.params[at]
	if kind := t.text(key+"_type", "-"); len(kind) != 1 {
		t.fail(fault.New("--%s_type: %q is not one letter", key, kind).Hint("choose from N, I, A and M"))
	} else if kind != "-" {
		p.kind = kind[0]
	}
	if p.kind == 'I' {
		p.image = t.text(key+"_image", p.image)
	}
	t.unread(key + "_image")
	if p.known {
		t.dismiss(name+" is held at its image", key+"_mean", key+"_prec")
	}
	if !t.has(key+"_mean") && !t.has(key+"_prec") {
		return
	}
	if p.transformed {
		t.fail(fault.New("--%s: Fabber's prior of %s is on a transformed scale, and is not supported", key, name).Hint("use --model dce with --prior %s=MEAN:SD", name))
	}
	if p.sd == 0 {
		p.sd = vague
	}
	precision := t.number(key+"_prec", 1/(p.sd*p.sd))
	if precision <= 0 {
		t.fail(fault.New("--%s_prec is %g", key, precision).Hint("give a precision above 0"))
	}
	p.mean, p.sd = t.number(key+"_mean", p.mean), 1/math.Sqrt(precision)
}

func (t *translator) emitPrior(p *param) {
	if (p.kind == 'I' || p.known) && p.image == "" {
		t.fail(fault.New("%s needs an image", p.name).Hint("give --PSP_bynameN=%s with --PSP_bynameN_type=I and --PSP_bynameN_image=FILE", p.name))
	}
	if p.known {
		t.emit(p.native, p.image)
		return
	}
	switch p.kind {
	case 'N':
	case 'I':
		t.emit("prior-image", p.native+"="+p.image)
	case 'A':
		t.emit("ard", p.native)
		return
	case 'M':
		t.emit("spatial", p.native)
	default:
		t.fail(fault.New("the prior type %q of %s is not supported", p.kind, p.name).Hint("choose from N, I, A and M"))
	}
	if p.sd != 0 {
		t.emit("prior", fmt.Sprint(p.native, "=", p.mean, ":", p.sd))
	}
}
