package fit_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/testing/testkit"
	"github.com/vbimage/vbimage/internal/vb"
)

// withGaps fits a line to a series of 24 volumes without four of them. It gives the regression on the
// others but for its covariance, their data and their places.
func withGaps(dir *testkit.Dir, correlation float64, flags string) (out testkit.Output, r regression, data []float64, kept []int) {
	series := ar1Line(1, 24, correlation)
	var rows []float64
	for i := range series {
		if slices.Contains([]int{1, 8, 9, 16}, i) {
			series[i][0] = 1e6
			continue
		}
		rows, data, kept = append(rows, 1, float64(i+1)), append(data, float64(series[i][0])), append(kept, i)
	}
	dir.Image("data.nii", series...)
	r = regression{design: mat.NewDense(len(kept), 2, rows), mean: []float64{4, 0}, sd: []float64{1, 0.5}, noise: vb.Gamma{Shape: 2, Scale: 1}}
	return dir.Run("--model poly --degree 1 --data data.nii --exclude 2,9-10,17 --prior c0=4:1 --prior c1=0:0.5 --noise-prior 2:1 %s", flags), r, data, kept
}

func symmetricOver(places []int, at func(i, j int) float64) *mat.SymDense {
	m := mat.NewSymDense(len(places), nil)
	for a, i := range places {
		for b, j := range places[:a+1] {
			m.SetSym(a, b, at(i, j))
		}
	}
	return m
}

// expectedSquares is the mean of e·eᵀ over the posterior, for the residuals e.
func expectedSquares(r regression, f textbookFit, data []float64) *mat.Dense {
	var e mat.VecDense
	var squares mat.Dense
	e.MulVec(r.design, f.mean)
	e.SubVec(mat.NewVecDense(len(data), data), &e)
	squares.Product(r.design, &f.covariance, r.design.T())
	squares.RankOne(&squares, 1, &e, &e)
	return &squares
}

func checkLine(t *testing.T, out testkit.Output, want textbookFit) {
	t.Helper()
	for j := range 2 {
		testkit.Near(t, fmt.Sprint("c", j), out.Map(fmt.Sprint("mean_c", j))[0], want.mean.AtVec(j), 0.01*math.Sqrt(want.covariance.At(j, j)))
	}
}

func TestACovarianceLosesItsExcludedRows(t *testing.T) {
	dir, all := testkit.New(t), make([][]float64, 24)
	covariance := func(i, j int) float64 { return math.Pow(0.6, math.Abs(float64(i-j))) * float64((1+i%3)*(1+j%3)) }
	for i := range 24 * 24 {
		all[i/24] = append(all[i/24], covariance(i/24, i%24))
	}
	dir.Columns("covariance.txt", all...)
	out, r, data, kept := withGaps(dir, 0.6, "--noise-covariance covariance.txt")
	r.covariance = symmetricOver(kept, covariance)
	want := r.fit(t, data)
	checkLine(t, out, want)
	testkit.Near(t, "free energy", out.Map("freeEnergy")[0], want.freeEnergy, 1e-3)
}

// Given the precisions the fit is a weighted regression, and given that, each precision has a closed form.
func TestAPatternWithVariancesCountsExcludedVolumes(t *testing.T) {
	dir, variances := testkit.New(t), slices.Repeat([]float64{1, 0.3, 4, 2}, 6)
	dir.Columns("variances.txt", variances)
	out, r, data, kept := withGaps(dir, 0, "--noise-pattern 211 --noise-covariance variances.txt")
	group, precisions := func(i int) int { return []int{1, 0, 0}[i%3] }, out.Series("noise_means")
	r.noise, r.covariance = vb.Gamma{Shape: 1e9, Scale: 1e-9}, mat.NewSymDense(len(kept), nil)
	for a, i := range kept {
		r.covariance.SetSym(a, a, variances[i]/float64(precisions[group(i)][0]))
	}
	want := r.fit(t, data)
	checkLine(t, out, want)
	squares, shape, rate := expectedSquares(r, want, data), []float64{2, 2}, []float64{1, 1}
	for a, i := range kept {
		shape[group(i)] += 0.5
		rate[group(i)] += squares.At(a, a) / variances[i] / 2
	}
	for g := range shape {
		testkit.Near(t, "precision", precisions[g][0], shape[g]/rate[g], 1e-3*shape[g]/rate[g])
	}
}

// Given the posterior of the coefficient the fit is a regression with the expected precision matrix,
// and given that, the coefficient is at the peak of its density. Each of the four runs is stationary.
func TestAR1SatisfiesItsEquationsAcrossGaps(t *testing.T) {
	const runs = 4
	for _, correlation := range []float64{0.8, -0.7} {
		out, r, data, kept := withGaps(testkit.New(t), correlation, "--noise ar1")
		alpha, variance := float64(out.Map("mean_ar1")[0]), float64(out.Map("var_ar1")[0])
		weights := func(alpha, square float64) *mat.SymDense {
			return symmetricOver(kept, func(i, j int) float64 {
				if i != j {
					return map[int]float64{1: -alpha}[i-j]
				}
				neighbours := len(slices.DeleteFunc([]int{i - 1, i + 1}, func(k int) bool { return !slices.Contains(kept, k) }))
				return 1 + square*float64(neighbours-1)
			})
		}
		var factors mat.Cholesky
		r.covariance = &mat.SymDense{}
		if !factors.Factorize(weights(alpha, alpha*alpha+variance)) || factors.InverseTo(r.covariance) != nil {
			t.Fatalf("a coefficient of %v with a variance of %v", alpha, variance)
		}
		want := r.fit(t, data)
		checkLine(t, out, want)
		testkit.Near(t, "precision", out.Map("noise_means")[0], want.precision, 1e-3*want.precision)

		const h = 1e-4
		determinant := func(alpha float64) float64 { return runs * math.Log(1-alpha*alpha) / 2 }
		density := func(alpha float64) float64 {
			var terms mat.Dense
			terms.MulElem(weights(alpha, alpha*alpha), expectedSquares(r, want, data))
			return determinant(alpha) - want.precision*mat.Sum(&terms)/2
		}
		bend := func(f func(float64) float64) float64 { return (f(alpha+h) - 2*f(alpha) + f(alpha-h)) / (h * h) }
		testkit.Near(t, "SDs from the peak", (density(alpha+h)-density(alpha-h))/(2*h)*math.Sqrt(variance), 0.0, 0.01)
		testkit.Near(t, "variance of the coefficient", variance, -1/bend(density), 0.01*variance)
		// The regression's determinant gives way to the expected one, and the coefficient brings its entropy and prior.
		more := determinant(alpha) + bend(determinant)*variance/2 - factors.LogDet()/2 + math.Log(2*math.Pi*math.E*variance)/2 - math.Ln2
		testkit.Near(t, "free energy", out.Map("freeEnergy")[0], want.freeEnergy+more, 0.005)
	}
}
