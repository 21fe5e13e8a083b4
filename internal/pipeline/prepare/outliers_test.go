package prepare_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

const plane, voxels = 100, 600

// scaled is a series with some voxels of one volume multiplied.
func scaled(series [][]float32, volume int, factor float32, lo, hi int) [][]float32 {
	series = slices.Clone(series)
	series[volume] = slices.Clone(series[volume])
	for v := lo; v < hi; v++ {
		series[volume][v] *= factor
	}
	return series
}

func newBlock(t *testing.T) *testkit.Dir {
	t.Helper()
	dir := testkit.New(t)
	dir.Grid = nifti.NewGrid([3]int{10, 10, voxels / plane}, [3]float64{3, 3, 3})
	return dir
}

// labelled is label and control with a flow of 50, whose labelling varies by 10% as it does in vivo.
func labelled(pairs int, seed uint64) (series [][]float32) {
	rng := rand.New(rand.NewPCG(seed, 0))
	for range pairs {
		label := 50 * perFlow * (1 + 0.1*rng.NormFloat64())
		series = append(series, testkit.Volumes(voxels, 2, func(_, i int) float64 { return 700 - float64(1-i)*label + 2*rng.NormFloat64() })...)
	}
	return series
}

const block = "--model asl --data raw.nii --iaf tc --pld 1.8 --tau 1.8 --m0 1000 --m0-tr 100 "

func TestSpoiltRepeatsAreLeftOutAndNamed(t *testing.T) {
	dir, clean := newBlock(t), labelled(12, 1)
	striped := slices.Clone(clean)
	striped[7] = testkit.Values(voxels, func(v int) float64 { return float64(clean[7][v]) + 20*math.Sin(float64(v)) })
	dir.Image("raw.nii", clean...)
	want := dir.Run(block + "--exclude 7,8").Map("mean_cbf")
	for _, c := range []struct {
		series [][]float32
		says   string
	}{
		{scaled(clean, 7, 0.8, 0, voxels), "volumes 7 and 8;"},
		{scaled(clean, 6, 1.01, 0, voxels), "volumes 7 and 8;"},
		{scaled(clean, 7, 0, 0, voxels), "volumes 7 and 8;"},
		{scaled(clean, 7, float32(math.NaN()), 0, voxels), "volume 8;"},
		{striped, "volumes 7 and 8;"},
		{scaled(clean, 7, 0.988, 2*plane, 3*plane), "volumes 7 and 8 (slice 3)"},
	} {
		dir.Image("raw.nii", c.series...)
		out := dir.Run(block)
		out.Says("left out as spoilt: " + c.says)
		if !slices.Equal(out.Map("mean_cbf"), want) || column(t, out, "excluded")[7] != 1 || out.Run().Quality.Excluded != len(out.Run().Dropped) {
			t.Errorf("%s: the map is not that without the pair:\n%s", c.says, out.Stderr)
		}
	}
	dir.Image("raw.nii", striped...)
	for _, flags := range []string{"--outliers keep", "--noise-pattern 1112"} {
		if dropped := dir.Run(block+"%s", flags).Run().Dropped; dropped != nil {
			t.Errorf("%s left out %v", flags, dropped)
		}
	}
}

func TestOnlyAQuarterMayGo(t *testing.T) {
	dir, series := newBlock(t), labelled(12, 2)
	for i, volume := range []int{1, 5, 8, 14} {
		series = scaled(series, volume, 0.9-0.1*float32(i), 0, voxels)
	}
	dir.Image("raw.nii", series...)
	out := dir.Run(block)
	if out.Says("the scan is poor: 4 of its 12"); !slices.Equal(out.Run().Dropped, []int{5, 6, 9, 10, 15, 16}) {
		t.Errorf("left out %v", out.Run().Dropped)
	}
}

func TestCleanRepeatsAllStay(t *testing.T) {
	dir := newBlock(t)
	for seed := range uint64(30) {
		dir.Image("raw.nii", labelled(2+int(seed), seed)...)
		if out := dir.Run(block); strings.Contains(out.Stderr, "warning") {
			t.Errorf("%d pairs:\n%s", 2+seed, out.Stderr)
		}
	}
}

func TestSpoiltFramesAreLeftOut(t *testing.T) {
	dir, p := newBlock(t), phantom.ExtendedTofts(phantom.Spec{Shape: [3]int{10, 10, voxels / plane}, Noise: phantom.DCENoise})
	clean := slices.Collect(slices.Chunk(p.Images["signal"].Values, voxels))
	dir.Columns("aif.txt", p.Plasma)
	for _, c := range []struct {
		series  [][]float32
		dropped []int
	}{
		{clean, nil},
		{scaled(scaled(clean, 0, 1.6, 0, voxels), 1, 1.15, 0, voxels), []int{1, 2}}, // before the steady state
		{scaled(clean, 0, 0.6, 0, voxels), []int{1}},
		{scaled(clean, 15, 0.5, 0, voxels), []int{16}}, // in the first pass
		{scaled(clean, 60, 0.5, plane, 2*plane), []int{61}},
		{scaled(clean, phantom.Frames-1, 1.3, 0, voxels), []int{phantom.Frames}},
	} {
		dir.Image("dce.nii", c.series...)
		out := dir.Run("--model dce --data dce.nii --delt %v --aif-data aif.txt --fa %v --tr %v --r1 %v --t10 %v",
			phantom.FrameMinutes, phantom.FlipDegrees, phantom.TR, phantom.Relaxivity, phantom.T10)
		if run := out.Run(); !slices.Equal(run.Dropped, c.dropped) || len(run.Warnings) != min(len(c.dropped), 1) {
			t.Errorf("want %v left out:\n%s", c.dropped, out.Stderr)
		}
		testkit.Within(t, "error of Ktrans", out.MedianError("ktrans", p.Truth["ktrans"]), 0, 0.04)
	}
}

// Each course is the enhancement at a time in minutes. Fitted with no model, only the search for spoilt frames acts.
func TestRunsOfSpoiltFramesGoAndSoundPeaksStay(t *testing.T) {
	dir, rng := newBlock(t), rand.New(rand.NewPCG(4, 0))
	infusion := func(minutes, washout float64) func(float64) float64 {
		return func(t float64) float64 {
			return min(max(t-2, 0)/minutes, 1) * (0.4 + 0.6*math.Exp(-max(t-2-minutes, 0)/washout))
		}
	}
	artery := func(t float64) float64 { return phantom.ParkerBlood(t-2) / 4 }
	for _, c := range []struct {
		course  func(float64) float64
		seconds float64
		spoilt  []int // from 1
		factor  float64
	}{
		{infusion(1.4, 5), 33, nil, 1}, {infusion(2, 1), 40, nil, 1}, {infusion(5, 2), 40, nil, 1}, {infusion(2, 0.7), 60, nil, 1},
		{infusion(2, 0.5), 10, nil, 1}, {artery, 4, nil, 1}, {artery, 11, nil, 1}, {artery, 65, nil, 1},
		{infusion(1.4, 5), 33, []int{20}, 1.1},
		{infusion(1.4, 5), 33, []int{20, 21, 22}, 0.8},
		{infusion(0.3, 5), 6, []int{8, 9, 10}, 0.9},
		{infusion(0.3, 5), 6, []int{26, 27, 28}, 0.6}, // just after the bolus
		{infusion(0.3, 5), 6, []int{40, 41, 42, 43, 44}, 1.2},
		{infusion(0.3, 5), 6, []int{38, 39, 40, 43, 44}, 0.7},
		{infusion(0.3, 5), 6, []int{54, 55, 56}, 0.7},
		{infusion(0.3, 5), 6, []int{58, 59, 60}, 0.7},
	} {
		dir.Image("dce.nii", testkit.Volumes(voxels, 60, func(_, i int) float64 {
			x := 200*(1+2*c.course(float64(i)*c.seconds/60)) + 2*rng.NormFloat64()
			if slices.Contains(c.spoilt, i+1) {
				x *= c.factor
			}
			return x
		})...)
		got := dir.Run("--model dce --kinetics none --data dce.nii --delt %vs --fa 15 --tr 5ms --r1 4.5 --t10 1.4", c.seconds).Run().Dropped
		if !slices.Equal(got, c.spoilt) {
			t.Errorf("frames of %v s: left out %v, want %v", c.seconds, got, c.spoilt)
		}
	}
}
