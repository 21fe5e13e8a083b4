package fabber_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// orton is the plasma curve of Orton et al. (2008), its convolution done by quadrature.
func orton(minutes float64) float64 {
	const ab, mub, ag, mug, steps = 2.84, 22.8, 1.36, 0.171, 200
	bolus := func(t float64) float64 { return ab * (1 - math.Cos(mub*min(max(t, 0), 2*math.Pi/mub))) }
	total, step := bolus(minutes), min(max(minutes, 0), 2*math.Pi/mub)/steps
	for i := range steps {
		t := (float64(i) + 0.5) * step
		total += step * bolus(t) * ag * math.Exp(-mug*(minutes-t))
	}
	return total
}

func TestOrtonCommandsRecoverTheTruth(t *testing.T) {
	const voxels, frames, fine, delay = 32, 80, 25, 0.6
	plasma := make([]float64, frames*fine)
	for i := range plasma {
		plasma[i] = orton(float64(i)*phantom.FrameMinutes/fine - delay)
	}
	ktrans := testkit.Values(voxels, func(v int) float64 { return 0.1 + 0.01*float64(v) })
	curves, noise := make([][]float64, voxels), rand.New(rand.NewPCG(1, 2))
	for v := range curves {
		curves[v] = phantom.ToftsCurve(float64(ktrans[v]), 0.3, 0, plasma, phantom.FrameMinutes/fine)
	}
	d := testkit.New(t)
	d.Image("dce.nii", testkit.Volumes(voxels, frames, func(v, i int) float64 {
		return phantom.SpoiledGradientEcho(curves[v][i*fine]) + 2*noise.NormFloat64()
	})...)
	d.Image("T10.nii", testkit.Values(voxels, func(int) float64 { return phantom.T10 }))
	const image = "--PSP_byname1=t10 --PSP_byname1_type=I --PSP_byname1_image=T10"
	for _, prior := range []string{"", image, image + " --PSP_byname1_prec=1e4"} {
		out := d.Run("--model=dce_tofts --data=dce --method=vb --noise=white --delt=0.05 --fa=15 --tr=0.005 --r1=4.5 --delay=0.5 "+
			"--aif=orton --infer-delay --infer-sig0 --infer-t10 --convergence=trialmode --max-trials=20 --save-model-fit %s", prior)
		for name, want := range map[string]float64{"ktrans": 0, "ve": 0.3, "delay": delay, "sig0": phantom.Baseline, "t10": phantom.T10} {
			truth := testkit.Values(voxels, func(int) float64 { return want })
			if name == "ktrans" {
				truth = ktrans
			}
			// Without a tight prior only the signal's slight saturation tells T10 from ktrans and ve,
			// so their errors are held to their intervals.
			testkit.Within(t, "coverage of "+name, out.Coverage(name, truth), 0.85, 1)
			if strings.HasSuffix(prior, "1e4") || name == "delay" || name == "sig0" {
				testkit.Near(t, "error of "+name, testkit.Median(voxels, func(v int) float64 { return math.Abs(float64(out.Map("mean_" + name)[v]/truth[v] - 1)) }), 0.0, 0.01)
			}
		}
	}
}

func TestEveryDCEModelRuns(t *testing.T) {
	d := testkit.New(t)
	p := phantom.Exchange(phantom.Spec{Shape: [3]int{4, 4, 1}, Noise: 0.001})
	d.Phantom(p, "signal")
	const common = " --data=signal --delt=0.05 --fa=15 --tr=0.005 --r1=4.5 --t10=1.4 --infer-sig0 --aif=conc --aif-data=aif.txt"
	fp := d.Run("--model=dce_2CXM" + common).Map("mean_fp")
	testkit.Near(t, "fp", testkit.Median(len(fp), func(v int) float64 { return float64(fp[v] / p.Truth["fp"][v]) }), 1.0, 0.03)
	for model, volumes := range map[string]int{"dce_CTU": 21, "dce_AATH": 15, "dce_AATH --infer-fp --infer-ps": 28, "dce_tofts --infer-vp --infer-kep": 21, "dce_tofts --vp=0.05": 15} {
		if got := len(d.Run("--model=%s%s", model, common).Series("finalMVN")); got != volumes {
			t.Errorf("%s: finalMVN has %d volumes, want %d", model, got, volumes)
		}
	}
}

const toftsPhantom = "--model=dce_tofts --data=signal --delt=0.05 --fa=15 --tr=0.005 --r1=4.5 --t10=1.4 --infer-sig0 --aif=conc --aif-data=aif.txt "

func TestFinalMVNIsOnFabbersScales(t *testing.T) {
	d := testkit.New(t)
	p := phantom.ExtendedTofts(phantom.Spec{Shape: [3]int{4, 4, 1}, Noise: 0.005})
	d.Phantom(p, "signal")
	byVe, byKep := d.Run(toftsPhantom+"--infer-vp"), d.Run(toftsPhantom+"--infer-vp --infer-kep")
	for _, name := range []string{"ktrans", "ve", "vp"} {
		testkit.Within(t, "error of "+name, max(byVe.MedianError(name, p.Truth[name]), byKep.MedianError(name, p.Truth[name])), 0, 0.02)
	}
	at := func(volume []float32) float64 { return float64(volume[5]) }
	mvn, other := byVe.Series("finalMVN"), byKep.Series("finalMVN")
	ktrans, ve := at(byVe.Map("mean_ktrans")), at(byVe.Map("mean_ve"))
	testkit.Near(t, "ktrans", math.Exp(at(mvn[15])), ktrans, 1e-6)
	testkit.Near(t, "ve", 1/(1+math.Exp(at(mvn[16]))), ve, 1e-6)
	testkit.Near(t, "kep", at(other[16]), math.Log(ktrans/ve), 1e-3)
	// ln kep moves as ln ktrans plus 1 − ve times the second row, which tests the sign of their covariance.
	testkit.Near(t, "variance of ln kep", (at(mvn[0])+2*(1-ve)*at(mvn[1])+(1-ve)*(1-ve)*at(mvn[2]))/at(other[2]), 1.0, 0.01)

	// One evaluation cannot leave its start.
	again := d.Run(toftsPhantom+"--infer-vp --continue-from-mvn=%s/finalMVN", byVe.Dir)
	options := strings.Split(text(t, again.Dir+"/logfile"), "\n")
	options = slices.DeleteFunc(options, func(line string) bool { return !strings.HasPrefix(line, "--") || strings.HasPrefix(line, "--output") })
	started := d.Run("%s --max-iterations=1", strings.Join(options, " "))
	for _, name := range []string{"ktrans", "ve", "vp", "sig0"} {
		testkit.Near(t, "start of "+name, started.MedianError(name, byVe.Map("mean_"+name)), 0.0, 1e-5)
	}
}

func TestKineticPriorsAreFabbers(t *testing.T) {
	d := testkit.New(t)
	d.Phantom(phantom.ExtendedTofts(phantom.Spec{Shape: [3]int{2, 1, 1}, Noise: 0.005}), "signal")
	// With such noise the data say nothing.
	const prior = toftsPhantom + "--locked-noise-stdev=1e9 --infer-vp --ktrans=0.2 --vp=0.1 --sig0=300 "
	mvn := d.Run(prior + "--infer-delay --infer-t10 --PSP_byname1=ve --PSP_byname1_mean=0.25 --PSP_byname1_prec=4").Series("finalMVN")
	for i, want := range [][2]float64{{math.Log(0.2), math.Log(1e5)}, {math.Log(3), 0.25}, {math.Log(9), 1}, {300, 1e8}, {0, 0.25}, {1.4, 1}} {
		testkit.Near(t, "mean, in SDs", (float64(mvn[28+i][0])-want[0])/math.Sqrt(want[1]), 0.0, 0.03)
		testkit.Near(t, "variance", float64(mvn[i*(i+3)/2][0])/want[1], 1.0, 0.01)
	}
	tight := d.Run(prior + "--PSP_byname1=ktrans --PSP_byname1_prec=1e4")
	tight.Says("precision in the physical unit")
	testkit.Near(t, "SD of ktrans", tight.Map("std_ktrans")[0], 0.01, 1e-4)
	d.Refuse(toftsPhantom+"--ve=1", "prior mean cannot be 1")
}

func TestTissueThatDoesNotEnhanceHasNoKtrans(t *testing.T) {
	d, noise := testkit.New(t), rand.New(rand.NewPCG(1, 2))
	d.Image("flat.nii", testkit.Volumes(64, 60, func(_, _ int) float64 { return 500 + 10*noise.NormFloat64() })...)
	out := d.Run("--model=dce_tofts --data=flat --delt=0.1 --fa=15 --tr=0.005 --r1=4.5 --infer-sig0 --aif=orton --delay=0.5")
	testkit.Within(t, "largest Ktrans", float64(slices.Max(out.Map("mean_ktrans"))), 0, 0.01)
}
