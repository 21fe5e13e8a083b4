package fit_test

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// Faint data leave the flow far from Gaussian on the log scale, and cut an artery's volume off at 0,
// which is above its prior's mean. The voxels are alike but for their random numbers.
func TestRefinementOfSkewedAndBoundedPosteriors(t *testing.T) {
	const voxels, step = 64, 1e-3
	dir, data := testkit.New(t), []float64{2.5, -0.5, 1.5, 0.9}
	dir.Image("diff.nii", testkit.Volumes(voxels, len(data), func(_, i int) float64 { return data[i] })...)
	for _, c := range []struct {
		flags, name, derived string
		prior                distuv.Normal
		from                 float64
		physical             func(u float64) float64
		gain, factor         float64
	}{
		{
			"--scale ftiss=log --prior ftiss=2:3", "ftiss", "cbf",
			distuv.Normal{Mu: math.Ln2, Sigma: 1.5}, -10, math.Exp, 2 * math.Exp(-1.2/1.65), 6000,
		},
		{
			"--curve buxton --arterial --fix ftiss=0 --fix delttiss=1 --fix deltblood=0.7 --prior fblood=-1:2", "fblood", "abv",
			distuv.Normal{Mu: -1, Sigma: 2}, 0, func(u float64) float64 { return u }, 2 * math.Exp(-1.2/1.65), 100,
		},
	} {
		var values, weights []float64
		for u := c.from + step/2; u < 10; u += step {
			density := c.prior.Prob(u) / c.prior.Survival(c.from)
			for _, y := range data {
				density *= distuv.Normal{Mu: c.gain * c.physical(u), Sigma: 1}.Prob(y)
			}
			values, weights = append(values, c.physical(u)), append(weights, density*step)
		}
		out := dir.Run("--model asl --data diff.nii --ti 1.2 --tau 1 --m0-blood 500 --alpha 1 --noise-prior 1e6:1e-6 --refine %s", c.flags)
		testkit.Near(t, c.name+": log evidence", median(out.Map("logEvidence")), math.Log(floats.Sum(weights)), 0.01)
		for end, p := range map[string]float64{"lower_": 0.025, "upper_": 0.975} {
			want := stat.Quantile(p, stat.Empirical, values, weights)
			testkit.Near(t, end+c.name, median(out.Map(end+c.name)), want, 0.025)
			testkit.Near(t, end+c.derived, median(out.Map(end+c.derived))*500/c.factor, want, 0.025)
		}
	}
}

// The weights of this design are strongly correlated. An ARD prior is held as it was learned.
func TestRefinedEvidenceOfARegression(t *testing.T) {
	const voxels = 16
	dir := testkit.New(t)
	design, series := line(dir)
	data := column(series, lineVoxels-1)
	dir.Image("same.nii", testkit.Volumes(voxels, lineLength, func(_, i int) float64 { return data[i] })...)
	r := regression{design: design, mean: []float64{1, 1, 0}, sd: []float64{5, 0.3, 100}, covariance: identity(lineLength), rounds: 5}
	r.noise.Shape, r.noise.Scale = 3, 0.1
	var want textbookFit
	for range 20 {
		want = r.fit(t, data)
		r.sd[2] = math.Hypot(want.mean.AtVec(2), math.Sqrt(want.covariance.At(2, 2)))
	}
	out := dir.Run("--model linear --basis design.txt --data same.nii --prior Parameter_1=1:5 --prior Parameter_2=1:0.3 --ard Parameter_3 --noise-prior 3:0.1 --refine")
	testkit.Near(t, "free energy", out.Map("freeEnergy")[0], want.freeEnergy, 1e-3)
	testkit.Near(t, "log evidence", median(out.Map("logEvidence")), r.logEvidence(t, data, want.precision), 0.015)
}
