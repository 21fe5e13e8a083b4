package dce_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// lateTissue is the concentration every quarter of a second, when the bolus arrives after so many seconds.
func lateTissue(ktrans, ve, vp, arrival float64) []float64 {
	plasma := series(1200, func(i float64) float64 { return phantom.ParkerBlood((i/4-arrival)/60) / (1 - phantom.Haematocrit) })
	return phantom.ToftsCurve(ktrans, ve, vp, plasma, 0.25/60)
}

// Each third of the image is another tissue: brain that the bolus reaches up to 8 s late, veins, and a tumour.
func TestLateBloodIsNoLeak(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	const each, frames, arrival = 100, 60, 30
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(5, 0))
	between := func(lo, hi float64) float64 { return lo + (hi-lo)*rng.Float64() }
	var curves [][]float64
	var lags, ktrans []float64
	for v := range 3 * each {
		lag, k, vp := []float64{between(0, 8), between(3, 10), 0}[v/each], []float64{0.002, 0, between(0.1, 0.8)}[v/each], between(0.01, 0.05)
		curves = append(curves, lateTissue(k, between(0.1, 0.5), vp*[]float64{1, 10, 1}[v/each], arrival+lag))
		lags, ktrans = append(lags, lag), append(ktrans, k)
	}
	dir.Image("signal.nii", testkit.Volumes(3*each, frames, func(v, i int) float64 {
		return phantom.SpoiledGradientEcho(curves[v][20*i]) + 10*rng.NormFloat64()
	})...)
	const fit = "--model dce --data signal.nii --delt 5s --t10 1.4 --aif parker --delay 30s --save lag " + sequence
	specks := func(out testkit.Output) float64 {
		found := out.Map("mean_ktrans")
		return testkit.Fraction(2*each, func(v int) bool { return found[v] > 0.05 })
	}
	for _, flags := range []string{"", "--kinetics auto", "--infer-kep"} {
		out, plain := dir.Run("%s %s", fit, flags), dir.Run("%s %s --plasma-lag=false", fit, flags)
		testkit.Within(t, flags+": false leaks", specks(out), 0, 0.02)
		testkit.Within(t, flags+": false leaks without a lag", specks(plain), 0.4, 1)
		got, was, lag := out.Map("mean_ktrans"), plain.Map("mean_ktrans"), out.Map("lag")
		for v := 2 * each; v < 3*each; v++ {
			testkit.Near(t, flags+": the tumour's Ktrans", got[v], was[v], 1e-3*ktrans[v])
		}
		testkit.Within(t, flags+": error of a vein's lag", testkit.Median(each, func(v int) float64 { return math.Abs(60*float64(lag[each+v]) - lags[each+v]) }), 0, 0.5)
	}
	dir.Refuse(fit+" --plasma-lag --infer-delay", "--plasma-lag has no effect")
}

func TestAnImageWithoutLateBloodIsFittedPlainly(t *testing.T) {
	dir := testkit.New(t)
	dir.Phantom(phantom.ExtendedTofts(spec(2000, phantom.DCENoise)), "signal")
	if got := string(dir.Run("%s", asSignal+measured).Run().Options["plasma-lag"].Value); got != "false" {
		t.Errorf("--plasma-lag is %s", got)
	}
}

// With long frames, a small interstitium can pass for late plasma.
func TestALeakThatIsTakenForLateBloodIsMarked(t *testing.T) {
	const voxels, frames, ktrans = 200, 30, 0.25
	dir, rng, curve := testkit.New(t), rand.New(rand.NewPCG(5, 1)), lateTissue(ktrans, 0.05, 0.02, 30)
	dir.Image("conc.nii", testkit.Volumes(voxels, frames, func(_, i int) float64 { return curve[40*i] + 0.02*rng.NormFloat64() })...)
	out := dir.Run("--model dce --input conc --data conc.nii --delt 10s --aif parker --delay 30s --plasma-lag")
	lost := func(v int) bool { return out.Map("mean_ktrans")[v] < ktrans/2 }
	testkit.Within(t, "lost", testkit.Fraction(voxels, lost), 0.1, 1)
	testkit.Within(t, "lost with status 1", testkit.Fraction(voxels, func(v int) bool { return lost(v) && out.Map("status")[v] == 1 }), 0, 0.01)
}
