// Package fabber translates Fabber's command lines into vbimage's own, and adds the files that
// Fabber writes to the result. It fits nothing itself.
package fabber

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
)

// Translation is what a command line of Fabber's stands for.
type Translation struct {
	Args    []string // vbimage's own command line
	Notes   []string // on the options that have no effect
	Listing string   // if it is not empty, it is the whole answer
	params  []*param // in Fabber's order
}

type translator struct {
	options
	Translation
	idle []string // options that were given, and that the chosen model does not read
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
	case t.files > 0 || t.has("listmodels"):
		return true
	case model == "linear" || model == "poly":
		return slices.ContainsFunc(t.keys(), func(key string) bool {
			return slices.Contains([]string{"method", "convergence", "listparams", "allow-bad-voxels", "param-spatial-priors", "mt1", "data1", "continue-from-mvn"}, key) ||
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
	if t.readWords(args, 0); !t.isFabbers() {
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
	name := t.text("model", "")
	if models[name] == nil {
		t.fail(fault.New("Fabber's --model=%s is not supported", name).Hint("choose from %s", modelNames))
		return
	}
	models[name](t)
	t.priors(t.choice("method", "vb", "spatialvb") == "spatialvb")
	t.run()
	if t.on("listparams") {
		t.Listing = t.paramNames()
	}
	if t.idle != nil {
		t.note("not read by this model, here or in Fabber: %s", strings.Join(t.idle, " "))
	}
	if left := t.keys(); len(left) > 0 {
		t.fail(fault.New("not supported with Fabber's model %s: --%s", name, strings.Join(left, ", --")).Hint("docs/fabber.md lists the options that are"))
	}
}

func (t *translator) run() {
	output := t.text("output", "")
	if t.on("overwrite") {
		t.emit("overwrite", true)
	} else if output != "" {
		output = vacant(output)
	}
	if output != "" {
		t.emit("output", output)
	}
	t.data()
	t.start()
	t.pass("mask", "noise-pattern", "spatial-dims", "threads", "max-memory", "progress")
	t.emit("quiet", t.on("quiet"))
	if t.choice("noise", "white", "ar") == "ar" {
		t.emit("noise", "ar1")
	}
	if masked := t.list("mt"); masked != "" {
		t.emit("exclude", masked)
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
	t.dismiss("each voxel is fitted until it converges", "convergence", "max-iterations", "max-trials", "min-fchange", "max-fchange")
	t.dismiss("each voxel's start is found from its data", "bat-init", "auto-init-delay")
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

func (t *translator) start() {
	if !t.has("continue-from-mvn") {
		return
	}
	var names []string
	for _, p := range t.params {
		if p.transformed {
			names = append(names, "-")
			t.note("--continue-from-mvn: %s starts from its data, since the file may hold it on a transformed scale", p.name)
		} else if !p.known {
			names = append(names, p.native)
		}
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
