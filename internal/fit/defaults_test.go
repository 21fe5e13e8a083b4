package fit_test

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
	"github.com/vbimage/vbimage/internal/vb"
)

// Vague priors show in the free energy alone, and so decide every comparison of models. The largest
// weight that a column can have in a signal of mean square r² is r·√(N·(XᵀX)⁻¹).
func TestFreeEnergyUnderTheDefaultPriors(t *testing.T) {
	dir := testkit.New(t)
	design, series := line(dir)
	var gram, inverse mat.Dense
	gram.Mul(design.T(), design)
	expect.NoError(t, inverse.Inverse(&gram))
	for v, got := range dir.Run("--model linear --basis design.txt --data line.nii").Map("freeEnergy") {
		y := mat.NewVecDense(lineLength, column(series, v))
		square := mat.Dot(y, y) / lineLength
		r := regression{design: design, mean: make([]float64, 3), covariance: identity(lineLength), noise: vb.Gamma{Shape: 1e-6, Scale: 1e12 / square}, rounds: 20}
		for j := range r.mean {
			r.sd = append(r.sd, 1000*math.Sqrt(square*lineLength*inverse.At(j, j)))
		}
		testkit.Near(t, "free energy", got, r.fit(t, column(series, v)).freeEnergy, 1e-3)
	}
}

// Without residuals the precision is held by the rate of its prior, whatever the unit of any variances.
func TestPrecisionOfAnExactFit(t *testing.T) {
	dir := testkit.New(t)
	dir.Image("data.nii", testkit.Volumes(1, 5, func(_, _ int) float64 { return 4 })...)
	dir.Columns("variances.txt", []float64{50, 200, 100, 25, 400})
	dir.Text("matrix.txt", "50 9 0 0 0\n9 200 0 0 0\n0 0 100 0 0\n0 0 0 25 0\n0 0 0 0 400")
	for flags, unit := range map[string]float64{"": 1, "--noise-covariance variances.txt": 100, "--noise-covariance matrix.txt": 100} {
		want := (5 - 1) / 2 / (1e-12 * 4 * 4) * unit
		testkit.Near(t, flags, dir.Run("--model poly --degree 0 --data data.nii %s", flags).Map("noise_means")[0], want, 0.01*want)
	}
}

func TestPartsOfASeriesAreJoinedInOrder(t *testing.T) {
	dir := testkit.New(t)
	dir.Image("a.nii", []float32{1}, []float32{3})
	dir.Image("b.nii", []float32{2}, []float32{4})
	for order, slope := range map[string]float64{"interleave": 1, "concatenate": 0.8} {
		testkit.Near(t, order, dir.Run("--model poly --degree 1 --data a.nii --more-data b.nii --data-order %s", order).Map("mean_c1")[0], slope, 1e-4)
	}
}
