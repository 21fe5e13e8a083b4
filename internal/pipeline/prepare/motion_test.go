package prepare_test

import (
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/cli"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/table"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

const (
	pairs = 8
	asl   = "--model asl --data raw.nii --iaf tc --pld 1.8 --tau 1.8 --m0 m0.nii --m0-tr 100 "
)

// perFlow is control minus label for 1 ml/100 g/min and an M0 of 1000, by the consensus formula.
var perFlow = 2 * 0.85 * 1000 / 0.9 / 6000 * 1.65 * math.Exp(-1.8/1.65) * (1 - math.Exp(-1.8/1.65))

var flow = phantom.Tissues{Grey: 60, White: 20, Lesion: 20}

func newHead(t *testing.T) (*testkit.Dir, phantom.View) {
	t.Helper()
	dir := testkit.New(t)
	dir.Grid = nifti.NewGrid([3]int{48, 52, 16}, [3]float64{3.5, 3.5, 5})
	return dir, phantom.See(dir.Grid, phantom.Pose{})
}

// scan writes a suppressed series in some poses, and an M0 in another.
func scan(dir *testkit.Dir, poses []phantom.Pose, m0 phantom.Pose) (raw [][]float32) {
	dir.Image("m0.nii", phantom.See(dir.Grid, m0).Image(phantom.Tissues{Grey: 1000, White: 1000, Lesion: 1000, Scalp: 600}, 1, 99))
	for i, pose := range poses {
		label := perFlow * float64(1-i%2)
		signal := phantom.Tissues{Grey: 150 - label*flow.Grey, White: 230 - label*flow.White, Lesion: 150 - label*flow.Lesion, Scalp: 250}
		raw = append(raw, phantom.See(dir.Grid, pose).Image(signal, 0.5, uint64(i)))
	}
	dir.Image("raw.nii", raw...)
	return raw
}

func column(t *testing.T, out testkit.Output, name string) []float64 {
	t.Helper()
	frame, err := table.ReadFrame(filepath.Join(out.Dir, "volumes.tsv"))
	expect.NoError(t, err)
	c, err := frame.Find(name)
	expect.NoError(t, err)
	values, err := c.Numbers()
	expect.NoError(t, err)
	return values
}

// flowError is the root mean square over the brain, away from the ends of the slab.
func flowError(out testkit.Output, rest phantom.View) float64 {
	cbf, truth, squares, n := out.Map("mean_cbf"), rest.Image(flow, 0, 0), 0.0, 0.0
	for v := 2 * 48 * 52; v < 14*48*52; v++ {
		if rest[v].Brain() > 0.9 {
			squares, n = squares+math.Pow(float64(cbf[v])-float64(truth[v])/rest[v].Brain(), 2), n+1
		}
	}
	return math.Sqrt(squares / n)
}

func TestMotionIsMeasuredAndUndone(t *testing.T) {
	dir, rest := newHead(t)
	poses := phantom.Wander(2*pairs, 2.5, 1)
	scan(dir, poses, phantom.Pose{2, -2, 1.5, 0.02, 0, -0.03})
	out := dir.Run(asl + "--outliers keep --report")
	out.Says("is corrected", "m0.nii is moved", "took them out of the image")
	for i, name := range []string{"trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"} {
		for volume, got := range column(t, out, name) {
			testkit.Near(t, name, got, poses[volume][i], []float64{0.1, 0.002}[i/3])
		}
	}
	fd := column(t, out, "framewise_displacement")
	testkit.Near(t, "max_fd", *out.Run().Quality.MaxFD, slices.Max(fd), 1e-4)
	testkit.Within(t, "error of CBF", flowError(out, rest), 0, 4)
	testkit.Within(t, "error without correction", flowError(dir.Run(asl+"--outliers keep --motion none"), rest), 15, math.Inf(1))
	page, err := os.ReadFile(filepath.Join(out.Dir, "report.html"))
	expect.NoError(t, err)
	for _, phrase := range []string{"The motion was corrected", `"shifts":[[`, "voxels outside the brain", "rigid registration", "Residuals by volume"} {
		if !strings.Contains(string(page), phrase) {
			t.Errorf("no %q in the report", phrase)
		}
	}
}

func TestAStillHeadIsLeftAlone(t *testing.T) {
	dir, rest := newHead(t)
	scan(dir, make([]phantom.Pose, 2*pairs), phantom.Pose{})
	out := dir.Run(asl)
	if run := out.Run(); run.Resampled || len(run.Warnings) > 0 || !slices.Equal(out.Map("mean_cbf"), dir.Run(asl+"--motion none --outliers keep").Map("mean_cbf")) {
		t.Errorf("the maps changed, or there are warnings:\n%s", out.Stderr)
	}
	if !dir.Run(asl + "--motion rigid").Run().Resampled {
		t.Error("--motion rigid did not resample")
	}
	// The scalp and the air have no flow, and outnumber the brain.
	truth := rest.Image(flow, 0, 0)
	var inBrain []float64
	for v, tissues := range rest {
		if tissues.Brain() > 0.5 {
			inBrain = append(inBrain, float64(truth[v])/tissues.Brain())
		}
	}
	testkit.Near(t, "median CBF", out.Run().Parameters[1].Median, testkit.Median(len(inBrain), func(v int) float64 { return inBrain[v] }), 1.5)
	status := dir.Run("--model asl --data raw.nii --iaf tc --pld 1.8 --tau 1.8 --auto-mask").Map("status")
	testkit.Within(t, "voxels that a mask without M0 gets wrong", testkit.Fraction(len(rest), func(v int) bool {
		return rest[v].Brain() > 0.9 && status[v] == 0 || rest[v].Scalp > 0.5 && status[v] != 0
	}), 0, 0.005)
}

func TestAnImageWithoutStructureIsLeftAlone(t *testing.T) {
	dir, rest := newHead(t)
	var raw [][]float32
	for i := range 2 * pairs {
		noise := rest.Image(phantom.Tissues{}, 1, uint64(i))
		raw = append(raw, testkit.Values(len(noise), func(v int) float64 { return float64(noise[v]) + 100 + float64(5*(i%2)) }))
	}
	dir.Image("raw.nii", raw...)
	out := dir.Run("--model asl --data raw.nii --iaf tc --pld 1.8 --tau 1.8 --motion rigid")
	if out.Says("too little structure"); out.Run().Resampled || out.Run().Quality.MeanFD != nil {
		t.Error("noise was registered")
	}
}

func TestShardsAndPassesAgreeWithOneRun(t *testing.T) {
	dir, _ := newHead(t)
	raw := scan(dir, phantom.Wander(6*pairs, 1.5, 2), phantom.Pose{1, 1})
	dir.Image("raw.nii", scaled(raw, 5, 0.8, 0, len(raw[0]))...)
	const fit = asl + "--slicedt 40ms --save fit,residuals "
	whole, tight := dir.Run(fit+"--threads 1"), dir.Run(fit+"--max-memory 38M")
	whole.Says("slice times wrong by about", "volumes 5 and 6")
	for _, line := range []string{fit + "--shard 1/2 --output parts", fit + "--shard 2/2 --threads 3 --max-memory 38M --output parts", "merge parts"} {
		if code := cli.Main(strings.Fields(line), io.Discard, io.Discard); code != 0 {
			t.Fatalf("%s: exit %d", line, code)
		}
	}
	if tight.Run().Passes < 2 {
		t.Error("the limit on memory left one pass")
	}
	merged := whole
	merged.Dir = "parts"
	for _, out := range []testkit.Output{tight, merged} {
		got, want := out.Run(), whole.Run()
		if !slices.Equal(got.Outputs, want.Outputs) || !slices.Equal(got.Parameters, want.Parameters) || !slices.Equal(got.Warnings, want.Warnings) ||
			!slices.Equal(got.Dropped, want.Dropped) || *got.Quality.MeanFD != *want.Quality.MeanFD {
			t.Errorf("%s differs:\n%+v\n%+v", out.Dir, got, want)
		}
	}
}

func TestAMovingLesionRecoversItsKtrans(t *testing.T) {
	const frames, minutes, ktrans = 30, 0.1, 0.2
	dir, rest := newHead(t)
	plasma := make([]float64, frames)
	for i := range plasma {
		plasma[i] = phantom.ParkerBlood(minutes*float64(i)-0.5) / (1 - phantom.Haematocrit)
	}
	lesion, scalp := phantom.ToftsCurve(ktrans, 0.3, 0.03, plasma, minutes), phantom.ToftsCurve(0.08, 0.2, 0.01, plasma, minutes)
	var series [][]float32
	for i, pose := range phantom.Wander(frames, 8, 3) {
		echo := phantom.SpoiledGradientEcho
		signal := phantom.Tissues{Grey: echo(0.03 * plasma[i]), White: 1.4 * echo(0.01*plasma[i]), Lesion: echo(lesion[i]), Scalp: 2 * echo(scalp[i])}
		series = append(series, phantom.See(dir.Grid, pose).Image(signal, 2, uint64(i)))
	}
	dir.Image("dce.nii", series...)
	dir.Columns("aif.txt", plasma)
	var inside []int
	dir.Image("lesion.nii", testkit.Values(len(rest), func(v int) float64 {
		if rest[v].Lesion < 0.99 {
			return 0
		}
		inside = append(inside, v)
		return 1
	}))
	worst := func(motion string) float64 {
		found := dir.Run("--model dce --data dce.nii --mask lesion.nii --delt %v --aif-data aif.txt --motion %s %s", minutes, motion,
			fmt.Sprint("--fa ", phantom.FlipDegrees, " --tr ", phantom.TR, " --r1 ", phantom.Relaxivity, " --t10 ", phantom.T10)).Map("mean_ktrans")
		return testkit.Fraction(len(inside), func(i int) bool { return math.Abs(float64(found[inside[i]])/ktrans-1) > 0.06 })
	}
	testkit.Within(t, "voxels over 6% off", worst("rigid"), 0, 0.01)
	testkit.Within(t, "the same without correction", worst("none"), 0.05, 1)
}
