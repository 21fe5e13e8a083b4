// Package fabber translates Fabber's command lines into vbimage's own, and adds the files that
// Fabber writes to the result. It fits nothing itself.
package fabber

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	ownModels "github.com/vbimage/vbimage/internal/models/catalog"
)

// Translation is what a command line of Fabber's stands for.
type Translation struct {
	Args    []string // vbimage's own command line
	Notes   []string // on the options that have no effect
	Listing string   // if it is not empty, it is the whole answer
	// Evaluates means that Args is a simulation, whose curve is to be printed.
	Evaluates bool
	// Percentages means that the caller is a program, which reads bare percentages of progress.
	Percentages bool
	params      []*param // in Fabber's order
	warnings    []string
	// The finalMVN of --output-only, and its volumes.
	storedPath string
	stored     posterior
	// The folder as it was asked for, and with any + appended.
	asked, output string
}

type translator struct {
	options
	Translation
	idle []string // options that were given, and that the chosen model does not read
	// noiseGain is the variance of what is fitted over that of a volume, if volumes are subtracted.
	noiseGain float64
}

// onlyFabbers are options that mark a command line as Fabber's, beside those that begin with PSP_byname or save-.
var onlyFabbers = strings.Fields(`method convergence listparams descparams listoutputs evaluate simple-output allow-bad-voxels
	param-spatial-priors mt1 data1 continue-from-mvn fa1 fas-file tis-file`)

// claim is how surely a command line is Fabber's.
type claim uint8

const (
	never claim = iota
	possibly
	surely
)

func (t *translator) claim() claim {
	name := t.values["model"]
	m := findModel(name)
	marked := slices.ContainsFunc(t.keys(), func(key string) bool {
		return slices.Contains(onlyFabbers, key) || strings.HasPrefix(key, "PSP_byname") || strings.HasPrefix(key, "save-")
	})
	_, own := ownModels.Find(name)
	switch {
	case t.files > 0 || t.has("listmodels") || t.has("listmethods") || isUnchecked(name):
		return surely
	case m == nil && own || name == "" && t.has("version"):
		return never
	case m != nil && !own || marked && (m != nil || t.has("help")):
		return surely
	}
	return possibly
}

// IsName reports whether a program's name is one of Fabber's.
func IsName(program string) bool { return strings.HasPrefix(filepath.Base(program), "fabber") }

// Translate gives nil for a command line that is not Fabber's. One that could be either program's is
// Fabber's if it was called by that name.
func Translate(args []string, byName bool) (*Translation, error) {
	if len(args) == 0 || !strings.HasPrefix(args[0], "-") {
		return nil, nil
	}
	t := translator{options: options{values: map[string]string{}}}
	t.readWords(args, 0)
	claim, shared := t.claim(), findModel(t.values["model"]) != nil
	if claim == never || claim == possibly && !byName {
		return nil, nil
	}
	t.Percentages = t.on("simple-output")
	t.translate()
	// A line that either program might own, and that Fabber could not run, is left to vbimage.
	if runs := t.err == nil; !runs && claim == possibly && shared {
		return nil, nil
	}
	return &t.Translation, t.err
}

func (t *translator) translate() {
	if t.on("listmodels") {
		t.Listing = strings.Join(modelNames(), "\n") + "\n"
		return
	}
	if t.on("listmethods") {
		for _, m := range methods {
			t.Listing += m.name + "\n"
		}
		return
	}
	name, choices := t.text("model", ""), strings.Join(modelNames(), " ")
	m := findModel(name)
	switch {
	case m == nil && name != "":
		t.fail(fault.New("Fabber's --model=%s is not supported", name).Hint("choose from %s", choices))
	case t.on("help"):
		t.Listing = t.help(m)
	case m == nil:
		t.fail(fault.New("neither the command line nor an option file gives --model").Hint("choose from %s", choices))
	case t.on("version"):
		t.Args = []string{"--version"}
	default:
		t.translateModel(m)
	}
}

func (t *translator) fit() {
	t.priors(t.method().name)
	t.run()
}

func (t *translator) translateModel(m *model) {
	if m.translate(t); t.has("evaluate") {
		t.evaluate()
	} else {
		t.fit()
	}
	if t.on("listparams") {
		t.Listing = t.paramNames()
	}
	if t.on("descparams") {
		t.Listing = t.descriptions()
	}
	if t.on("listoutputs") {
		t.Listing = "\n"
		if m.name == "aslrest" {
			t.Listing = "aif\n"
		}
	}
	if t.idle != nil {
		t.note("not read by this model, here or in Fabber: %s", strings.Join(t.idle, " "))
	}
	if left := t.keys(); len(left) > 0 {
		t.fail(fault.New("not supported with Fabber's model %s: --%s", m.name, strings.Join(left, ", --")).
			Hint("docs/fabber.md lists the options that are"))
	}
}

func (t *translator) emit(flag string, value any) {
	t.Args = append(t.Args, fmt.Sprintf("--%s=%v", flag, value))
}

// numbers reads key1, key2 and so on. As in Fabber, key itself is a list of one that overrules them.
func (t *translator) numbers(key string) (list []float64) {
	for i := 1; t.has(fmt.Sprint(key, i)); i++ {
		list = append(list, t.number(fmt.Sprint(key, i), 0))
	}
	if !t.has(key) {
		return list
	}
	single := t.number(key, 0)
	if slices.ContainsFunc(list, func(x float64) bool { return x != single }) {
		t.warnings = append(t.warnings, fmt.Sprintf("--%s=%g overrules --%[1]s1 and the rest of that list, here and in Fabber; give only one form", key, single))
	} else if list != nil {
		t.note("--%s1: no effect beside --%[1]s, here or in Fabber", key)
	}
	return []float64{single}
}

// onlyDefault accepts an option that is not supported, as long as it has Fabber's default.
func (t *translator) onlyDefault(key string, fallback float64) {
	if x := t.number(key, fallback); x != fallback {
		t.fail(fault.New("Fabber's --%s=%g is not supported", key, x).Hint("leave it at its default of %g", fallback))
	}
}

// pass hands on the options that both programs spell alike.
func (t *translator) pass(keys ...string) {
	for _, key := range keys {
		if t.has(key) {
			t.emit(key, t.text(key, ""))
		}
	}
}

func (t *translator) note(format string, args ...any) {
	t.Notes = append(t.Notes, fmt.Sprintf(format, args...))
}

func (t *translator) takeAll(keys []string) (given []string) {
	for _, key := range keys {
		if _, ok := t.take(key); ok {
			given = append(given, "--"+key)
		}
	}
	return given
}

// dismiss accepts options that have no effect here, and says why.
func (t *translator) dismiss(why string, keys ...string) {
	if given := t.takeAll(keys); given != nil {
		t.note("%s: no effect, since %s", strings.Join(given, " "), why)
	}
}

// unread accepts whichever of these options the model's other options have left without a use.
func (t *translator) unread(keys ...string) { t.idle = append(t.idle, t.takeAll(keys)...) }
