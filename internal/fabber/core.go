package fabber

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline/inference"
)

func (t *translator) run() {
	t.asked = t.text("output", "")
	t.output = t.asked
	if t.on("overwrite") {
		t.emit("overwrite", true)
	} else if t.asked != "" {
		t.output = vacant(t.asked)
	}
	if t.asked != "" {
		t.emit("output", t.output)
	}
	t.data()
	t.start()
	if t.pass("mask", "threads", "max-memory", "progress"); t.Percentages {
		t.emit("progress", "json")
	}
	t.emit("quiet", t.on("quiet"))
	t.noise()
	t.emit("variance", "linear")
	t.emit("motion", "none")
	t.emit("outliers", "keep")
	t.emit("spatial-prior", "gaussian")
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
	t.dismiss("the log is a summary", "print-free-energy", "debug")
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
	inference.Declare(&native)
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

// dataPath is that of the series, before data has taken its option. If it cannot be opened, the fit will say why.
func (t *translator) dataPath() string { return cmp.Or(t.values["data"], t.values["data1"]) }

func (t *translator) start() {
	t.outputOnly(t.values["continue-from-mvn"])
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
