package marginal

import (
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/vb/solve"
)

// InputError is how far the estimates would move if one of the model's uncertain inputs were off by its SD.
// The estimates stay those of the input as it was given.
type InputError struct {
	input      models.UncertainInput
	Unknowns   []*vb.Buffer // on the fitted scale
	quantities []*vb.Buffer
}

// NewInputErrors has one for each uncertain input.
func NewInputErrors(p *vb.Problem) (errors []InputError) {
	for _, input := range p.UncertainInputs {
		errors = append(errors, InputError{input, p.NewBuffers(len(p.Unknowns)), p.NewBuffers(len(p.Quantities()))})
	}
	return errors
}

// Export works out the move as one Gauss-Newton step.
func (e InputError) Export(stage *expr.Stage, s *solve.Solver, covariance expr.Symmetric) {
	n := len(s.Unknowns)
	sums := s.Linearise(append(slices.Clone(s.Unknowns), vb.Unknown{Param: &models.Param{Quantity: models.Quantity{Value: e.input.Error}}}))
	shift := covariance.Apply(expr.Each(n, func(i int) expr.Value {
		return s.Dot(s.Weights, expr.Each(len(sums), func(term int) expr.Value { return sums[term][n][i] })).Mul(e.input.SD).Neg()
	}))
	for i, b := range e.Unknowns {
		b.Export(stage, shift[i])
	}
	for q, x := range s.Quantities() {
		e.quantities[q].Export(stage, s.Dot(s.Gradient(x.Value), shift))
	}
}

// Propagate adds the move to the variances, and to any covariance.
func (e InputError) Propagate(result *vb.Result) {
	estimates := slices.Concat(result.Params, result.Derived)
	for v, status := range result.Status {
		if !status.HasEstimate() {
			continue
		}
		for i, b := range e.quantities {
			estimates[i].Variance[v] = vb.Finite32(float64(estimates[i].Variance[v]) + b.Values[v]*b.Values[v])
			for j := 0; j <= i && i < len(result.Params) && result.Covariance != nil; j++ {
				entry := &result.Covariance[i*(i+1)/2+j][v]
				*entry = vb.Finite32(float64(*entry) + b.Values[v]*e.quantities[j].Values[v])
			}
		}
	}
}
