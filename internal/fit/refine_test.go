package fit_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// The posterior of a constant under vague priors is Student's t.
func TestRefinedIntervalIsStudents(t *testing.T) {
	const voxels, n = 300, 6
	dir, series := testkit.New(t), ar1Line(voxels, n, 0)
	dir.Image("data.nii", series...)
	out := dir.Run("--model poly --degree 0 --data data.nii --refine")
	half := distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975)
	for name, sign := range map[string]float64{"lower_c0": -1, "upper_c0": 1} {
		testkit.Near(t, name+" in standard errors", testkit.Median(voxels, func(v int) float64 {
			mean, sd := stat.MeanStdDev(column(series, v), nil)
			return (float64(out.Map(name)[v]) - mean) / sd * math.Sqrt(n)
		}), sign*half, 0.04)
	}
	testkit.Within(t, "largest khat", float64(slices.Max(out.Map("khat"))), math.Inf(-1), 0.7)
}

// The arrival time is bounded, kinked and far from Gaussian, so this is done on a grid.
func TestRefinedEvidenceMatchesQuadrature(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	const latest, step = 3.1, 0.01
	dir := testkit.New(t)
	p, fit := aslFit(dir, phantom.Spec{Shape: [3]int{12, 1, 1}, Noise: 3})
	out := dir.Run("%s --refine --prior ftiss=10:4 --noise-prior 2:0.1", fit)
	flow, arrival := distuv.Normal{Mu: 10, Sigma: 4}, distuv.Normal{Mu: 1.3, Sigma: 1}
	for v, got := range out.Map("logEvidence") {
		data := p.Images["diff"].Curve(v)
		var terms []float64
		for d := step / 2; d < latest; d += step {
			shape := phantom.PCASL().Curve(1, d, 0)
			yy, ys, ss := floats.Dot(data, data), floats.Dot(data, shape), floats.Dot(shape, shape)
			for f := -10.0; f < 30; f += 10 * step {
				terms = append(terms, flow.LogProb(f)+arrival.LogProb(d)-26*math.Log(10+(yy-2*f*ys+f*f*ss)/2))
			}
		}
		want := floats.LogSumExp(terms) + math.Log(10*step*step/(arrival.CDF(latest)-arrival.CDF(0))) +
			lgamma(26) - lgamma(2) + 2*math.Log(10) - 24*math.Log(2*math.Pi)
		testkit.Near(t, "log evidence", got, want, 0.08)
	}
}

func TestRefinedIntervalsCover(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator or the race detector")
	}
	for _, noise := range []float64{2, 5} {
		dir := testkit.New(t)
		p, fit := aslFit(dir, phantom.Spec{Shape: [3]int{40, 40, 1}, Noise: noise})
		out := dir.Run("%s --refine", fit)
		for name, truth := range p.Truth {
			lower, upper := out.Map("lower_"+name), out.Map("upper_"+name)
			testkit.Within(t, "coverage of "+name, testkit.Fraction(len(truth), func(v int) bool { return lower[v] < truth[v] && truth[v] < upper[v] }), 0.93, 0.97)
		}
		dir.Image("mask.nii", testkit.Values(1600, func(v int) float64 { return float64(v % 97 / 96) }))
		for v, got := range dir.Run("%s --refine --mask mask.nii --threads 1", fit).Map("upper_ftiss") {
			if v%97 == 96 {
				testkit.Near(t, "the same voxel in another lane", got, out.Map("upper_ftiss")[v], 0)
			}
		}
	}
}

// The posterior of a regression on orthogonal columns is Student's t. The voxels are alike but for their
// position. The limits are below the errors of 1000 random draws.
func TestRefinementErrorsAreSmallAndAverageOut(t *testing.T) {
	const voxels, n = 256, 40
	for unknowns, limit := range map[int]float64{1: 0.07, 2: 0.07, 4: 0.08, 12: 0.11} {
		wave := func(k, i int) float64 { return math.Cos(math.Pi * float64(k+1) * (float64(i) + 0.5) / n) }
		dir, design := testkit.New(t), make([][]float64, unknowns)
		for k := range design {
			for i := range n {
				design[k] = append(design[k], wave(k, i))
			}
		}
		dir.Columns("design.txt", design...)
		dir.Image("data.nii", testkit.Volumes(voxels, n, func(_, i int) float64 { return wave(unknowns, i) })...)
		out := dir.Run("--model linear --basis design.txt --data data.nii --refine")
		posterior := distuv.StudentsT{Sigma: 1 / math.Sqrt(float64(n-unknowns)), Nu: float64(n - unknowns)}
		for k := range unknowns {
			upper := out.Map(fmt.Sprint("upper_Parameter_", k+1))
			errors := make([]float64, voxels)
			for v := range errors {
				errors[v] = (float64(upper[v]) - posterior.Quantile(0.975)) / posterior.Sigma
			}
			name := fmt.Sprintf("%d of %d unknowns, in standard errors: ", k+1, unknowns)
			testkit.Within(t, name+"RMS error", floats.Norm(errors, 2)/math.Sqrt(voxels), 0, limit)
			testkit.Near(t, name+"mean error", stat.Mean(errors, nil), 0.0, 0.03)
		}
	}
}

func TestRefinementWithEveryParameterFixed(t *testing.T) {
	dir := testkit.New(t)
	_, fit := aslFit(dir, phantom.Spec{Shape: [3]int{4, 1, 1}, Noise: 3})
	out := dir.Run("%s --refine --fix ftiss=10 --fix delttiss=1", fit)
	testkit.Near(t, "lower end", out.Map("lower_ftiss")[0], 10.0, 0)
	testkit.Near(t, "log evidence", out.Map("logEvidence")[0], out.Map("freeEnergy")[0], 1e-3)
}

// An artery's arrival time is unknown wherever its volume may be 0, a funnel that no t fits.
func TestKHatFlagsWhatTheProposalMisses(t *testing.T) {
	const voxels = 256
	dir := testkit.New(t)
	_, fit := aslFit(dir, phantom.Spec{Shape: [3]int{voxels, 1, 1}, Noise: 2})
	for flags, share := range map[string][2]float64{"": {0, 0.02}, "--arterial": {0.25, 1}} {
		khat := dir.Run("%s --refine %s", fit, flags).Map("khat")
		testkit.Within(t, "flagged voxels "+flags, testkit.Fraction(voxels, func(v int) bool { return khat[v] > 0.7 }), share[0], share[1])
	}
}
