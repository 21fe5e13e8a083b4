package vb

import (
	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
)

// correlated is noise whose covariance is known up to one precision. Repeats do not collapse.
type correlated struct {
	precisions
	measurements []models.Measurement
	whitener     *expr.Known // the inverse of the covariance's Cholesky factor
}

func newCorrelated(model *models.Model, prior precision, factors *mat.Cholesky) *correlated {
	c := &correlated{}
	var kept []int
	for i, m := range model.Measurements {
		if !m.Excluded {
			kept, c.measurements = append(kept, i), append(c.measurements, m)
		}
	}
	if len(kept) < len(model.Measurements) {
		var whole, part mat.SymDense
		factors.ToSym(&whole)
		part.SubsetSym(&whole, kept)
		if factors = new(mat.Cholesky); !factors.Factorize(&part) {
			panic("vb: the noise covariance is not positive definite")
		}
	}
	c.whitener = expr.NewInverse(factors.RawU().T())
	prior.n, prior.logDet = float64(len(kept)), factors.LogDet()
	c.precisions = precisions{prior}
	return c
}

func (c *correlated) sums(row rowFunc) Linearisation {
	var columns [][]expr.Value
	for _, m := range c.measurements {
		for j, x := range row(m.Data, m.Signal) {
			if j == len(columns) {
				columns = append(columns, nil)
			}
			columns[j] = append(columns[j], x)
		}
	}
	for j, column := range columns {
		columns[j] = c.whitener.Times(column)
	}
	var total expr.Gram
	for i := range c.measurements {
		x := expr.Each(len(columns), func(j int) expr.Value { return columns[j][i] })
		total.Add(x)
	}
	return Linearisation{total.Total()}
}
