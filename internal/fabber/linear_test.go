package fabber_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/testing/testkit"
)

func TestLinearWithMaskedVolumesIsLeastSquares(t *testing.T) {
	const n = 30
	x, y, ones, kept, random := make([]float64, n), make([]float64, n), make([]float64, n), make([]float64, n), rand.New(rand.NewPCG(1, 2))
	for i := range n {
		x[i], ones[i], kept[i] = math.Sin(float64(i)), 1, 1
		y[i] = float64(float32(3 + 2*x[i] + random.NormFloat64()))
	}
	y[0], y[16], kept[0], kept[16] = 500, -80, 0, 0
	d := testkit.New(t)
	d.Image("y.nii", testkit.Volumes(2, n, func(_, i int) float64 { return y[i] })...)
	d.Columns("basis.txt", ones, x)
	out := d.Run("--model=linear --basis=basis.txt --data=y --method=vb --noise=white --mt1=1 --mt2=17")

	intercept, slope := stat.LinearRegression(x, y, kept, false)
	squares := 0.0
	for i := range n {
		residual := y[i] - intercept - slope*x[i]
		squares += kept[i] * residual * residual
	}
	variance := squares / (n - 2 - 2)
	testkit.Near(t, "intercept", out.Map("mean_Parameter_1")[0], intercept, 1e-5)
	testkit.Near(t, "slope", out.Map("mean_Parameter_2")[0], slope, 1e-5)
	testkit.Near(t, "precision", out.Map("noise_means")[0], 1/variance, 1e-3)
	testkit.Near(t, "SD of the slope", out.Map("std_Parameter_2")[0], math.Sqrt(variance/(stat.Variance(x, kept)*(n-3))), 1e-3)
}

func TestAutoregressiveNoise(t *testing.T) {
	const count, alpha = 200, 0.5
	noise, random := 0.0, rand.New(rand.NewPCG(3, 4))
	d := testkit.New(t)
	d.Image("y.nii", testkit.Volumes(count, 150, func(_, _ int) float64 {
		noise = alpha*noise + 2*random.NormFloat64()
		return 7 + noise
	})...)
	out := d.Run("--model=poly --degree=0 --data=y --method=vb --noise=ar --num-echoes=1 --ar1-cross-terms=none")
	mvn := out.Series("finalMVN")
	if len(mvn) != 15 {
		t.Fatalf("finalMVN has %d volumes, want those of c0, two coefficients and a precision", len(mvn))
	}
	for i, want := range []float64{7, alpha, 0, 0.25, 1} {
		testkit.Near(t, "mean", testkit.Median(count, func(v int) float64 { return float64(mvn[10+i][v]) }), want, 0.05*want)
	}
	testkit.Near(t, "SD of c0", testkit.Median(count, func(v int) float64 { return float64(out.Map("std_c0")[v]) }), 2/(1-alpha)/math.Sqrt(150), 0.02)
}

// A noise prior is worth one measurement.
func TestNoisePrior(t *testing.T) {
	d := testkit.New(t)
	d.Image("y.nii", testkit.Volumes(2, 4, func(_, i int) float64 { return float64(9 + 2*(i%2)) })...)
	out := d.Run("--model=poly --degree=0 --data=y --method=vb --prior-noise-stddev=3")
	testkit.Near(t, "precision", out.Map("noise_means")[0], (3.0+1)/(4+9), 1e-3)
}
