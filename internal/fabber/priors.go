package fabber

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
)

func (t *translator) priors(method string) {
	t.priorsByPosition()
	for i := 1; t.has(fmt.Sprint("PSP_byname", i)); i++ {
		t.priorByName(fmt.Sprint("PSP_byname", i))
	}
	if method == "nlls" {
		t.flatten()
	}
	t.widenAmplitudes()
	for _, p := range t.params {
		t.emitPrior(p)
	}
	if slices.ContainsFunc(t.params, func(p *param) bool { return p.kind == 'M' }) {
		t.pass("spatial-dims")
		return
	}
	t.dismiss("no parameter has a spatial prior", "spatial-dims")
	if method == "spatialvb" {
		t.note("--method=spatialvb: no parameter has a spatial prior")
	}
}

// flatten leaves the fit to the data alone, as least squares does. A bounded scale keeps a width of ten, beyond
// which its values round to the ends of their range.
func (t *translator) flatten() {
	t.dismiss("there is one method of least squares", "lm", "vb-init")
	for _, p := range t.params {
		switch {
		case p.held() || p.role == measured || p.role == inverted:
			continue
		case p.scale == fraction || p.role == logged:
			p.variance = 100
		case p.scale == logarithm:
			p.variance = vague
		default:
			p.variance = max(p.variance, 1e6)
		}
		p.kind = 'N'
	}
}

// priorsByPosition reads a letter for each parameter. A + repeats the one before it as often as is needed.
func (t *translator) priorsByPosition() {
	letters := t.text("param-spatial-priors", "")
	if before, after, found := strings.Cut(letters, "+"); found && before != "" {
		letters = before + strings.Repeat(before[len(before)-1:], max(0, len(t.params)-len(before)-len(after))) + after
	}
	if len(letters) > len(t.params) {
		t.fail(fault.New("--param-spatial-priors has %d letters for %d parameters", len(letters), len(t.params)).
			Hint("--listparams gives their order"))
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
		t.note("--%s: no effect, since %s is not a parameter", key, name)
		t.unread(key+"_type", key+"_mean", key+"_prec", key+"_image", key+"_transform")
		return
	}
	p := t.params[at]
	if p.role == constant {
		t.fail(fault.New("%s cannot be changed here", name).Hint("use vbimage's own options; see docs/asl.md"))
	}
	if kind := t.text(key+"_type", "-"); len(kind) != 1 {
		t.fail(fault.New("--%s_type: %q is not one letter", key, kind).Hint("choose from N, I, A and M"))
	} else if kind != "-" {
		p.kind = kind[0]
	}
	if p.kind == 'I' {
		p.image = t.text(key+"_image", p.image)
	}
	t.unread(key + "_image")
	if t.has(key + "_transform") {
		p.scale, p.rescaled = scale(t.choice(key+"_transform", string(identity), string(logarithm), string(fraction))), true
	}
	if p.kind == 'A' && !p.held() {
		t.dismiss("ARD learns the prior of "+name, key+"_mean", key+"_prec")
	}
	if t.has(key + "_prec") {
		p.gain = 0
	}
	precision := t.number(key+"_prec", 1/p.variance)
	if precision <= 0 {
		t.fail(fault.New("--%s_prec is %g", key, precision).Hint("give a precision above 0"))
	}
	p.mean, p.variance = t.number(key+"_mean", p.mean), max(1/precision, heldVariance)
}

func (t *translator) emitPrior(p *param) {
	switch {
	case !strings.ContainsRune("NIAM", rune(p.kind)):
		t.fail(fault.New("the prior type %q of %s is not supported", p.kind, p.name).Hint("choose from N, I, A and M"))
	case p.kind == 'I' && p.image == "":
		t.fail(fault.New("%s needs an image", p.name).
			Hint("give --PSP_bynameN=%s with --PSP_bynameN_type=I and --PSP_bynameN_image=FILE", p.name))
	case p.role != fitted && p.scale != identity, (p.role == logged || p.role == inverted) && (p.kind == 'I' || p.kind == 'A'),
		p.role == known && !p.held(), p.role == measured && (p.kind == 'I' || p.variance != vague):
		t.fail(fault.New("this prior or transform of %s is not supported", p.name).
			Hint("leave it out; docs/fabber.md says how %s is found here", p.name))
	case p.role == measured || p.role == constant:
	case p.held():
		t.hold(p)
	default:
		t.infer(p)
	}
}

func (t *translator) hold(p *param) {
	if p.kind == 'M' || p.kind == 'A' {
		t.note("the prior type %c has no effect on %s, which is not inferred", p.kind, p.name)
		p.kind = 'N'
	}
	mean, _ := p.physical()
	if p.clamped {
		mean = max(mean, 0)
	}
	value := fmt.Sprint(mean)
	if p.kind == 'I' {
		value = p.image
	}
	if p.role == known {
		t.emit(p.native, value)
	} else {
		t.fix(p.native, value)
	}
}

func (t *translator) infer(p *param) {
	switch p.kind {
	case 'I':
		t.emit("prior-image", p.native+"="+p.image)
		if p.scale != identity {
			t.note("the image of %s is read in its physical unit, where Fabber reads it on its %s scale", p.name, p.scale.native())
		}
	case 'A':
		if p.scale != identity {
			t.fail(fault.New("%s is fitted on a %s scale, where ARD cannot shrink it to 0", p.name, p.scale.native()).
				Hint("leave out the type A"))
		}
		t.emit("ard", p.native)
		return
	case 'M':
		t.emit("spatial", p.native)
	}
	if math.IsNaN(p.scale.of(p.mean)) || math.IsInf(p.scale.of(p.mean), 0) {
		t.fail(fault.New("%s is fitted on a %s scale, so its prior mean cannot be %g", p.name, p.scale.native(), p.mean).
			Hint("give a value above 0, and a fraction below 1"))
	}
	if p.scale == logarithm && p.variance <= 1 {
		t.note("from a precision of 1 up, Fabber's prior of %s has no positive variance; here it is the precision in the physical unit", p.name)
	}
	if p.rescaled {
		t.emit("scale", p.native+"="+p.scale.native())
	}
	mean, sd := p.physical()
	t.emit("prior", fmt.Sprint(p.native, "=", mean, ":", sd))
}

func (t *translator) fix(native string, value any) { t.emit("fix", fmt.Sprint(native, "=", value)) }
