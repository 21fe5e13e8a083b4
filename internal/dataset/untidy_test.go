package dataset_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/vbimage/vbimage/internal/cli"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// These tests bring untidy files to the whole command.

const fitMean = "--model poly --degree 0 --data "

// withFixtures starts in a folder that has a copy of the images that nibabel wrote.
func withFixtures(t *testing.T) *testkit.Dir {
	t.Helper()
	fixtures, err := filepath.Abs("../../testdata/nifti")
	dir := testkit.New(t)
	if err := fault.First(err, os.CopyFS(".", os.DirFS(fixtures))); err != nil {
		t.Fatal(err)
	}
	return dir
}

func contentOf(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func gzipped(t *testing.T, content string) string {
	t.Helper()
	var file bytes.Buffer
	w := gzip.NewWriter(&file)
	if _, err := w.Write([]byte(content)); fault.First(err, w.Close()) != nil {
		t.Fatal("cannot compress")
	}
	return file.String()
}

func TestEveryKindOfImageGivesNibabelsMean(t *testing.T) {
	dir := withFixtures(t)
	var expected map[string]struct {
		Volumes int
		Values  []float64
	}
	if err := json.Unmarshal([]byte(contentOf(t, "expected.json")), &expected); err != nil || len(expected) == 0 {
		t.Fatal(err)
	}
	for name, image := range expected {
		out := dir.Run("%s", fitMean+name)
		got := out.Map("mean_c0")
		for v := range len(image.Values) / image.Volumes {
			mean, size := 0.0, 0.0
			for volume := range slices.Chunk(image.Values, len(got)) {
				mean, size = mean+volume[v]/float64(image.Volumes), max(size, math.Abs(volume[v]))
			}
			if size > 1e30 { // its variance is beyond float32
				testkit.Near(t, name+" status", out.Map("status")[v], 5.0, 0)
			} else {
				testkit.Near(t, name, got[v], mean, 1e-4*size)
			}
		}
	}
}

func TestOddNamesGiveTheSameMaps(t *testing.T) {
	dir, plain := withFixtures(t), contentOf(t, "series.nii")
	want := dir.Run(fitMean + "series.nii").Map("mean_c0")
	dir.Text("UPPER.NII.GZ", gzipped(t, plain))
	dir.Text("disguised.nii", gzipped(t, plain))
	dir.Text("members.nii.gz", gzipped(t, plain[:100])+gzipped(t, plain[100:500])+gzipped(t, plain[500:]))
	dir.Text("étude 1/série à.nii", plain)
	for i, name := range []string{"series", "gzipped", "pair", "pair.img", "UPPER.NII.GZ", "disguised.nii", "members.nii.gz", "étude 1/série à"} {
		var log bytes.Buffer
		out := fmt.Sprint("résultat ", i)
		if code := cli.Main(append(strings.Fields(fitMean), name, "--output", out), &log, &log); code != 0 {
			t.Errorf("%s: exit %d\n%s", name, code, &log)
		} else if !slices.Equal(testkit.Read(t, out+"/mean_c0")[0], want) {
			t.Errorf("%s gives another map", name)
		}
	}
}

func TestMasksOfTwoAndFourDimensions(t *testing.T) {
	dir := withFixtures(t)
	for data, mask := range map[string]string{"one-slice.nii": "2d.nii", "series.nii": "one-volume.nii", "fifth-axis.nii": "3d.nii"} {
		content := contentOf(t, mask)
		dir.Text("mask.nii", content[:len(content)-4]+"\x00\x00\x80\x3f") // the last voxel is 1, since a slice may be all negative
		values := testkit.Read(t, "mask.nii")[0]
		for v, status := range dir.Run("%s --mask mask.nii", fitMean+data).Map("status") {
			if (status != 0) != (values[v] > 0) {
				t.Errorf("%s in %s: voxel %d has status %v", data, mask, v, status)
			}
		}
	}
}

func TestWhatIsNoSeriesIsRefused(t *testing.T) {
	dir, plain := withFixtures(t), contentOf(t, "series.nii")
	dir.Text("scan.nii", strings.Repeat("\x00", 128)+"DICM"+strings.Repeat("\x00", 600))
	terabytes := plain[:42] + strings.Repeat("\x00\x02", 3) + "\x00\x20" + plain[50:] // 512³ × 8192
	dir.Text("huge.nii", terabytes)
	dir.Text("huge.nii.gz", gzipped(t, terabytes))
	dir.Refuse(fitMean+"scan.nii", "DICOM")
	dir.Refuse(fitMean+"refused-rgb.nii", "RGB")
	dir.Refuse(fitMean+"huge.nii", "4398046511456", "found 640")
	dir.Refuse(fitMean+"huge.nii.gz", "4.4 TB")
}

// dceScan writes a short series of concentration, and gives the start of a command that fits it.
func dceScan(dir *testkit.Dir) string {
	dir.Image("conc.nii", testkit.Volumes(2, 8, func(v, t int) float64 { return float64(1+v) * math.Sqrt(max(0, float64(t-1))) / 10 })...)
	dir.Text("aif.txt", "0\n0\n4.5\n2.25\n1.5\n1.25\n1\n0.75\n")
	return "--model dce --input conc --data conc.nii "
}

func TestACurveGivesTheSameMapsHoweverItIsWritten(t *testing.T) {
	dir := testkit.New(t)
	fit := dceScan(dir) + "--delt 10s --aif-data aif.txt"
	want, column := dir.Run("%s", fit).Map("mean_ktrans"), contentOf(t, "aif.txt")
	timed := func(format string) (text string) {
		for i, value := range strings.Fields(column) {
			text += fmt.Sprintf(format, 10*i, value)
		}
		return text
	}
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + column)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, text := range []string{
		"\ufeff" + strings.ReplaceAll(column, "\n", "\r\n\r\n"), string(wide), "# measured\nPatient A\naif\n" + column,
		strings.ReplaceAll(column, "\n", " "), strings.ReplaceAll(column, "\n", ","),
		timed("%d\t%s\n"), "\"time (s)\",\"aif\"\n" + timed("\"%d\",\"%s\"\n"), strings.ReplaceAll(timed("%d;%s\n"), ".", ","),
		"Report\n\"\"\ntime,aif,remarks\n-,-,\n" + timed("%d,%s,fine\n"), "/NumWaves 1\n/NumPoints 8\n/Matrix\n" + column,
	} {
		dir.Text("aif.txt", text)
		if !slices.Equal(dir.Run("%s", fit).Map("mean_ktrans"), want) {
			t.Errorf("%q gives another map", text)
		}
	}
}

func TestSlipsOfUnitOrFileAreNamed(t *testing.T) {
	dir := testkit.New(t)
	fit := dceScan(dir)
	dir.Text("clock.txt", "43200 43210 43220 43230 43240 43250 43260 43270")
	dir.Text("minutes.txt", "0 3 6 9 12 15 18 21")
	dir.Text("late.txt", "20 4.5\n30 2\n50 1.5\n70 1")
	dir.Refuse(fit+"--delt 10ms --aif-data aif.txt", "0.01 s apart", "TR")
	dir.Refuse(fit+"--times clock.txt --aif parker --delay 20s", "719.7 min after the injection")
	for flags, says := range map[string]string{
		"--times minutes.txt --aif-data aif.txt":                         "spans only 21 seconds",
		"--delt 10s --aif-data minutes.txt":                              "never falls",
		"--delt 10s --aif-data late.txt":                                 "begins after the first frame",
		"--delt 10s --aif-data aif.txt --infer-delay --fix delay=3":      "delay = 3 min lies beyond",
		"--delt 10s --aif-data aif.txt --infer-delay --prior delay=10:5": "delay = 10 min lies beyond",
		"--delt 10s --aif-data aif.txt --prior vp=5:2":                   "vp = 5 lies beyond",
	} {
		dir.Run("%s", fit+flags).Says(says)
	}

	dir.Text("molar.txt", "0 0 0.0045 0.00225 0.0015 0.00125 0.001 0.00075")
	dir.Run("%s--delt 10s --aif-data molar.txt", fit).Says("both are in mM")
	dir.Image("micromolar.nii", testkit.Volumes(2, 8, func(_, t int) float64 { return 100 * math.Sqrt(max(0, float64(t-1))) })...)
	dir.Run("--model dce --input conc --data micromolar.nii --delt 10s --aif parker").Says("both are in mM")
	dir.Image("signal.nii", testkit.Volumes(2, 8, func(_, t int) float64 { return 100 + 20*math.Sqrt(max(0, float64(t-1))) })...)
	dir.Image("rate.nii", []float32{0.001, 0.002})
	const signal = "--model dce --data signal.nii --delt 10s --fa 20 --tr 5ms --r1 4.5 --aif-data molar.txt "
	dir.Run(signal + "--t10 1").Says("mol/l")
	dir.Refuse(signal+"--t10 rate.nii", "rate.nii has no value from 0.05 to 10")

	const asl = "--model asl --data conc.nii --tau 1.8 "
	dir.Text("odd.json", `{"BackgroundSuppression": "Y"}`)
	dir.Text("short.txt", "1 1\n-1 1\n1 -1\n-1 -1")
	dir.Refuse(asl+"--pld 1.8 --sidecar odd.json", "neither true nor false")
	dir.Refuse(asl+"--pld 2,0", "decimal comma")
	dir.Run(asl + "--pld 1.8 --m0 2 --m0-tr 5").Says("--m0-scale")
	if out := dir.Run(asl + "--pld 1.8 --m0 20 --m0-tr 5"); strings.Contains(out.Stderr, "warning") {
		t.Errorf("a plausible M0 gave %s", out.Stderr)
	}
	dir.Refuse(asl+"--ti 1.5 --labeling pcasl", "within the bolus")
	dir.Refuse(asl+"--ti 2.5,1 --curve consensus", "within the bolus")
	dir.Run(asl + "--pld 0.5 --hadamard short.txt").Says("has 2 sub-boli")
}

// --baseline counts frames, even where the curve has samples of its own.
func TestBaselineOfACoarseBloodSignal(t *testing.T) {
	dir := testkit.New(t)
	dir.Image("signal.nii", testkit.Volumes(1, 12, func(_, t int) float64 { return 100 + 20*math.Sqrt(max(0, float64(t-4))) })...)
	dir.Text("blood.txt", "0 100\n20 100\n40 100\n60 400\n80 250\n100 200\n120 180")
	const fit = "--model dce --data signal.nii --delt 10s --fa 20 --tr 5ms --r1 4.5 --t10 1 --aif signal --aif-data blood.txt"
	want := dir.Run(fit).Map("mean_ktrans")[0]
	testkit.Near(t, "Ktrans", dir.Run(fit + " --baseline 5").Map("mean_ktrans")[0], want, 1e-4*float64(want))
	dir.Run(fit + " --baseline 8").Says("5 frames come before the AIF rises")
}

func TestPastTheLimitsNothingIsBuilt(t *testing.T) {
	dir := testkit.New(t)
	fit := dceScan(dir)
	dir.Image("long.nii", slices.Repeat([][]float32{{1}}, 10_001)...)
	dir.Columns("long.txt", make([]float64, 20_001))
	dir.Text("context.tsv", strings.Repeat("deltam\n", 10_001))
	dir.Text("gap.txt", "0 10 20 30 40 50 60 6000")
	dir.Refuse(fitMean+"long.nii", "10001 volumes", "limit of 10000")
	dir.Refuse(fit+"--delt 10s --aif-data long.txt", "20001 samples")
	dir.Refuse(fit+"--times gap.txt --aif parker --infer-delay", "lasts 100 min")
	dir.Refuse(fit+"--delt 1000min --aif parker", "lasts 7000 min")
	for _, model := range []string{
		"asl --tau 1 --pld 1,2 --repeats 100000", "asl --tau 1 --pld 1 --context context.tsv", "linear --basis long.txt",
		"formula --formula a --times long.txt", "dce --input conc --delt 1s --aif-data long.txt",
	} {
		dir.Refuse("simulate --model "+model, "limit of 10000")
	}
	dir.Refuse("simulate --model poly --degree 0 --param c0=1 --shape 600,600,600 --volumes 100", "too many to simulate")

	dir.Image("m0.nii", make([]float32, 2))
	header := contentOf(t, "m0.nii")[:352]
	dir.Text("m0.nii.gz", gzipped(t, header[:42]+strings.Repeat("\x00\x02", 3)+header[48:])+strings.Repeat("\x00", 1<<20)) // 512³
	dir.Refuse("--model asl --data conc.nii --tau 1.8 --pld 1.8 --m0 m0.nii.gz", "limit for resampling")

	dir.Grid = nifti.NewGrid([3]int{1, 1, 40}, [3]float64{1, 1, 1})
	dir.Image("slices.nii", make([]float32, 40))
	dir.Refuse("--model asl --data slices.nii --tau 1.8 --pld 1.8 --slicedt 0.45", "17.55 s after the first")
}

func TestWhatWouldExhaustMemoryIsRefused(t *testing.T) {
	dir := testkit.New(t)
	dir.Image("long.nii", testkit.Volumes(1, 5000, func(_, t int) float64 { return float64(t) / 5000 })...)
	dir.Refuse("--model dce --input conc --data long.nii --delt 0.5s --aif parker --delay 1 --kinetics aath --max-memory 48M", "the code of this model")
	dir.Text("large.txt", strings.Repeat("0 0 0 0 0\n", 100_000))
	dir.Refuse("--model linear --data long.nii --basis large.txt --max-memory 48M", "too large", "memory")
}
