package fit_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
	"github.com/vbimage/vbimage/internal/vb"
)

func constant(voxels int, x float32) []float32 { return slices.Repeat([]float32{x}, voxels) }

func median(values []float32) float64 {
	return testkit.Median(len(values), func(v int) float64 { return float64(values[v]) })
}

func ar1Line(voxels, length int, coefficient float64) [][]float32 {
	rng, noise := rand.New(rand.NewPCG(8, 0)), 0.0
	return testkit.Volumes(voxels, length, func(_, t int) float64 {
		if noise = coefficient*noise + rng.NormFloat64(); t == 0 {
			noise = rng.NormFloat64() / math.Sqrt(1-coefficient*coefficient)
		}
		return 5 + 0.1*float64(t+1) + noise
	})
}

func TestAR1RecoversItsCoefficientAndCovers(t *testing.T) {
	const voxels = 3000
	dir := testkit.New(t)
	dir.Image("data.nii", ar1Line(voxels, 100, 0.6)...)
	ar1, white := dir.Run("--model poly --degree 1 --data data.nii --noise ar1"), dir.Run("--model poly --degree 1 --data data.nii")
	testkit.Near(t, "coefficient", median(ar1.Map("mean_ar1")), 0.6, 0.015)
	testkit.Near(t, "precision", median(ar1.Map("noise_means")), 1.0, 0.03)
	testkit.Within(t, "converged", testkit.Fraction(voxels, func(v int) bool { return ar1.Map("status")[v] == 1 }), 1, 1)
	for name, truth := range map[string]float32{"c0": 5, "c1": 0.1, "ar1": 0.6} {
		testkit.Within(t, "coverage of "+name, ar1.Coverage(name, constant(voxels, truth)), 0.92, 0.97)
	}
	testkit.Within(t, "coverage under white noise", white.Coverage("c1", constant(voxels, 0.1)), 0, 0.75)
}

func TestAR1FreeEnergyIsJustUnderTheEvidence(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator or the race detector")
	}
	const n = 40
	dir, series := testkit.New(t), ar1Line(2, n, 0.5)
	dir.Image("data.nii", series...)
	out := dir.Run("--model poly --degree 0 --data data.nii --noise ar1 --prior c0=0:20 --noise-prior 2:1")
	r := regression{design: mat.NewDense(n, 1, slices.Repeat([]float64{1}, n)), mean: []float64{0}, sd: []float64{20}, noise: vb.Gamma{Shape: 2, Scale: 1}}
	for v := range series[0] {
		const step = 0.02
		var terms []float64
		for alpha := -1 + step/2; alpha < 1; alpha += step {
			r.covariance = mat.NewSymDense(n, nil)
			for i := range n {
				for j := range i + 1 {
					r.covariance.SetSym(i, j, math.Pow(alpha, float64(i-j))/(1-alpha*alpha))
				}
			}
			terms = append(terms, r.logEvidence(t, column(series, v), float64(out.Map("noise_means")[v])))
		}
		testkit.Within(t, "evidence − free energy", floats.LogSumExp(terms)+math.Log(step/2)-float64(out.Map("freeEnergy")[v]), 0, 0.5)
	}
}

// At its fixed point, a fit with a pattern is the fit with those precisions prescribed.
func TestNoisePattern(t *testing.T) {
	const voxels = 2000
	dir, rng, protocol := testkit.New(t), rand.New(rand.NewPCG(9, 0)), phantom.PCASL()
	curve := protocol.Curve(10, 1.1, 0)
	dir.Image("data.nii", testkit.Volumes(voxels, len(curve), func(_, t int) float64 { return curve[t] + []float64{0.2, 2}[t%2]*rng.NormFloat64() })...)
	fit := "--model asl --data data.nii " + strings.Join(protocol.Flags(), " ")
	out := dir.Run("%s --noise-pattern 12 --variance linear", fit)
	precisions := out.Series("noise_means")
	testkit.Near(t, "first precision", median(precisions[0]), 25.0, 1.5)
	testkit.Near(t, "second precision", median(precisions[1]), 0.25, 0.015)
	testkit.Within(t, "coverage", out.Coverage("ftiss", constant(voxels, 10)), 0.92, 0.97)

	dir.Columns("variances.txt", slices.Repeat([]float64{1 / float64(precisions[0][0]), 1 / float64(precisions[1][0])}, len(curve)/2))
	known := dir.Run("%s --noise-covariance variances.txt --variance linear", fit)
	variance := float64(known.Map("var_ftiss")[0])
	testkit.Near(t, "mean", out.Map("mean_ftiss")[0], known.Map("mean_ftiss")[0], 0.01*math.Sqrt(variance))
	testkit.Near(t, "variance", out.Map("var_ftiss")[0], variance, 0.002*variance)
}

func TestExcludedVolumesCountForNothing(t *testing.T) {
	dir := testkit.New(t)
	p := phantom.ExtendedTofts(phantom.Spec{Shape: [3]int{50, 1, 1}, Noise: 0.02})
	dir.Phantom(p, "signal")
	series, times := testkit.Read(t, "signal.nii"), floats.Span(make([]float64, phantom.Frames), 0, 297)
	dir.Columns("aif.txt", times, p.Plasma)
	dir.Image("short.nii", slices.Concat(series[1:40], series[42:])...)
	dir.Columns("short.txt", slices.Concat(times[1:40], times[42:]))
	series[0], series[40], series[41] = constant(50, float32(math.NaN())), constant(50, 1e9), constant(50, float32(math.Inf(1)))
	dir.Image("signal.nii", series...)

	const model = "--model dce --fa 15 --tr 5ms --r1 4.5 --t10 1.4 --aif-data aif.txt --save residuals"
	got, want := dir.Run("%s --data signal.nii --delt 3s --exclude 1,41-42", model), dir.Run("%s --data short.nii --times short.txt", model)
	for v, variance := range want.Map("var_ktrans") {
		testkit.Near(t, "Ktrans", got.Map("mean_ktrans")[v], want.Map("mean_ktrans")[v], 0.02*math.Sqrt(float64(variance)))
		testkit.Near(t, "free energy", got.Map("freeEnergy")[v], want.Map("freeEnergy")[v], 0.01)
	}
}

func TestNoiseRefusals(t *testing.T) {
	dir := testkit.New(t)
	dir.Image("data.nii", ar1Line(2, 3, 0)...)
	const fit = "--model poly --degree 0 --data data.nii "
	for content, says := range map[string]string{
		"1 0\n0 1": "2×2", "1 .5 0\n.2 1 0\n0 0 1": "not symmetric", "1 2 0\n2 1 0\n0 0 1": "not positive definite",
		"1 1 0\n1 1 0\n0 0 1": "singular", "1\n0\n1": "variance 2 is 0", "1\n1\n1\n1": "3 measurements",
	} {
		dir.Text("c.txt", content)
		dir.Refuse(fit+"--noise-covariance c.txt", "c.txt", says)
	}
	dir.Refuse(fit+"--noise-pattern 13", "group 2 has 0")
	dir.Refuse(fit+"--noise-pattern 10", "1-9 and A-Z")
	dir.Refuse(fit+"--noise ar1", "3 measurements")
	dir.Refuse(fit+"--exclude 4", "volume 4", "has 3")
	dir.Refuse(fit+"--exclude 1-3", "nothing to fit")
}

// The scan of such a wide prior reaches rates at which the signal is 1e50 times the data.
func TestAWidePriorDoesNotMisleadTheStart(t *testing.T) {
	const voxels, length = 100, 48
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(9, 0))
	times := make([]float64, length)
	for i := range times {
		times[i] = 0.1 * float64(i+1)
	}
	dir.Columns("times.txt", times)
	dir.Image("data.nii", testkit.Volumes(voxels, length, func(v, i int) float64 {
		return 8*math.Exp(-(0.5+1.5*float64(v)/voxels)*times[i]) + 0.2*rng.NormFloat64()
	})...)
	for _, flags := range []string{"r=1:100", "r=1:10 --noise ar1", "r=1:100 --noise ar1", "r=1:10 --noise ar1 --spatial a"} {
		a := dir.Run("--model formula --formula a*exp(-r*t) --times times.txt --data data.nii --prior a=1:100 --prior %s", flags).Map("mean_a")
		testkit.Within(t, "amplitudes found with "+flags, testkit.Fraction(voxels, func(v int) bool { return 7 < a[v] && a[v] < 9 }), 1, 1)
	}
}
