package fabber_test

import (
	"bytes"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/cli"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// asFabber calls the program as pyfab does: by Fabber's name, with both streams in one.
func asFabber(command string) (code int, lines []string) {
	var out bytes.Buffer
	code = cli.MainAs("/opt/bin/fabber_asl", strings.Fields(command), &out, &out)
	return code, strings.Split(strings.TrimSpace(out.String()), "\n")
}

func TestHelpTellsClientsTheTypes(t *testing.T) {
	layout := regexp.MustCompile(`^--\S+ \[(BOOL|STR|INT|FLOAT|FILE|IMAGE|TIMESERIES|MVN|MATRIX),(NOT )?REQUIRED,(NO DEFAULT|DEFAULT=.+)]$`)
	wanted := map[string]string{
		"": "--mask [IMAGE,", "--method=vb": "--PSP_byname<n>_image [IMAGE,", "--model=linear": "--basis [MATRIX,REQUIRED,",
		"--model=aslrest": "--ti<n> [FLOAT,", "--model=dce_tofts": "--aif-data [MATRIX,", "--model=vfa": "--fas-file [MATRIX,",
	}
	for _, model := range strings.Fields(printed(t, "--listmodels")) {
		wanted["--model="+model] += ""
	}
	for topic, want := range wanted {
		code, lines := asFabber("--help " + topic)
		if code != 0 || !strings.Contains(strings.Join(lines, "\n"), want) {
			t.Errorf("%s: exit %d, and no %q in %q", topic, code, want, lines)
		}
		for i := 2; i < len(lines); i += 2 {
			if !layout.MatchString(lines[i]) {
				t.Errorf("%s: a client cannot read %q", topic, lines[i])
			}
		}
	}
}

func TestTheNameDecidesOnlyWhatCouldBeEither(t *testing.T) {
	d := testkit.New(t)
	d.Image("y.nii", testkit.Volumes(2, 4, func(_, i int) float64 { return float64(i) })...)
	for options, want := range map[string]bool{"--output=a": true, "--output=b --save=std": false} {
		code, lines := asFabber("--model=poly --degree=0 --data=y " + options)
		if got := slices.Contains(list(t, options[len("--output="):][:1]), "paramnames.txt"); code != 0 || got != want {
			t.Errorf("%s: exit %d, taken for Fabber's: %v\n%q", options, code, got, lines)
		}
	}
	if code, lines := asFabber("--model=vfa --data=y --fa=2,5,10,20 --tr=5ms --output=c"); code != 0 {
		t.Errorf("vbimage's own list of angles: exit %d\n%q", code, lines)
	}
	if strings.Contains(printed(t, "--help"), "NOT REQUIRED") {
		t.Error("vbimage's own help is Fabber's")
	}
	for _, model := range []string{"quasar", "velocity_selective", "dsc", "cest"} {
		d.Refuse("--data=y --model="+model, "Fabber's --model="+model+" is not supported")
	}
}

func TestAClientSeesProgressErrorsAndWarnings(t *testing.T) {
	d := series(t, 48, usual)
	d.Text("y", "") // the client's temporary name
	code, lines := asFabber(pcasl + "--simple-output --output=a --tau1=1")
	var percentages []int
	for _, line := range lines {
		if n, err := strconv.Atoi(line); err == nil {
			percentages = append(percentages, n)
		}
	}
	if code != 0 || len(percentages) < 3 || !slices.IsSorted(percentages) || percentages[0] != 0 || slices.Max(percentages) != 100 {
		t.Errorf("exit %d: %q", code, lines)
	}
	if log := text(t, "a/logfile"); !strings.Contains(log, "WARNING: --tau=") {
		t.Errorf("no warning in the log:\n%s", log)
	}
	code, lines = asFabber(pcasl + "--simple-output --output=b --mask=absent")
	at := slices.IndexFunc(lines, func(line string) bool { return strings.Contains(line, "exception") })
	if code == 0 || at < 0 || !strings.Contains(lines[at+1], "absent does not exist") {
		t.Errorf("exit %d: %q", code, lines)
	}
}

// Each curve is a closed form. It must be what --evaluate prints, and give its parameters back.
func TestCurvesUnderFabbersNames(t *testing.T) {
	d := testkit.New(t)
	const times, tissue = " --ti1=0.5 --ti2=1 --ti3=1.5 --ti4=2 --ti5=2.5 --ti6=3 --ti7=3.5 --ti8=4", "--model=aslrest --inctiss --infertiss --incbat --inferbat --tau=1 "
	d.Text("tis", "0.5\n1\n1.5\n2\n2.5\n3\n3.5\n4\n")
	// pool is what has flowed in since 0.8 s, if it decays at a rate from then on.
	pool := func(time, rate float64) float64 {
		return 20 * math.Exp(-0.8/1.65) * (math.Exp(-rate*max(time-1.8, 0)) - math.Exp(-rate*max(time-0.8, 0))) / rate
	}
	twoPools := func(time, k float64) (blood, tissue float64) {
		blood = pool(time, 1/1.65+k)
		return blood, k / (1/1.65 + k - 1/1.3) * (pool(time, 1/1.3) - blood)
	}
	for _, c := range []struct {
		options string
		truth   []float64
		curve   func(time float64) float64
	}{
		{tissue + "--casl --exch=simple --inct1" + times, []float64{10, 0.8, 1.3, 1.65}, func(time float64) float64 { return pool(time, 1/1.65) }},
		{tissue + "--casl --exch=2cpt --inferexch" + times, []float64{10, 0.8, 0.8}, func(time float64) float64 {
			blood, tissue := twoPools(time, 0.8)
			return blood + tissue
		}},
		{tissue + "--exch=simple --FA=30" + times, []float64{10, 0.8}, func(time float64) float64 {
			return 20 * min(max(time-0.8, 0), 1) * math.Exp(-time/1.65) * math.Pow(math.Cos(math.Pi/6), time/0.5)
		}},
		{"--model=asl_multite --tau=1 --itt=0 --infertexch --te1=0.02 --te2=0.1 --ti1=1 --ti2=1.5 --ti3=2 --ti4=2.5", []float64{10, 0.8, 0.25}, func(time float64) float64 {
			i := int(2*time) - 1
			blood, tissue := twoPools(1+0.5*float64(i/2), 4)
			echo := 0.02 + 0.08*float64(i%2)
			stays := blood * math.Exp(-4*echo)
			return stays*math.Exp(-echo/0.15) + (tissue+blood-stays)*math.Exp(-echo/0.05)
		}},
		{"--model=asl_multiphase --nph=8", []float64{10, 50, -2}, func(time float64) float64 {
			return 50 - 20/(1+math.Exp((math.Abs(math.Remainder(90*time-45+360/math.Pi, 360))-55)/12))
		}},
		{"--model=satrecov" + times, []float64{900, 1.1, 0.95}, func(time float64) float64 { return 900 * (1 - 0.95*math.Exp(-time/1.1)) }},
		{"--model=ir --tis-file=tis", []float64{1.2, 500}, func(time float64) float64 { return math.Abs(500 * (1 - 2*math.Exp(-time/1.2))) }},
		{"--model=vfa --tr=0.01 --radians --fas-file=fas", []float64{1.2, 5000, 1}, func(time float64) float64 {
			return 5000 * math.Sin(time/10) * -math.Expm1(-0.01/1.2) / (1 - math.Cos(time/10)*math.Exp(-0.01/1.2))
		}},
	} {
		d.Text("fas", "0.05 0.1 0.15 0.2 0.25 0.3 0.35 0.4")
		d.Columns("truth", c.truth)
		curve := strings.Fields(printed(t, c.options+" --evaluate --evaluate-nt=8 --evaluate-params=truth"))
		for i := range 8 {
			got, _ := strconv.ParseFloat(curve[i], 64)
			want := c.curve(0.5 * float64(i+1))
			testkit.Within(t, fmt.Sprint(c.options, ": volume ", i+1), got-want, -1e-4*(1+want), 1e-4*(1+want))
		}
		d.Image("y.nii", testkit.Volumes(4, 8, func(v, i int) float64 { return c.curve(0.5*float64(i+1)) * (1 + 1e-4*math.Sin(float64(5*i+v))) })...)
		for _, method := range []string{"vb", "nlls"} {
			out := d.Run("%s --data=y --method=%s", c.options, method)
			for i, line := range strings.Split(printed(t, c.options+" --descparams"), " vbimage's ")[:len(c.truth)] {
				name := line[strings.LastIndex(line, " ")+1:]
				testkit.Within(t, c.options+": "+method+": "+name, float64(out.Map("mean_" + name)[0])/c.truth[i], 0.97, 1.03)
			}
		}
	}
}

func TestLeastSquaresHasNoPrior(t *testing.T) {
	d := testkit.New(t)
	d.Image("y.nii", testkit.Volumes(2, 4, func(_, i int) float64 { return float64(i) })...)
	const mean = "--model=poly --degree=0 --data=y --PSP_byname1=c0 --PSP_byname1_prec=100 --method="
	testkit.Near(t, "least squares", d.Run(mean + "nlls").Map("mean_c0")[0], 1.5, 1e-3)
	testkit.Within(t, "with the prior", float64(d.Run(mean + "vb").Map("mean_c0")[0]), 0, 0.1)
}

func TestOutputOnlyFitsNothing(t *testing.T) {
	d := series(t, 48, usual)
	first := d.Run(pcasl + "--save-model-fit")
	d.Image("y.nii", testkit.Volumes(len(first.Map("mean_ftiss")), 48, func(v, i int) float64 { return 2 * usual(v, i) })...)
	again := d.Run(pcasl+"--save-model-fit --output-only --continue-from-mvn=%s/finalMVN", first.Dir)
	for _, name := range []string{"mean_ftiss", "std_delttiss", "noise_means", "modelfit", "finalMVN"} {
		got, want := again.Series(name), first.Series(name)
		testkit.Near(t, name, got[len(got)/2][1], want[len(want)/2][1], 1e-5)
	}
}

func TestFlowIsNotNegative(t *testing.T) {
	d := series(t, 48, func(v, i int) float64 { return math.Sin(float64(7*i+v)) - 0.1 })
	testkit.Within(t, "the least flow", float64(slices.Min(d.Run(pcasl).Map("mean_ftiss"))), 0, 1)
	testkit.Within(t, "without the bound", float64(slices.Min(d.Run(pcasl+"--positive-flow=false").Map("mean_ftiss"))), -1, -1e-3)
}

// pyfab saves an array with the identity as its affine. Taken at its word, that is the mirror image of this grid.
func TestAnArrayIsMatchedVoxelByVoxel(t *testing.T) {
	d := testkit.New(t)
	array := nifti.Grid{Shape: [3]int{8, 2, 2}, Spacing: [3]float64{1, 1, 1}, SForm: nifti.SForm{Code: nifti.AlignedSpace, Matrix: image.Identity}}
	las := array
	las.SForm.Matrix[0] = [4]float64{-1, 0, 0, 7}
	for _, grids := range [][2]nifti.Grid{{las, array}, {array, las}} {
		d.Grid = grids[0]
		d.Image("y.nii", testkit.Volumes(32, 4, func(_, i int) float64 { return float64(i + 1) })...)
		d.Grid = grids[1]
		d.Image("mask.nii", testkit.Values(32, func(v int) float64 { return float64(1 - min(v%8, 1)) }))
		out := d.Run("--model=poly --degree=0 --method=vb --data=y --mask=mask")
		if mean := out.Map("mean_c0"); mean[0] == 0 || mean[7] != 0 || strings.Contains(out.Stderr, "does not match") {
			t.Errorf("the first row is %v\n%s", mean[:8], out.Stderr)
		}
	}
}
