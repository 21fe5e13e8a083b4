package report_test

import (
	"bytes"
	"compress/flate"
	"context"
	"encoding/json"
	"fmt"
	"html"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/cli"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// vbimage runs a command that must end with the given status, and returns its messages.
func vbimage(t testing.TB, status int, args ...string) string {
	t.Helper()
	var output bytes.Buffer
	if len(args) == 1 {
		args = strings.Fields(args[0])
	}
	if code := cli.Main(args, &output, &output); code != status {
		t.Fatalf("vbimage %q: exit %d, want %d\n%s", args, code, status, &output)
	}
	return output.String()
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// page is what can be read from a report without a browser.
type page struct {
	t    testing.TB
	text string
	size int

	View   struct{ Slices []int }
	Layers []struct {
		Name   string
		Spread struct {
			Voxels, Below, Above int
			Quartiles            []float64
			Counts               []int
		}
	}
	Faint  []byte
	Curves *struct {
		X      []float64
		Slices [][]byte
	}
	Residuals *struct {
		Bars []struct {
			Volumes           string
			Size              float64
			Excluded, Outlier bool
		}
	}
}

func read(t testing.TB, dir string) *page {
	t.Helper()
	if filepath.Ext(dir) != ".html" {
		dir = filepath.Join(dir, "report.html")
	}
	content := string(must(os.ReadFile(dir)))
	text, rest, _ := strings.Cut(content, `<script id="data" type="application/json">`)
	data, _, _ := strings.Cut(rest, "</script>")
	_, text, _ = strings.Cut(text, "</head>")
	p := &page{t: t, size: len(content), text: html.UnescapeString(regexp.MustCompile(`<[^>]*>`).ReplaceAllString(text, ""))}
	if strings.HasPrefix(data, "{") {
		check(json.Unmarshal([]byte(data), p))
	}
	return p
}

func (p *page) says(phrases ...string) *page {
	p.t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(p.text, phrase) {
			p.t.Errorf("no %q in:\n%s", phrase, strings.Join(strings.Fields(p.text), " "))
		}
	}
	return p
}

func (p *page) omits(phrases ...string) *page {
	p.t.Helper()
	for _, phrase := range phrases {
		if strings.Contains(p.text, phrase) {
			p.t.Errorf("%q is in:\n%s", phrase, strings.Join(strings.Fields(p.text), " "))
		}
	}
	return p
}

// hasResiduals compares the page's with those that the engine saved while it fitted.
func (p *page) hasResiduals(saved [][]float32) {
	p.t.Helper()
	if p.Residuals == nil || len(p.Residuals.Bars) != len(saved) {
		p.t.Fatalf("residuals %+v for %d measurements:\n%s", p.Residuals, len(saved), p.text)
	}
	for i, volume := range saved {
		want := 0.0
		for _, x := range volume {
			want += math.Abs(float64(x)) / float64(len(volume))
		}
		testkit.Near(p.t, fmt.Sprint("residual ", i+1), p.Residuals.Bars[i].Size, want, 1e-3*want)
	}
}

func (p *page) outliers() (volumes []string) {
	for _, bar := range p.Residuals.Bars {
		if bar.Outlier {
			volumes = append(volumes, bar.Volumes)
		}
	}
	return volumes
}

var small = phantom.Spec{Shape: [3]int{6, 5, 3}, Seed: 1, Noise: 1}

func aslPhantom(dir *testkit.Dir) (*phantom.Phantom, string) {
	protocol := phantom.HeadProtocol()
	p := protocol.Make(small)
	dir.Phantom(p, "diff")
	return p, "--model asl --data diff.nii " + strings.Join(protocol.Flags(), " ")
}

func dcePhantom(dir *testkit.Dir) string {
	dir.Phantom(phantom.ExtendedTofts(phantom.Spec{Shape: [3]int{4, 3, 2}, Seed: 2, Noise: 5 * phantom.DCENoise}), "conc")
	return fmt.Sprintf("--model dce --data conc.nii --input conc --delt %g --aif conc --aif-data aif.txt", phantom.FrameMinutes)
}

func TestCurvesAreThoseOfTheFit(t *testing.T) {
	dir := testkit.New(t)
	dce := dcePhantom(dir)
	_, asl := aslPhantom(dir)
	dir.Image("t1.nii", testkit.Values(90, func(v int) float64 { return 1 + float64(v)/100 }))
	dir.Columns("times.txt", slices.Repeat([]float64{1, 2, 3, 5}, 12))
	var rising []float64
	for t := range 48 {
		rising = append(rising, float64(t*(t+100)))
	}
	dir.Columns("rising.txt", rising)
	for name, command := range map[string]string{
		"slice times and a map": asl + " --t1 t1.nii --exclude 3 --fix delttiss=900ms",
		"arterial, refined":     asl + " --arterial --refine",
		"pairs":                 "--model asl --data diff.nii --iaf tc --tau 1.8 --pld 1.8 --m0 100",
		"candidates":            dce + " --kinetics auto",
		"injection from data":   strings.Replace(dce, "conc --aif-data aif.txt", "parker --kinetics tofts", 1),
		"formula":               "--model formula --data diff.nii --times times.txt --formula a*exp(-r*t) --prior a=1:10 --prior r=0:1",
		"Gaussian process":      "--model gp --data diff.nii --times rising.txt --exclude 2",
		"time-encoded":          "--model asl --data diff.nii --hadamard 4 --tau 0.5 --pld 0.3",
		"polynomial":            "--model poly --degree 2 --data diff.nii --noise ar1",
	} {
		t.Run(name, func(t *testing.T) {
			out := dir.Run("%s --save residuals --report", command)
			read(t, out.Dir).hasResiduals(out.Series("residuals"))
		})
	}
}

func TestComparisonDrawsEachVoxelsWinner(t *testing.T) {
	dir := testkit.New(t)
	dce := dcePhantom(dir)
	fits := []testkit.Output{dir.Run("%s --kinetics tofts --save residuals", dce), dir.Run("%s --save residuals", dce)}
	both := dir.Run("compare %s %s", fits[0].Dir, fits[1].Dir)
	best := both.Map("best")
	if slices.Min(best) == slices.Max(best) {
		t.Fatal("one model wins everywhere, so this would show nothing")
	}
	vbimage(t, 0, "report", fits[0].Dir) // which changes its run.json
	vbimage(t, 0, "report", both.Dir)
	read(t, both.Dir).hasResiduals(testkit.Volumes(len(best), len(fits[0].Series("residuals")), func(v, i int) float64 {
		return float64(fits[int(best[v])-1].Series("residuals")[i][v])
	}))

	vbimage(t, 0, dce+" --kinetics patlak --overwrite --output "+fits[0].Dir)
	vbimage(t, 0, "report", both.Dir)
	read(t, both.Dir).says("no curves", "changed since it was compared")
}

func TestShardsAreReportedWhenMerged(t *testing.T) {
	dir := testkit.New(t)
	_, asl := aslPhantom(dir)
	vbimage(t, 0, asl+" --report --save residuals --output out --shard 1/2")
	vbimage(t, 0, asl+" --report --save residuals --output out --shard 2/2")
	if pages := must(filepath.Glob("out/*/*.html")); pages != nil {
		t.Errorf("shards wrote %v", pages)
	}
	vbimage(t, 0, "report out/shard-1-of-2")
	read(t, "out/shard-1-of-2").says("only shard 1 of 2")
	vbimage(t, 0, "merge out --clean")
	read(t, "out").says("90 voxels").omits("only shard").hasResiduals(testkit.Read(t, "out/residuals"))
}

func TestGroupsAndClasses(t *testing.T) {
	dir := testkit.New(t)
	table := "image\tage\n"
	for i, volume := range testkit.Volumes(40, 12, func(v, i int) float64 { return float64(10+20*(v%2)+i) + math.Sin(float64(v*v+i*i)) }) {
		dir.Image(fmt.Sprintf("s%d.nii", i), volume)
		table += fmt.Sprintf("s%d.nii\t%d\n", i, 20+i)
	}
	dir.Text("subjects.tsv", table)
	group := dir.Run("group --design subjects.tsv --family gaussian --fixed age --report")
	if p := read(t, group.Dir).says("across 12 volumes", "effects were age").omits("no curves"); len(p.Curves.X) != 12 || p.Layers[0].Name != "age (FDR)" || p.Layers[2].Name != "age" {
		t.Errorf("the subjects %v and the maps %+v", p.Curves.X, p.Layers)
	}
	classes := dir.Run("classes --data s0.nii --max-classes 4 --report")
	if p := read(t, classes.Dir).says("at most 4 classes").omits("no curves"); p.Layers[0].Name != "labels" || p.Layers[2].Name != "probability 2" {
		t.Errorf("the maps %+v", p.Layers)
	}
}

func TestBadVolumeStandsOut(t *testing.T) {
	dir := testkit.New(t)
	p, asl := aslPhantom(dir)
	if clean := read(t, dir.Run("%s --report", asl).Dir).says("no warnings"); clean.outliers() != nil {
		t.Errorf("outliers in clean data: %v", clean.outliers())
	}
	for v := range 90 {
		p.Images["diff"].Values[16*90+v] += float32(5 * math.Sin(float64(v)))
	}
	dir.Phantom(p, "diff")
	if got := read(t, dir.Run("%s --report --outliers keep", asl).Dir).says("Volume 17 fits least well").outliers(); !slices.Equal(got, []string{"17"}) {
		t.Errorf("outliers %v, want volume 17", got)
	}
	if left := read(t, dir.Run("%s --report --exclude 17", asl).Dir).omits("fits least well"); !left.Residuals.Bars[16].Excluded {
		t.Error("volume 17 is not marked as excluded")
	}
}

func TestInputsAreFoundOnlyByChecksum(t *testing.T) {
	dir := testkit.New(t)
	dce := dcePhantom(dir)
	check(os.MkdirAll("project/raw", 0o777))
	check(os.Rename("conc.nii", "project/raw/conc.nii"))
	check(os.Rename("aif.txt", "project/raw/aif.txt"))
	vbimage(t, 0, strings.NewReplacer("conc.nii", "project/raw/conc", "aif.txt", "project/raw/aif.txt").Replace(dce)+" --save residuals --output project/fits/one")

	check(os.Rename("project", "moved"))
	vbimage(t, 0, "report moved/fits/one")
	read(t, "moved/fits/one").hasResiduals(testkit.Read(t, "moved/fits/one/residuals"))

	data := must(os.ReadFile("moved/raw/conc.nii"))
	data[len(data)-2]++
	dir.Text("moved/raw/conc.nii", string(data))
	for _, fate := range []string{"is no longer there", "has changed since the fit"} {
		if said := vbimage(t, 0, "report moved/fits/one"); !strings.Contains(said, fate) {
			t.Errorf("no %q in: %s", fate, said)
		}
		if p := read(t, "moved/fits/one").says("no curves", fate); p.Curves != nil || len(p.Layers) == 0 {
			t.Errorf("curves %v and %d maps, want only maps", p.Curves != nil, len(p.Layers))
		}
		dir.Text("project/raw/conc.nii", string(data))
	}
}

func TestChangedSidecarGivesNoCurves(t *testing.T) {
	dir := testkit.New(t)
	writeScan(dir, "sub-01", 1)
	out := dir.Run("--model asl --data raw/sub-01/perf/sub-01_asl.nii --save residuals --report")
	read(t, out.Dir).hasResiduals(out.Series("residuals"))
	sidecar := "raw/sub-01/perf/sub-01_asl.json"
	dir.Text(sidecar, strings.Replace(string(must(os.ReadFile(sidecar))), "1.8", "1.5", 1))
	vbimage(t, 0, "report", out.Dir)
	read(t, out.Dir).says("no curves", "--sidecar")
}

func TestLaterReportBelongsToTheFolder(t *testing.T) {
	dir := testkit.New(t)
	_, asl := aslPhantom(dir)
	vbimage(t, 0, asl+" --output out")
	before := strings.Replace(string(must(os.ReadFile("out/run.json"))), "{", `{"future": [1, 2],`, 1)
	dir.Text("out/run.json", before)
	for range 2 {
		vbimage(t, 0, "report out")
		saved := must(result.Open("out"))
		last := saved.Run.Outputs[len(saved.Run.Outputs)-1]
		if err := saved.Verify(context.Background(), last); err != nil || last.File != "report.html" {
			t.Fatalf("the last output is %+v: %v", last, err)
		}
		if entries := must(os.ReadDir("out")); len(entries) != len(saved.Run.Outputs)+1 {
			t.Errorf("%d files for %d outputs", len(entries), len(saved.Run.Outputs))
		}
		if after := string(must(os.ReadFile("out/run.json"))); !strings.HasPrefix(after, strings.TrimSuffix(before, "\n  ]\n}\n")) {
			t.Errorf("more than the outputs changed:\n%s", after)
		}
	}

	vbimage(t, 0, asl+" --output out --overwrite")
	if _, err := os.Stat("out/report.html"); err == nil {
		t.Error("the page of the old maps outlived --overwrite")
	}
	dir.Text("out/report.html", "mine")
	vbimage(t, 2, "report out")
	vbimage(t, 2, asl+" --output out --overwrite --report")
	vbimage(t, 2, "report out --output out/report.html")
	vbimage(t, 2, "report out --output out/run.json --overwrite")
	if text := must(os.ReadFile("out/report.html")); string(text) != "mine" {
		t.Error("a user's own page was replaced")
	}
	vbimage(t, 0, "report out --output elsewhere.html")
	read(t, "elsewhere.html").says("90 voxels")

	dir.Text("out/mean_ftiss.nii.gz", "damaged")
	vbimage(t, 2, "report out --output damaged.html")
	vbimage(t, 2, "report absent")
	vbimage(t, 2, "report")
}

func TestHistogramsCountEveryEstimate(t *testing.T) {
	dir := testkit.New(t)
	p, asl := aslPhantom(dir)
	p.Images["diff"].Values[7] = float32(math.NaN())
	dir.Phantom(p, "diff")
	out := dir.Run("%s --report", asl)
	spread := read(t, out.Dir).says("1 unusable input").Layers[0].Spread
	total := spread.Below + spread.Above
	for _, n := range spread.Counts {
		total += n
	}
	flow := slices.Delete(out.Map("mean_ftiss"), 7, 8)
	testkit.Near(t, "median", spread.Quartiles[1], testkit.Median(89, func(v int) float64 { return float64(flow[v]) }), 1e-6)
	if total != 89 || spread.Voxels != 89 {
		t.Errorf("%d voxels in the bins and %d in all, want 89", total, spread.Voxels)
	}
}

// In a difference image, a dark voxel may be an infarct.
func TestOnlyPlainImagesHaveBackground(t *testing.T) {
	dir := testkit.New(t)
	dir.Image("dark.nii", testkit.Volumes(40, 4, func(v, t int) float64 { return float64(1+99*(v%2)) * (10 + float64(t)) })...)
	if read(t, dir.Run("--model asl --data dark.nii --tau 1.8 --pld 1.8 --report").Dir).Faint != nil {
		t.Error("low perfusion was taken for background")
	}
	dir.Image("centred.nii", testkit.Volumes(40, 4, func(v, t int) float64 { return math.Sin(float64(v)) + 5 - float64(10*(t%2)) })...)
	if read(t, dir.Run("--model asl --data centred.nii --iaf ct --tau 1.8 --pld 1.8 --report").Dir).Faint != nil {
		t.Error("pairs without static tissue were given a background")
	}
	p := read(t, dir.Run("--model vfa --data dark.nii --fa 2,5,10,15 --tr 5ms --report").Dir)
	if faint := must(io.ReadAll(flate.NewReader(bytes.NewReader(p.Faint)))); bytes.Count(faint, []byte{1}) != 20 || p.Layers[0].Spread.Voxels != 20 {
		t.Errorf("background %v, and %d voxels counted", faint, p.Layers[0].Spread.Voxels)
	}
}

func TestMethodsFollowTheOptions(t *testing.T) {
	dir := testkit.New(t)
	dce := dcePhantom(dir)
	_, asl := aslPhantom(dir)
	dir.Image("vfa.nii", testkit.Volumes(3, 3, func(_, t int) float64 { return 10 + float64(t) })...)
	for _, c := range []struct{ command, says, omits string }{
		{asl, "pseudo-continuous|1.4 s|general kinetic model [1]|Buxton|each slice|Without an M0|independent Gaussian", "Alsop|arterial comp|Markov|Pareto"},
		{asl + " --spatial ftiss --m0 100 --alpha 0.7 --exclude 2-4 --prior delttiss=1:0.5", "placed on ftiss|efficiency of 0.7|single value|left out: 2–4|delttiss=1 ± 0.5", "Without an M0"},
		{"--model asl --data diff.nii --tau 0.7 --ti 1.8 --noise ar1", "pulsed|inversion time 1.8 s|consensus model [1]|Alsop|autoregressive", "Buxton|each slice|tissue T1"},
		{dce + " --kinetics patlak", "The Patlak model [1]|agent concentration|given plasma|Input function|0.05 min", "Tofts|haematocrit|flip angle"},
		{"--model vfa --data vfa.nii --fa 2,5,9 --tr 5ms", "2, 5, 9° (TR 5 ms)", "B1|scaled|Input function"},
		{"--model vfa --data vfa.nii --fa 2,5,9 --tr 5ms --b1 1.1", "scaled by 1.1", "B1"},
	} {
		read(t, dir.Run("%s --report", c.command).Dir).says(strings.Split(c.says, "|")...).omits(strings.Split(c.omits, "|")...)
	}
}

func TestLargeImageStaysUnderTenMegabytes(t *testing.T) {
	if testing.Short() {
		t.Skip("it fits over 400,000 voxels")
	}
	dir, random := testkit.New(t), rand.New(rand.NewPCG(1, 2))
	dir.Grid = nifti.NewGrid([3]int{128, 128, 26}, [3]float64{2, 2, 2})
	dir.Image("noise.nii", testkit.Volumes(dir.Grid.Voxels(), 20, func(_, _ int) float64 { return random.Float64() })...)
	p := read(t, dir.Run("--model poly --degree 0 --data noise.nii --report").Dir).says("of the 26 slices", "it has curves for")
	if p.size >= 10e6 || p.Layers[0].Spread.Voxels != dir.Grid.Voxels() {
		t.Errorf("%d bytes, and a histogram of %d voxels", p.size, p.Layers[0].Spread.Voxels)
	}
	if slices := p.View.Slices; slices[0] > 3 || slices[len(slices)-1] < 22 {
		t.Errorf("the slices %v do not cover the image", slices)
	}
}

func TestPublicScansKeepEveryCurve(t *testing.T) {
	if testing.Short() {
		t.Skip("it fits whole scans")
	}
	asl, fine := testkit.Public(t, "asl-pcasl-2d-multi-delay"), testkit.Public(t, "asl-pcasl-3d")
	breast, dir := testkit.Public(t, "dce-breast"), testkit.New(t)
	for command, oriented := range map[string]bool{
		"--model asl --data " + fine + "/sub-01_asl.nii.gz":                                                                    true,
		"--model asl --data " + asl + "/sub-01_asl.nii.gz":                                                                     true,
		fmt.Sprintf("--model dce --data %s/dce.nii.gz --fa 20 --tr 7.939ms --r1 4.5 --t10 2 --aif-data %[1]s/aif.txt", breast): false,
	} {
		p := read(t, dir.Run("%s --report", command).Dir).omits("To keep this page small", "no curves")
		if p.size >= 10e6 || strings.Contains(p.text, "no orientation") == oriented {
			t.Errorf("%s: %d bytes; oriented should be %v", command, p.size, oriented)
		}
	}
}

func BenchmarkHead(b *testing.B) {
	dir, head := testkit.New(b), phantom.Head(phantom.HeadShape(), 1)
	dir.Phantom(head, "diff")
	out := dir.Run("--model asl --data diff.nii %s", strings.Join(phantom.HeadProtocol().Flags(), " "))
	for b.Loop() {
		vbimage(b, 0, "report", out.Dir)
	}
}
