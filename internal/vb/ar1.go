package vb

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
)

// autoregressive is stationary AR(1) noise, with a uniform prior on its coefficient α. Its precision
// is that of the innovations. The quadratic form of a run of neighbouring measurements is
//
//	Σ e² − 2α·Σ e·e′ + α²·Σ (neighbours − 1)·e²
//
// which makes three terms. An excluded measurement ends a run, and repeats do not collapse.
type autoregressive struct {
	precision
	measurements []models.Measurement
	runs         float64
}

func newAutoregressive(model *models.Model, prior precision) *autoregressive {
	a := &autoregressive{precision: prior, measurements: model.Measurements}
	for i := range a.measurements {
		if a.has(i) {
			a.n++
			if !a.has(i - 1) {
				a.runs++
			}
		}
	}
	return a
}

func (a *autoregressive) has(i int) bool {
	return 0 <= i && i < len(a.measurements) && !a.measurements[i].Excluded
}

func (a *autoregressive) sums(row rowFunc) Linearisation {
	// The cross term comes from the differences of neighbours, which need no symmetrising.
	var all, ends, differences expr.Gram
	var previous []expr.Value
	for i, m := range a.measurements {
		if !a.has(i) {
			continue
		}
		x := row(m.Data, m.Signal)
		all.Add(x)
		step := Scaled(x, 0)
		if a.has(i - 1) {
			step = expr.Each(len(x), func(j int) expr.Value { return x[j].Sub(previous[j]) })
		}
		differences.Add(step)
		for _, neighbour := range []int{i - 1, i + 1} {
			if !a.has(neighbour) {
				ends.Add(x)
			}
		}
		previous = x
	}
	squares, outer, steps := all.Total(), ends.Total(), differences.Total()
	inner := expr.NewSymmetric(len(squares), func(i, j int) expr.Value { return squares[i][j].Sub(outer[i][j]) })
	cross := expr.NewSymmetric(len(squares), func(i, j int) expr.Value { return squares[i][j].Add(inner[i][j]).Sub(steps[i][j]).Times(0.5) })
	return Linearisation{squares, cross, inner}
}

func (a *autoregressive) FirstDOF(unknowns int) []expr.Value {
	g, used := a.rate.Graph(), min(float64(unknowns), a.n-1)
	return []expr.Value{g.Const(used), g.Const(0), g.Const(used)}
}

// coefficient is the Gaussian posterior of α, and the precision that goes with it.
type coefficient struct{ mean, variance, curvature, precision expr.Value }

// factors are the expected multipliers of the three terms.
func (c coefficient) factors() []expr.Value {
	return []expr.Value{c.mean.Graph().Const(1), c.mean.Times(-2), c.mean.Square().Add(c.variance)}
}

// solve alternates the precision's update with Newton's steps on α. The determinant's term,
// ln(1 − α²)/2 for each run, is what keeps α inside its range.
func (a *autoregressive) solve(misfits, effectiveDOF []expr.Value) coefficient {
	const limit = 0.99
	g := a.rate.Graph()
	c := coefficient{mean: misfits[1].Div(misfits[0].Add(a.rate)).AtLeast(-limit).AtMost(limit), variance: g.Const(0)}
	for range 4 {
		c.precision = a.precision.Infer(g.Dot(c.factors(), misfits), g.Dot(c.factors(), effectiveDOF))
		cross, inner := c.precision.Mul(misfits[1]).Add(effectiveDOF[1]), c.precision.Mul(misfits[2]).Add(effectiveDOF[2])
		barrier := c.mean.Square().From(1).Inverse()
		c.curvature = c.mean.Square().Plus(1).Mul(barrier.Square()).Times(a.runs)
		c.variance = inner.AtLeast(0).Add(c.curvature).Inverse()
		slope := cross.Sub(c.mean.Mul(inner.Add(barrier.Times(a.runs))))
		c.mean = c.mean.Add(slope.Mul(c.variance)).AtLeast(-limit).AtMost(limit)
	}
	return c
}

func (a *autoregressive) settled(misfits []expr.Value) (c coefficient, misfit expr.Value) {
	c = a.solve(misfits, Scaled(misfits, 0))
	return c, misfits[0].Graph().Dot(c.factors(), misfits)
}

func (a *autoregressive) Infer(misfits, effectiveDOF []expr.Value) (weights, precisions []expr.Value) {
	c := a.solve(misfits, effectiveDOF)
	for _, factor := range c.factors() {
		weights, precisions = append(weights, factor.Mul(c.precision)), append(precisions, c.precision)
	}
	return weights, precisions
}

func (a *autoregressive) LogEvidence(misfits []expr.Value) expr.Value {
	c, misfit := a.settled(misfits)
	determinant := c.mean.Square().From(1).Log().Times(a.runs).Sub(c.curvature.Mul(c.variance))
	entropy := c.variance.Times(2 * math.Pi * math.E).Log()
	return a.precision.LogEvidence(misfit).Add(determinant.Add(entropy).Times(0.5)).Plus(-math.Ln2)
}

// Freedom adds the uncertainty of α to that of the precision, by how much α changes the fit's precision.
func (a *autoregressive) Freedom(misfits, traces []expr.Value) expr.Value {
	g := a.rate.Graph()
	c, _ := a.settled(expr.Each(len(misfits), func(k int) expr.Value { return misfits[k].Add(traces[k]) }))
	trace := g.Dot(c.factors(), traces)
	slope := expr.If(trace.Above(0), c.mean.Mul(traces[2]).Sub(traces[1]).Times(2).Div(trace), g.Const(0))
	own := trace.Mul(c.precision).From(2*a.posteriorShape() - 1)
	return own.Inverse().Add(slope.Square().Mul(c.variance).Times(0.5)).Inverse()
}

func (a *autoregressive) Posterior(misfits []expr.Value) (precisions, others []NoiseEstimate) {
	c, misfit := a.settled(misfits)
	return []NoiseEstimate{a.estimate(misfit)}, []NoiseEstimate{{Name: "ar1", Mean: c.mean, Variance: c.variance}}
}
