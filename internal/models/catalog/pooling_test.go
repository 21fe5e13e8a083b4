package catalog_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// With a prior of d₀ degrees of freedom and variance s₀², a voxel's variance is in proportion to d₀·s₀² plus its
// own sum of squares. So a line through them shows what prior was learned.
func TestThePooledNoiseIsTheDistributionThatTheVoxelsCameFrom(t *testing.T) {
	const voxels, volumes, typical = 4000, 5, 9
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(25, 1))
	for _, freedom := range []float64{2, 8} {
		squares := make([]float64, voxels)
		var curve []float64
		dir.Image("data.nii", testkit.Volumes(voxels, volumes, func(v, i int) float64 {
			if i == 0 {
				sd := math.Sqrt(freedom * typical / distuv.ChiSquared{K: freedom, Src: rng}.Rand())
				curve = each(volumes, func(int) float64 { return 100 + sd*rng.NormFloat64() })
				squares[v] = (volumes - 1) * stat.Variance(curve, nil)
			}
			return curve[i]
		})...)
		variances := dir.Run("--model poly --degree 0 --data data.nii").Map("var_c0")
		intercept, slope := stat.LinearRegression(squares, each(voxels, func(v int) float64 { return float64(variances[v]) }), nil, false)
		testkit.Near(t, "d₀·s₀²", intercept/slope, freedom*typical, 0.15*freedom*typical)
	}
}
