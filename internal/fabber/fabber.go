// Package fabber translates Fabber's command lines into vbimage's own, and adds the files that
// Fabber writes to the result. It fits nothing itself.
package fabber

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/setup"
)

// Translation is what a command line of Fabber's stands for.
type Translation struct {
	Args     []string // vbimage's own command line
	Notes    []string // on the options that have no effect
	Listing  string   // if it is not empty, it is the whole answer
	params   []*param // in Fabber's order
	warnings []string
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

var models = map[string]func(*translator){
	"aslrest": (*translator).asl, "linear": (*translator).linear, "poly": (*translator).poly,
	"dce_tofts": (*translator).tofts, "dce_2CXM": (*translator).exchange,
	"dce_CTU": (*translator).uptake, "dce_AATH": (*translator).aath,
}

const modelNames = "aslrest dce_2CXM dce_AATH dce_CTU dce_tofts linear poly"

// isFabbers knows the models that both programs have by an option that only Fabber has.
func (t *translator) isFabbers() bool {
	switch model := t.values["model"]; {
	case t.files > 0 || t.has("listmodels") || t.has("listmethods"):
		return true
	case model == "linear" || model == "poly":
		return slices.ContainsFunc(t.keys(), func(key string) bool {
			return slices.Contains([]string{"method", "convergence", "listparams", "listoutputs", "allow-bad-voxels", "param-spatial-priors", "mt1", "data1", "continue-from-mvn"}, key) ||
				strings.HasPrefix(key, "PSP_byname") || strings.HasPrefix(key, "save-")
		})
	default:
		return models[model] != nil
	}
}

// Translate gives nil for a command line that is not Fabber's.
func Translate(args []string) (*Translation, error) {
	if len(args) == 0 || !strings.HasPrefix(args[0], "-") {
		return nil, nil
	}
	t := translator{options: options{values: map[string]string{}}}
	t.readWords(args, 0)
	if !t.isFabbers() {
		return nil, nil
	}
	t.translate()
	return &t.Translation, t.err
}

func (t *translator) translate() {
	if t.on("listmodels") {
		t.Listing = strings.ReplaceAll(modelNames, " ", "\n") + "\n"
		return
	}
	if t.on("listmethods") {
		t.Listing = "spatialvb\nvb\n"
		return
	}
	name := t.text("model", "")
	if name == "" {
		t.fail(fault.New("neither the command line nor an option file gives --model").Hint("choose from %s", modelNames))
	}
	if models[name] == nil {
		t.fail(fault.New("Fabber's --model=%s is not supported", name).Hint("choose from %s", modelNames))
		return
	}
	if t.on("help") {
		t.Listing = help(name)
		return
	}
	if t.on("version") {
		t.Args = []string{"--version"}
		return
	}
	models[name](t)
	t.priors(t.choice("method", "vb", "spatialvb") == "spatialvb")
	t.run()
	if t.on("listparams") {
		t.Listing = t.paramNames()
	}
	if t.on("listoutputs") {
		t.Listing = "\n"
		if name == "aslrest" {
			t.Listing = "aif\n"
		}
	}
	if t.idle != nil {
		t.note("not read by this model, here or in Fabber: %s", strings.Join(t.idle, " "))
	}
	if left := t.keys(); len(left) > 0 {
		t.fail(fault.New("not supported with Fabber's model %s: --%s", name, strings.Join(left, ", --")).
			Hint("docs/fabber.md lists the options that are"))
	}
}

func (t *translator) run() {
	t.asked = t.text("output", "")
	t.output = t.asked
	if t.on("overwrite") {
		t.emit("overwrite", true)
		// Another name for the new result would leave a script reading Fabber's old maps.
		if _, err := os.Stat(filepath.Join(t.asked, "logfile")); err == nil && t.asked != "" && result.Orphaned(t.asked) && !t.has("listparams") {
			t.fail(fault.New("--overwrite replaces only files that vbimage wrote, and %s seems to hold a result of Fabber's", t.asked).
				Hint("move or remove that folder once, or choose another --output"))
		}
	} else if t.asked != "" {
		t.output = vacant(t.asked)
	}
	if t.asked != "" {
		t.emit("output", t.output)
	}
	t.data()
	t.start()
	t.pass("mask", "threads", "max-memory", "progress")
	t.emit("quiet", t.on("quiet"))
	t.noise()
	if masked := t.numbers("mt"); masked != nil {
		t.emit("exclude", join(masked))
	}
	t.emit("save", "std,zstat,mvn")
	if t.on("save-model-fit") {
		t.emit("save", "fit")
	}
	if t.on("save-residuals") {
		t.emit("save", "residuals")
	}
	for _, always := range strings.Fields("mean std var zstat mvn noise-mean noise-std free-energy") {
		t.on("save-" + always)
	}
	t.on("dump-param-names")
	t.on("link-to-latest")
	t.unread("save-model-extras")
	t.dismiss("Fabber's default files are always written, and the log as plain text", "no-compat-output", "gzip-log")
	t.dismiss("the models are built in", "loadmodels")
	t.dismiss("the smoothness is updated until it settles", "spatial-speed", "update-spatial-prior-on-first-iteration")
	t.iterations()
	t.onlyDefault("mcsteps", 0)
	t.dismiss("only the final free energy is kept, so there is no freeEnergyHistory", "save-free-energy-history")
	t.dismiss("each voxel is fitted until it converges", "convergence", "max-trials", "min-fchange", "max-fchange")
	t.dismiss("each voxel's start is found from its data", "bat-init", "auto-init-bat", "auto-init-delay")
	t.dismiss("bad voxels never stop a run, and are marked in the status map", "allow-bad-voxels")
	t.dismiss("the log is a summary", "print-free-energy", "debug", "simple-output")
	switch kind := os.Getenv("FSLOUTPUTTYPE"); kind {
	case "", "NIFTI_GZ":
	case "NIFTI":
		t.emit("uncompressed", true)
	default:
		t.note("FSLOUTPUTTYPE=%s is not followed: the maps are .nii.gz", kind)
	}
}

// iterations lets --max-iterations raise the native limit, but not lower it: Fabber's usual 10 or 20
// would stop voxels short of their optimum.
func (t *translator) iterations() {
	const key, highest = "max-iterations", 10000
	var native option.Set
	setup.DeclareInference(&native)
	usual, _ := strconv.Atoi(native.Find(key).Describe().DefaultText) // the declaration has parsed it
	if !t.has(key) {
		return
	}
	if limit := t.number(key, 0); limit > float64(usual) {
		t.emit(key, int(min(limit, highest)))
	} else {
		t.note("--%s: no effect up to %d, since each voxel is fitted until it converges or has had that many", key, usual)
	}
}

func (t *translator) noise() {
	t.pass("noise-pattern")
	if t.choice("noise", "white", "ar") == "ar" {
		t.emit("noise", "ar1")
		t.choice("ar1-cross-terms", "none")
		t.choice("num-echoes", "1")
		t.unread("prior-noise-stddev", "locked-noise-stdev")
	}
	t.unread("ar1-cross-terms", "num-echoes")
	// A Gamma prior's shape is half the number of measurements that it is worth. -1 stands for none.
	prior := ""
	for _, given := range []struct {
		key   string
		shape float64
	}{{"prior-noise-stddev", 0.5}, {"locked-noise-stdev", 1e6}} {
		if sd := t.number(given.key, -1); sd > 0 {
			prior = fmt.Sprint(given.shape, ":", 1/(given.shape*sd*sd*cmp.Or(t.noiseGain, 1)))
		} else if sd != -1 {
			t.fail(fault.New("--%s is %g", given.key, sd).Hint("give a standard deviation above 0"))
		}
	}
	if prior != "" {
		t.emit("noise-prior", prior)
	}
}

func (t *translator) data() {
	if !t.has("data1") || t.has("data") {
		t.pass("data")
		t.dismiss("there is one data file", "data-order")
		return
	}
	t.emit("data", t.text("data1", ""))
	for i := 2; t.has(fmt.Sprint("data", i)); i++ {
		t.emit("more-data", t.text(fmt.Sprint("data", i), ""))
	}
	t.emit("data-order", t.choice("data-order", "interleave", "concatenate"))
}

// openData opens the series, before data has taken its option. If it gives nil, the fit will say why.
func (t *translator) openData() *nifti.Reader {
	reader, err := nifti.Open(cmp.Or(t.values["data"], t.values["data1"]))
	if err != nil {
		return nil
	}
	return reader
}

func (t *translator) start() {
	if !t.has("continue-from-mvn") {
		return
	}
	var names []string
	for _, p := range t.params {
		names = append(names, p.stored())
	}
	t.emit("init-mvn", t.text("continue-from-mvn", ""))
	t.emit("init-names", strings.Join(names, ","))
}

// vacant appends + to a folder's name until it is new.
func vacant(dir string) string {
	for dir = filepath.Clean(dir); ; dir += "+" {
		if _, err := os.Lstat(dir); err != nil {
			return dir
		}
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
