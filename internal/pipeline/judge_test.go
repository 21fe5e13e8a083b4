package pipeline_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

const voxels = 400

// warnsOnlyOf checks that a run has one warning with a phrase, or none if that is empty.
func warnsOnlyOf(t *testing.T, out testkit.Output, phrase string) {
	t.Helper()
	if w := out.Run().Warnings; len(w) != min(len(phrase), 1) || !strings.Contains(strings.Join(w, ""), phrase) {
		t.Errorf("want only a warning of %q:\n%s", phrase, out.Stderr)
	}
}

func TestMisfitIsTheSharedResidualOverTheSignal(t *testing.T) {
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(1, 0))
	for size, says := range map[float64]string{0: "", 5: "", 20: "the model does not fit"} {
		dir.Image("data.nii", testkit.Volumes(voxels, 20, func(_, i int) float64 { return 100 + size*float64(1-i%2*2) + 10*rng.NormFloat64() })...)
		out := dir.Run("--model poly --degree 1 --data data.nii")
		testkit.Near(t, "misfit", *out.Run().Quality.Misfit, size/100, 0.005)
		warnsOnlyOf(t, out, says)
	}
}

func TestFlipAnglesInAnotherOrderOrGain(t *testing.T) {
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(2, 0))
	for _, c := range []struct {
		angles, gains [4]float64
		says          string
	}{
		{[4]float64{2, 5, 10, 20}, [4]float64{1, 1, 1, 1}, ""},
		{[4]float64{20, 10, 5, 2}, [4]float64{1, 1, 1, 1}, "the order of the volumes"},
		{[4]float64{2, 5, 10, 20}, [4]float64{1, 1, 1.3, 1}, "receiver gain"},
	} {
		dir.Image("vfa.nii", testkit.Volumes(voxels, 4, func(v, i int) float64 {
			sin, cos := math.Sincos(c.angles[i] * math.Pi / 180)
			e := math.Exp(-0.005 / (0.8 + float64(v)/voxels))
			return c.gains[i]*1e4*sin*(1-e)/(1-cos*e) + 3*rng.NormFloat64()
		})...)
		warnsOnlyOf(t, dir.Run("--model vfa --data vfa.nii --fa 2,5,10,20 --tr 5ms"), c.says)
	}
}

// A leading M0 turns the order of the pairs around, so a hint about that order would give a wrong map.
func TestHintsLeadToTheRightFlow(t *testing.T) {
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(3, 0))
	difference := 2 * 50.0 / 6000 * 0.85 * 1000 / 0.9 * 1.65 * math.Exp(-1.8/1.65) * (1 - math.Exp(-1.8/1.65))
	levels := append([]float64{1000}, slices.Repeat([]float64{700 - difference, 700}, 10)...)
	dir.Image("raw.nii", testkit.Volumes(voxels, len(levels), func(_, i int) float64 { return levels[i] + rng.NormFloat64() })...)
	const fit = "--model asl --data raw.nii --pld 1.8 --tau 1.8 --m0-tr 100 "
	for _, order := range []string{"tc", "ct", "diff"} {
		out := dir.Run(fit+"--m0 1000 --iaf %s", order)
		if out.Says("--m0-volumes 1"); strings.Contains(out.Stderr, "--iaf") || strings.Contains(out.Stderr, "--m0-scale") {
			t.Errorf("--iaf %s gets a further hint:\n%s", order, out.Stderr)
		}
	}
	for flags, says := range map[string]string{"--iaf ct": "try --iaf tc", "--iaf tc --m0-scale 10": "--m0-scale", "--iaf tc --m0-scale 0.1": "living tissue", "--iaf tc": ""} {
		warnsOnlyOf(t, dir.Run(fit+"--m0-volumes 1 %s", flags), says)
	}
	testkit.Near(t, "CBF", dir.Run(fit + "--m0-volumes 1 --iaf tc").Run().Parameters[1].Median, 50.0, 0.5)
}

func TestConcentrationsThatNoBodyHas(t *testing.T) {
	dir, p := testkit.New(t), phantom.ExtendedTofts(phantom.Spec{Shape: [3]int{voxels, 1, 1}, Noise: phantom.DCENoise})
	dir.Phantom(p, "signal")
	dir.Columns("aif.txt", p.Plasma)
	dir.Image("molar.nii", testkit.Volumes(voxels, phantom.Frames, func(v, i int) float64 { return float64(p.Images["conc"].Values[i*voxels+v]) / 1000 })...)
	dir.Run("--model dce --input conc --data molar.nii --delt 3s --aif-data aif.txt").Says("both are in mM")
	blood := make([]float64, phantom.Frames)
	for i, c := range p.Plasma {
		blood[i] = phantom.SpoiledGradientEcho(c * (1 - phantom.Haematocrit))
	}
	dir.Columns("blood.txt", blood)
	const fit = "--model dce --data signal.nii --delt 3s --fa 15 --tr 5ms --r1 4.5 --t10 1.4 --aif signal --aif-data blood.txt "
	warnsOnlyOf(t, dir.Run(fit), "")
	dir.Run(fit+"--aif-t1 1.15").Says("no usual dose gives", "--aif-t1")
}

// T1 is 3 s, and seven times that if the TR is mistaken.
func TestAnyModelReportsAParameterOnItsBound(t *testing.T) {
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(4, 0))
	angles := []float64{2, 5, 10, 20}
	dir.Image("vfa.nii", testkit.Volumes(voxels, 4, func(_, i int) float64 {
		sin, cos := math.Sincos(angles[i] * math.Pi / 180)
		e := math.Exp(-0.005 / 3)
		return 1e4*sin*(1-e)/(1-cos*e) + rng.NormFloat64()
	})...)
	warnsOnlyOf(t, dir.Run("--model vfa --data vfa.nii --fa 2,5,10,20 --tr 5ms"), "")
	warnsOnlyOf(t, dir.Run("--model vfa --data vfa.nii --fa 2,5,10,20 --tr 35ms"), "t1 lies on its upper bound of 20 s")
}
