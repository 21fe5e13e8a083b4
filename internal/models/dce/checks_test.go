package dce_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

func TestSlipsGetAWarningAndSoundRunsNone(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	dir, p := testkit.New(t), phantom.ExtendedTofts(spec(300, phantom.DCENoise))
	dir.Phantom(p, "conc")
	dir.Phantom(p, "signal")
	dir.Image("all.nii", testkit.Values(300, func(int) float64 { return 1 }))
	dir.Columns("slow.txt", series(phantom.Frames, func(i float64) float64 { return 3.3 * i }), p.Plasma)
	for _, flags := range []string{asConc + measured, asSignal + measured, asSignal + " --aif parker"} {
		if warnings := dir.Run("%s", flags).Run().Warnings; len(warnings) > 0 {
			t.Errorf("%s: %q", flags, warnings)
		}
	}
	for flags, says := range map[string]string{
		asConc + measured + " --delay 3s":             "3 s earlier than the timing of the AIF allows",
		asConc + measured + " --delay 2":              "120 s earlier",
		asSignal + " --aif parker --delay 3":          "give --delay 30s",
		asSignal + " --aif parker --delay 0":          "30 s later",
		asConc + " --aif-data slow.txt":               "check --delt",
		asSignal + " --aif-mask all.nii":              "no clear first pass",
		asSignal + " --aif-mask all.nii --exclude 13": "gap in its first pass",
		asSignal + " --aif parker --exclude 2-4,9-14": "time of injection only roughly",
	} {
		dir.Run("%s", flags).Says(says)
	}
	dir.Refuse(asSignal+" --aif auto", "no convincing artery", "--aif-mask")
	dir.Image("degrees.nii", testkit.Values(300, func(int) float64 { return 15 }))
	dir.Refuse(asSignal+measured+" --b1 degrees.nii", "median of 15", "unit")
}

func TestBloodSignalSharesB1AndBadFramesWithTheScan(t *testing.T) {
	dir, p := testkit.New(t), phantom.ExtendedTofts(spec(10, 0))
	dir.Phantom(p, "signal")
	dir.Image("b1.nii", testkit.Values(10, func(int) float64 { return 0.8 }))
	blood := series(phantom.Frames, func(i float64) float64 {
		return phantom.SpoiledGradientEcho(p.Plasma[int(i)] * (1 - phantom.Haematocrit))
	})
	blood[0], blood[4] = 0, 3*blood[4]
	dir.Columns("blood.txt", blood)
	// The phantom's 15° are these nominal degrees at a B1 of 0.8.
	const fit = "--model dce --delt 0.05 --data signal.nii --t10 1.4 --fa 18.75 --tr 5ms --r1 4.5 --aif signal --aif-data blood.txt --exclude 1,5"
	for _, b1 := range []string{"--b1 0.8", "--b1 b1.nii --aif-b1 0.8"} {
		for i, got := range savedCurve(t, dir.Run("%s %s", fit, b1)).Values {
			testkit.Near(t, b1+": plasma", got, p.Plasma[i], 1e-4)
		}
	}
	dir.Run("%s --b1 b1.nii", fit).Says("--aif-b1")
}

func TestNoiseDoesNotRaiseTheAutomaticCurve(t *testing.T) {
	dir, p := testkit.New(t), phantom.ExtendedTofts(spec(300, 0.005))
	vessels(p, 100)
	dir.Phantom(p, "signal")
	chosen := dir.Run("%s --aif auto", asSignal).Map("aif_mask")
	testkit.Within(t, "arteries chosen", testkit.Fraction(30, func(v int) bool { return chosen[v] == 1 }), 0.8, 1)
	testkit.Within(t, "others chosen", testkit.Fraction(270, func(v int) bool { return chosen[30+v] == 1 }), 0, 0)
}

// Between frames this far apart, the regression that starts a fit sees only plasma.
func TestFastExchangeIsNotTakenForPlasma(t *testing.T) {
	const voxels, frames, every, ktrans = 100, 20, 5, 0.9
	dir, p, rng := testkit.New(t), phantom.ExtendedTofts(spec(10, 0)), rand.New(rand.NewPCG(3, 0))
	dir.Columns("fine.txt", series(phantom.Frames, func(i float64) float64 { return 3 * i }), p.Plasma)
	curve := phantom.ToftsCurve(ktrans, 0.11, 0.02, p.Plasma, phantom.FrameMinutes)
	dir.Image("conc.nii", testkit.Volumes(voxels, frames, func(_, i int) float64 { return curve[every*i] + 0.005*rng.NormFloat64() })...)
	found := dir.Run("--model dce --input conc --data conc.nii --delt 15s --aif-data fine.txt").Map("mean_ktrans")
	testkit.Within(t, "voxels far from the truth", testkit.Fraction(voxels, func(v int) bool { return math.Abs(float64(found[v])/ktrans-1) > 0.5 }), 0, 0.01)
}

// Breathing makes the mean of the image useless as a clock, and one voxel has an artefact's tall spike.
func TestAnArteryIsFoundUnderBreathing(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	dir, p := testkit.New(t), phantom.ExtendedTofts(spec(600, 0.01))
	vessels(p, 7.5)
	for i := range p.Images["signal"].Values {
		if v, frame := i%600, i/600; v == 599 && frame == 11 {
			p.Images["signal"].Values[i] *= 9
		} else if v >= 90 {
			p.Images["signal"].Values[i] *= float32(1 + 0.12*math.Sin(2.2*float64(frame)))
		}
	}
	dir.Phantom(p, "signal")
	chosen := dir.Run("%s --aif auto", asSignal).Map("aif_mask")
	testkit.Within(t, "voxels chosen wrongly", testkit.Fraction(600, func(v int) bool { return (chosen[v] == 1) != (v < 30) }), 0, 0)
	dir.Refuse(asSignal+" --aif auto --aif-dose 1", "not pure blood")
}
