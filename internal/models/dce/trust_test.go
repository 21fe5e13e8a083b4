package dce_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// warnsOf checks that a run has a warning with each phrase, and no other.
func warnsOf(t *testing.T, out testkit.Output, phrases ...string) {
	t.Helper()
	if !slices.EqualFunc(out.Run().Warnings, phrases, strings.Contains) {
		t.Errorf("want only warnings of %q:\n%s", phrases, out.Stderr)
	}
}

func TestBreathingIsMeasuredButHidesNoErrorOfTiming(t *testing.T) {
	const frames, voxels, ripple = 60, 200, 0.15
	dir, rng, tissue := testkit.New(t), rand.New(rand.NewPCG(6, 0)), lateTissue(0.25, 0.4, 0.02, 40)
	clean, power := series(frames, func(i float64) float64 { return phantom.SpoiledGradientEcho(tissue[20*int(i)]) }), 0.0
	for _, x := range clean {
		power += (x - clean[0]) * (x - clean[0]) / frames
	}
	breath := series(frames, func(i float64) float64 { return ripple * math.Sqrt(2*power) * math.Sin(1.9*i) })
	dir.Image("signal.nii", testkit.Volumes(voxels, frames, func(_, i int) float64 { return clean[i] + breath[i]*float64(min(i/8, 1)) + 5*rng.NormFloat64() })...)
	const fit = "--model dce --data signal.nii --delt 5s --t10 1.4 --aif parker " + sequence
	out := dir.Run(fit + " --delay 40s")
	warnsOf(t, out)
	testkit.Near(t, "misfit", *out.Run().Quality.Misfit, ripple*math.Sqrt(52.0/frames), 0.01)
	warnsOf(t, dir.Run(fit+" --delay 50s"), "s earlier than")
	warnsOf(t, dir.Run(fit+" --delay 25s"), "s later than")
	warnsOf(t, dir.Run(fit+" --delay 50s --infer-delay"))
	if out = dir.Run(fit + " --delay 40s --kinetics none"); out.Run().Quality.Misfit != nil {
		t.Error("a fit without kinetics has a misfit")
	}
	warnsOf(t, out)
}

// The lumen is the first 20 voxels, and inflow brightens it. The next 20 are its wall: 60% blood without inflow,
// beside tissue that gives no signal.
func TestAnArteryWithInflow(t *testing.T) {
	const voxels, apparent = 300, 0.6
	dir, p, rng := testkit.New(t), phantom.ExtendedTofts(spec(voxels, 0)), rand.New(rand.NewPCG(7, 0))
	dir.Phantom(p, "conc")
	t1 := func(v int) float64 { return []float64{apparent, 1.4, 1}[min(v/20, 2)] }
	dir.Image("t1.nii", testkit.Values(voxels, t1))
	dir.Image("tissue.nii", testkit.Values(voxels, func(v int) float64 { return float64(v / 40) }))
	dir.Image("signal.nii", testkit.Volumes(voxels, phantom.Frames, func(v, i int) float64 {
		blood := p.Plasma[i] * (1 - phantom.Haematocrit)
		conc := []float64{blood, blood, float64(p.Images["conc"].Values[i*voxels+v])}[min(v/20, 2)]
		return 1e4*[]float64{1, 0.6, 1}[min(v/20, 2)]*gradientEcho(15, 0.005, 1/t1(v)+4.5*conc) + 2*rng.NormFloat64()
	})...)
	const fit = "--model dce --data signal.nii --mask tissue.nii --delt 3s --t10 t1.nii " + sequence
	for _, given := range []string{"t1.nii", "0.6"} {
		out := dir.Run("%s --aif auto --aif-t1 %s", fit, given)
		warnsOf(t, out)
		chosen, ktrans := out.Map("aif_mask"), out.Map("mean_ktrans")
		testkit.Within(t, "voxels chosen wrongly", testkit.Fraction(voxels, func(v int) bool { return (chosen[v] == 1) != (v < 20) }), 0, 0)
		testkit.Near(t, "Ktrans over the truth", testkit.Median(voxels-40, func(v int) float64 { return float64(ktrans[40+v] / p.Truth["ktrans"][40+v]) }), 1.0, 0.02)
	}
	dir.Image("lumen.nii", testkit.Values(voxels, func(v int) float64 { return float64(1 - min(v/20, 1)) }))
	dir.Run(fit+" --aif-mask lumen.nii").Says("a T1 of 1.4 s, but --t10 has 0.6 s", "--aif-t1")
	dir.Refuse(fit+" --aif parker --aif-t1 t1.nii", "--aif-t1 is a map")
	dir.Refuse(fit+" --aif-mask lumen.nii --aif-t1 tissue.nii", "no T1 in the voxels of the AIF")
}

// The first 20 voxels are blood, the next 20 a third of it, and the rest brain.
func TestASlowInjectionStillShowsPureBlood(t *testing.T) {
	const voxels, ktrans = 200, 0.002
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(8, 0))
	dir.Image("brain.nii", testkit.Values(voxels, func(v int) float64 { return float64(v / 40) }))
	for i, name := range []string{"blood.nii", "edge.nii"} {
		dir.Image(name, testkit.Values(voxels, func(v int) float64 { return float64(1 - min((v/20-i)*(v/20-i), 1)) }))
	}
	for _, c := range []struct{ injection, frame int }{{120, 40}, {180, 60}, {90, 10}, {1, 30}} { // in seconds
		frames := 900 / c.frame
		plasma := series(frames, func(i float64) (mean float64) {
			for s := range c.injection {
				since := (i*float64(c.frame) - 125 - float64(s)) / 60
				late := 0.3 * (1 - math.Exp(-max(since, 0)/5)) // Parker's curve falls too fast after five minutes
				mean += (phantom.ParkerBlood(since) + late) / (1 - phantom.Haematocrit) / float64(c.injection)
			}
			return mean
		})
		brain := phantom.ToftsCurve(ktrans, 1e6, 0.02, plasma, float64(c.frame)/60)
		dir.Image("signal.nii", testkit.Volumes(voxels, frames, func(v, i int) float64 {
			blood := plasma[i] * (1 - phantom.Haematocrit)
			return phantom.SpoiledGradientEcho([]float64{blood, blood / 3, brain[i]}[min(v/20, 2)]) + 2*rng.NormFloat64()
		})...)
		const fit = "--model dce --kinetics patlak --data signal.nii --mask brain.nii --t10 1.4 " + sequence + " --delt %ds %s"
		for _, source := range []string{"--aif auto", "--aif-mask blood.nii"} {
			out := dir.Run(fit, c.frame, source)
			warnsOf(t, out)
			testkit.Near(t, source+": Ktrans", out.Run().Parameters[0].Median, ktrans, 0.05*ktrans)
		}
		warnsOf(t, dir.Run(fit, c.frame, "--aif-mask edge.nii"), "not pure blood")
	}
}

// A tenth of the image is tissue without plasma, and the rest is air.
func TestABoundIsAFindingInTissueAlone(t *testing.T) {
	const voxels, frames = 400, 60
	dir, rng, tissue := testkit.New(t), rand.New(rand.NewPCG(9, 0)), lateTissue(0.2, 0.5, 0, 30)
	dir.Image("signal.nii", testkit.Volumes(voxels, frames, func(v, i int) float64 {
		return math.Hypot(phantom.SpoiledGradientEcho(tissue[20*i])*float64(1-min(v/40, 1))+5*rng.NormFloat64(), 5*rng.NormFloat64())
	})...)
	const fit = "--model dce --data signal.nii --delt 5s --t10 1.4 --aif parker --delay 30s " + sequence
	warnsOf(t, dir.Run(fit))
	for _, kinetics := range []string{"etofts", "auto"} {
		warnsOf(t, dir.Run("%s --aif-dose 0.04 --kinetics %s", fit, kinetics), "ve lies on its upper bound of 1 in")
	}
}
