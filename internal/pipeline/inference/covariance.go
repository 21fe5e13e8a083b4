package inference

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/table"
)

// MaxCovariance is the largest order of a full covariance, whose cost grows with its square.
const MaxCovariance = 1500

// readCovariance gives variances if the file is a vector or a diagonal matrix, and else the matrix.
func readCovariance(in *family.Acquisition, path string, n int) ([]float64, *mat.Cholesky, error) {
	m, err := in.Matrix("noise-covariance", path)
	if err != nil {
		return nil, nil, err
	}
	what := "--noise-covariance: " + path
	variances := m.Values
	if square := m.Rows == n && m.Cols == n; square {
		variances = make([]float64, n)
		for i := range variances {
			variances[i] = m.At(i, i)
		}
	} else if min(m.Rows, m.Cols) != 1 || len(m.Values) != n {
		return nil, nil, fault.New("%s is %d×%d, but the model fits %d measurements", what, m.Rows, m.Cols, n).
			Hint("give a %d×%[1]d matrix or %[1]d variances; label and control pairs count as one", n)
	}
	if i := slices.IndexFunc(variances, func(v float64) bool { return v <= 0 }); i >= 0 {
		return nil, nil, fault.New("%s is not positive definite: variance %d is %g", what, i+1, variances[i]).
			Hint("every variance must be above 0")
	}
	if len(m.Values) == n || floats.Count(func(x float64) bool { return x != 0 }, m.Values) == n {
		return variances, nil, nil
	}
	covariance, err := checkCovariance(what, m, variances)
	return nil, covariance, err
}

func checkCovariance(what string, m table.Matrix, variances []float64) (*mat.Cholesky, error) {
	if m.Rows > MaxCovariance {
		return nil, fault.New("%s is %d×%[2]d, and the limit is %d", what, m.Rows, MaxCovariance).Hint("give variances, or use --noise ar1")
	}
	covariance, err := symmetric(what, m)
	if err != nil {
		return nil, err
	}
	// The condition is that of the correlations, so that the units of the measurements do not matter.
	sds, correlation := make([]float64, m.Rows), covariance
	for i, variance := range variances {
		sds[i] = math.Sqrt(variance)
	}
	for i, sd := range sds {
		row := correlation.RawSymmetric().Data[i*m.Rows:][i:m.Rows]
		floats.Div(row, sds[i:])
		floats.Scale(1/sd, row)
	}
	var factors mat.Cholesky
	if !factors.Factorize(correlation) || !(factors.Cond() < 1e12) {
		return nil, fault.New("%s is not positive definite, or is nearly singular", what).
			Hint("estimate it from more samples than it has rows, or add a little to its diagonal")
	}
	upper := factors.RawU().(*mat.TriDense)
	for i := range sds {
		floats.Mul(upper.RawTriangular().Data[i*m.Rows:][i:m.Rows], sds[i:])
	}
	factors.SetFromU(upper)
	return &factors, nil
}

// symmetric checks that a square matrix equals its transpose, but for rounding.
func symmetric(what string, m table.Matrix) (*mat.SymDense, error) {
	s := mat.NewSymDense(m.Rows, m.Values) // in place, as each pair is visited once
	for i := range m.Rows {
		for j := range i + 1 {
			if math.Abs(m.At(i, j)-m.At(j, i)) > 1e-5*math.Sqrt(m.At(i, i))*math.Sqrt(m.At(j, j)) {
				return nil, fault.New("%s is not symmetric: row %d, column %d holds %g, but row %[3]d, column %[2]d holds %[5]g", what, i+1, j+1, m.At(i, j), m.At(j, i)).
					Hint("give the whole matrix, not one triangle")
			}
			s.SetSym(i, j, (m.At(i, j)+m.At(j, i))/2)
		}
	}
	return s, nil
}
