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
	whitener     [][]float64 // rows of the inverse of the covariance's Cholesky factor
}

func newCorrelated(model *models.Model, prior precision, covariance *mat.SymDense) *correlated {
	c := &correlated{}
	var kept []int
	for i, m := range model.Measurements {
		if !m.Excluded {
			kept, c.measurements = append(kept, i), append(c.measurements, m)
		}
	}
	var (
		part           mat.SymDense
		factors        mat.Cholesky
		lower, inverse mat.TriDense
	)
	part.SubsetSym(covariance, kept)
	if !factors.Factorize(&part) {
		panic("vb: the noise covariance is not positive definite")
	}
	factors.LTo(&lower)
	_ = inverse.InverseTri(&lower) // it only warns of a condition number that the caller has checked
	for i := range kept {
		c.whitener = append(c.whitener, mat.Row(nil, i, &inverse)[:i+1])
	}
	prior.n, prior.logDet = float64(len(kept)), factors.LogDet()
	c.precisions = precisions{prior}
	return c
}

func (c *correlated) sums(row rowFunc) linearisation {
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
		columns[j] = column[0].Graph().Product(c.whitener, column)
	}
	var total expr.Gram
	for i := range c.measurements {
		x := expr.Each(len(columns), func(j int) expr.Value { return columns[j][i] })
		total.Add(x)
	}
	return linearisation{total.Total()}
}
