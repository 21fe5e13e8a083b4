package solve

import (
	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/vb"
)

// Posterior is the fitted distribution of a voxel, whose mean is the solver's Point.
type Posterior struct {
	Covariance expr.Symmetric // on the fitted scale
	Gradient   []expr.Value   // of the log density, which remains at a bound or a kink
	Misfits    []expr.Value   // expected under it
	FreeEnergy expr.Value
}

// Posterior is that at the end of the steps.
func (s *Solver) Posterior() Posterior {
	here := s.Expand(s.Unknowns, s.Point, s.Sums, s.Weights)
	factors := here.Precision.Factor(nil)
	q := Posterior{Gradient: here.Gradient, Covariance: factors.Inverse(), Misfits: s.Sums.Misfits()}
	for k, trace := range s.Sums.Traces(q.Covariance) {
		q.Misfits[k] = q.Misfits[k].Add(trace)
	}
	// Twice the divergence of the posterior from the prior.
	divergence := s.Distance(s.Unknowns, s.Point)
	for i, u := range s.Unknowns {
		divergence = divergence.Add(u.Precision.Mul(q.Covariance[i][i])).Plus(-1).Add(factors.Pivots[i].Div(u.Precision).Log())
	}
	// With the noise's posterior at its optimum, its terms of F add up to this evidence.
	q.FreeEnergy = s.Noise.LogEvidence(q.Misfits).Sub(divergence.Times(0.5))
	return q
}

// Status says how the steps ended, if the estimates are finite.
func (s *Solver) Status(q Posterior) expr.Value {
	status := s.Const(float64(vb.Converged))
	for i, u := range s.Unknowns {
		inside := u.Lo.Less(s.Point[i]).And(s.Point[i].Less(u.Hi))
		if u.ARD && u.Lo.Is(0) { // there it is switched off, not stuck
			inside = s.Point[i].Less(u.Hi)
		}
		status = expr.If(inside, status, s.Const(float64(vb.OnBound)))
	}
	if s.Unresolved != nil {
		unresolved := s.Unresolved(func(x expr.Value) expr.Value { return s.Covary(q.Covariance, x, x) })
		status = expr.If(unresolved, s.Const(float64(vb.OnBound)), status)
	}
	return expr.If(s.converged, status, s.Const(float64(vb.IterationLimit)))
}

// Score is the log posterior by which the fits from different starts are compared.
func (s *Solver) Score(q Posterior) expr.Value {
	score := s.LogPosterior(s.Point, s.Sums.Misfits())
	for i, u := range s.Unknowns {
		if u.ARD { // its prior differs from start to start, so it is integrated out
			score = score.Add(u.Precision.Mul(q.Covariance[i][i]).Log().Times(0.5))
		}
	}
	return score.Sub(s.Penalty())
}
