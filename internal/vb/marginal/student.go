// Package marginal gives the full variance. It allows for what the plain variance of variational Bayes
// leaves out: an uncertain noise level, a nonlinear model, and inputs that are not known exactly.
package marginal

import (
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/vb/prior"
	"github.com/vbimage/vbimage/internal/vb/solve"
)

// StudentPosterior is the posterior near the mode, with the uncertainty about the level of the noise and
// about what ARD has switched off. It is Student's t.
type StudentPosterior struct {
	Unknowns []vb.Unknown   // with ARD priors that allow for that uncertainty
	Moments  expr.Symmetric // about the mode, on the fitted scale
	weights  []expr.Value   // of the noise's terms, as expected
	freedom  expr.Value
}

// hidden is the least width of an ARD prior in the full variance, in SDs of the data alone. What is
// switched off is seldom 2 SDs large, and this leaves such a value nearly unshrunk.
const hidden = 6

// NewStudentPosterior starts from the plain covariance. The pooled noise may be nil.
func NewStudentPosterior(s *solve.Solver, plain expr.Symmetric, pooled *prior.PooledNoise) StudentPosterior {
	sp := StudentPosterior{Unknowns: slices.Clone(s.Unknowns), weights: s.Weights}
	sp.freedom = s.Noise.Freedom(s.Sums.Misfits(), s.Sums.Traces(plain)).AtLeast(1)
	if pooled != nil {
		sp.weights, sp.freedom = pooled.Join(s.Weights[0], sp.freedom)
	}
	released := expr.Each(len(s.Unknowns), func(i int) expr.Value {
		u := s.Unknowns[i]
		if u.ARD {
			data := plain[i][i].Inverse().Sub(u.Precision)
			sp.Unknowns[i].Precision = data.Times(1.0 / (hidden * hidden)).Max(u.BasePrecision).Min(u.Precision)
			return u.Precision.Sub(sp.Unknowns[i].Precision).Mul(s.Point[i])
		}
		return s.Const(0)
	})
	share := studentShare(sp.freedom)
	weights := expr.Each(len(sp.weights), func(k int) expr.Value { return sp.weights[k].Mul(share) })
	covariance := s.Expand(sp.Unknowns, s.Point, s.Sums, weights).Precision.Factor(nil).Inverse()
	shift := covariance.Apply(released) // to where the looser prior would let the mode go
	sp.Moments = expr.NewSymmetric(len(shift), func(i, j int) expr.Value { return covariance[i][j].Add(shift[i].Mul(shift[j])) })
	return sp
}

// studentShare is the precision of Student's t over that of the Gaussian with its scale. With few
// degrees of freedom t has no variance, so below three this is a line on which 1.96 SD cover 95%.
func studentShare(freedom expr.Value) expr.Value {
	const origin, run = 0.85, 6.45
	return expr.If(freedom.Below(3), freedom.Plus(-origin).Times(1/run), freedom.Inverse().Times(2).From(1))
}
