package vb

import (
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
)

// doubt is how far the estimates would move if one of the model's known numbers were off by its SD.
// The estimates stay those of the number as it was given.
type doubt struct {
	unknowns   []*wire // on the fitted scale
	quantities []*wire
}

func (e *Engine) newDoubts() (doubts []doubt) {
	for range e.Doubts {
		doubts = append(doubts, doubt{e.newWires(len(e.unknowns)), e.newWires(len(e.Quantities()))})
	}
	return doubts
}

// tapDoubts works out the moves, each as one Gauss-Newton step.
func (e *Engine) tapDoubts(stage *expr.Stage, covariance expr.Symmetric) {
	n := len(e.unknowns)
	for k, d := range e.Doubts {
		sums := e.linearise(append(slices.Clone(e.unknowns), unknown{Param: &models.Param{Quantity: models.Quantity{Value: d.Error}}}))
		shift := covariance.Apply(expr.Each(n, func(i int) expr.Value {
			return e.Dot(e.state.weights, expr.Each(len(sums), func(term int) expr.Value { return sums[term][n][i] })).Mul(d.SD).Neg()
		}))
		for i, w := range e.doubts[k].unknowns {
			w.out = stage.Keep(shift[i])
		}
		for q, x := range e.Quantities() {
			e.doubts[k].quantities[q].out = stage.Keep(e.Dot(e.gradient(x.Value), shift))
		}
	}
}

// carry adds the moves to the variances, and to any covariance.
func (d doubt) carry(result *Result, estimates []Estimate) {
	for v, status := range result.Status {
		if !status.HasEstimate() {
			continue
		}
		for i, w := range d.quantities {
			estimates[i].Variance[v] = Finite32(float64(estimates[i].Variance[v]) + w.values[v]*w.values[v])
			for j := 0; j <= i && i < len(result.Params) && result.Covariance != nil; j++ {
				entry := &result.Covariance[i*(i+1)/2+j][v]
				*entry = Finite32(float64(*entry) + w.values[v]*d.quantities[j].values[v])
			}
		}
	}
}
