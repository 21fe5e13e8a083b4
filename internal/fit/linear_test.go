package fit_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/testing/testkit"
	"github.com/vbimage/vbimage/internal/vb"
)

const (
	lineLength = 30
	lineVoxels = 5
)

// line writes a design and noisy data for it. Its rows repeat, unevenly, so that they collapse.
func line(dir *testkit.Dir) (design *mat.Dense, series [][]float32) {
	rng := rand.New(rand.NewPCG(11, 0))
	design = mat.NewDense(lineLength, 3, nil)
	for i := range lineLength {
		x := float64(i * i % 17)
		design.SetRow(i, []float64{1, x, math.Sin(x)})
	}
	dir.Columns("design.txt", mat.Col(nil, 0, design), mat.Col(nil, 1, design), mat.Col(nil, 2, design))
	series = testkit.Volumes(lineVoxels, lineLength, func(v, t int) float64 {
		return 3 + 0.5*design.At(t, 1) - float64(v)*design.At(t, 2) + 2*rng.NormFloat64()
	})
	dir.Image("line.nii", series...)
	return design, series
}

func column(series [][]float32, v int) []float64 {
	values := make([]float64, len(series))
	for t := range series {
		values[t] = float64(series[t][v])
	}
	return values
}

// checkAgainst fits line.nii, and compares every voxel with the oracle.
func checkAgainst(t *testing.T, dir *testkit.Dir, r regression, series [][]float32, flags string) {
	t.Helper()
	for j := range r.mean {
		flags += fmt.Sprintf(" --prior Parameter_%d=%v:%v", j+1, r.mean[j], r.sd[j])
	}
	out := dir.Run("--model linear --basis design.txt --data line.nii --save mvn --noise-prior %v:%v %s", r.noise.Shape, r.noise.Scale, flags)
	for v := range lineVoxels {
		want := r.fit(t, column(series, v))
		freeEnergy := out.Map("freeEnergy")[v]
		testkit.Near(t, "free energy", freeEnergy, want.freeEnergy, 1e-4)
		testkit.Within(t, "evidence − free energy", r.logEvidence(t, column(series, v), want.precision)-float64(freeEnergy), 0, 0.2)
		testkit.Near(t, "noise precision", out.Map("noise_means")[v], want.precision, 1e-3*want.precision)
		entry := 0
		for i := range r.mean {
			name, variance := fmt.Sprintf("Parameter_%d", i+1), want.covariance.At(i, i)
			testkit.Near(t, "mean of "+name, out.Map("mean_" + name)[v], want.mean.AtVec(i), 0.005*math.Sqrt(variance))
			testkit.Near(t, "variance of "+name, out.Map("var_" + name)[v], variance, 1e-3*variance)
			for j := range i + 1 {
				testkit.Near(t, "covariance", out.Series("finalMVN")[entry][v], want.covariance.At(i, j), 1e-3*math.Sqrt(variance*want.covariance.At(j, j)))
				entry++
			}
		}
		variance := want.precision * want.precision / (r.noise.Shape + float64(len(series))/2)
		testkit.Near(t, "variance of the precision", out.Series("finalMVN")[entry+len(r.mean)][v], variance, 3e-3*variance)
	}
}

func TestLinearFitMatchesTextbookAndExactEvidence(t *testing.T) {
	dir := testkit.New(t)
	design, series := line(dir)
	for _, r := range []regression{
		{mean: []float64{0, 0, 0}, sd: []float64{100, 100, 100}, noise: vb.Gamma{Shape: 1e-6, Scale: 1e6}},
		{mean: []float64{1, 1, -1}, sd: []float64{0.5, 0.1, 2}, noise: vb.Gamma{Shape: 3, Scale: 0.1}},
	} {
		r.design, r.covariance = design, identity(lineLength)
		checkAgainst(t, dir, r, series, "")
	}
}

// With the default priors a polynomial is ordinary least squares, even where its powers are nearly
// collinear.
func TestDefaultPriorsGiveLeastSquares(t *testing.T) {
	const n, degree = 60, 7
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(5, 0))
	series := testkit.Volumes(1, n, func(_, t int) float64 { return 100*math.Cos(float64(t)/4) + rng.NormFloat64() })
	dir.Image("data.nii", series...)
	out := dir.Run("--model poly --degree %d --data data.nii --variance linear", degree)

	design := mat.NewDense(n, degree+1, nil)
	design.Apply(func(t, power int, _ float64) float64 { return math.Pow(float64(t+1)/n, float64(power)) }, design)
	var inverse mat.Dense
	if err := inverse.Solve(design, identity(n)); err != nil {
		t.Fatal(err)
	}
	var weights, residual mat.VecDense
	y := mat.NewVecDense(n, column(series, 0))
	weights.MulVec(&inverse, y)
	residual.MulVec(design, &weights)
	residual.SubVec(y, &residual)
	noise := mat.Dot(&residual, &residual) / (n - degree - 1)
	for power := range degree + 1 {
		unit := math.Pow(n, -float64(power))
		variance := noise * mat.Dot(inverse.RowView(power), inverse.RowView(power)) * unit * unit
		testkit.Near(t, "coefficient", out.Map(fmt.Sprint("mean_c", power))[0], weights.AtVec(power)*unit, 0.01*math.Sqrt(variance))
		testkit.Near(t, "variance", out.Map(fmt.Sprint("var_c", power))[0], variance, 1e-3*variance)
	}
}

func TestPrescribedCovarianceMatchesTextbookAndExactEvidence(t *testing.T) {
	dir := testkit.New(t)
	design, series := line(dir)
	r := regression{design: design, mean: []float64{0, 0, 0}, sd: []float64{100, 100, 100}, noise: vb.Gamma{Shape: 1e-6, Scale: 1e6}}
	for _, correlation := range []float64{0.6, 0} {
		r.covariance = mat.NewSymDense(lineLength, nil)
		var columns [][]float64
		var variances []float64
		for i := range lineLength {
			for j := range lineLength {
				r.covariance.SetSym(i, j, math.Pow(correlation, math.Abs(float64(i-j)))*float64((1+i%3)*(1+j%3)))
			}
			columns, variances = append(columns, mat.Col(nil, i, r.covariance)), append(variances, r.covariance.At(i, i))
		}
		if correlation == 0 { // repeats then collapse, with their weights
			columns = [][]float64{variances}
		}
		dir.Columns("covariance.txt", columns...)
		checkAgainst(t, dir, r, series, "--noise-covariance covariance.txt")
	}
}
