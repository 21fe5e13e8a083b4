package significance

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

func TestWhitenedColumnsHaveTheProductsOfGeneralisedLeastSquares(t *testing.T) {
	const rows, gap = 9, 4
	rng := rand.New(rand.NewPCG(25, 0))
	d := Design{Rows: rows, Groups: []int{0, 0, 0, 0, 1, 1, 1, 2, 0}}
	v := &Voxel{Values: make([]float64, rows), Noise: each(rows, func(int) float64 { return 0.2 + 4*rng.Float64() }), Random: 2.5}
	v.Values[gap] = math.NaN()
	covariance := mat.NewDense(rows, rows, each(rows*rows, func(at int) (sum float64) {
		i, j := at/rows, at%rows
		if i == j {
			sum = v.Noise[i]
		}
		if d.Groups[i] == d.Groups[j] && i != gap && j != gap {
			sum += v.Random
		}
		return sum
	}))
	var precision mat.Dense
	expect.NoError(t, precision.Inverse(covariance))
	precision.Set(gap, gap, 0)

	b := newBasis(d)
	b.reset(v)
	b.decorrelate(v.Random)
	unit := func(i int) mat.Vector {
		column := make([]float64, rows)
		column[i] = 1
		return mat.NewVecDense(rows, b.whitened(column))
	}
	for i := range rows {
		for j := range rows {
			expect.Near(t, "product", mat.Dot(unit(i), unit(j)), precision.At(i, j), 1e-12)
		}
	}
}
