package vb

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
)

// Noise describes the noise of the measurements. The zero value is white noise with one precision.
// Slices have an entry for each measurement, excluded ones too. Covariance and AR1 each stand alone.
type Noise struct {
	Prior      *Gamma        // on each precision; nil for one that is vague relative to each voxel's signal
	Groups     []int         // which precision each measurement has, from 0
	Variances  []float64     // known up to that precision
	Covariance *mat.Cholesky // known up to one precision
	AR1        bool
}

// Gamma is a Gamma distribution, with mean Shape·Scale.
type Gamma struct {
	Shape float64 `json:"shape"`
	Scale float64 `json:"scale"`
}

// The default prior of a noise precision; its rate is in units of the signal's mean square. The rate
// matters only where the noise is under a millionth of the signal, which is close to the rounding of
// float32 data. There it keeps the precision finite.
const (
	VagueShape = 1e-6
	VagueRate  = 1e-12
)

// rowFunc gives the Jacobian and then the residual of one measurement.
type rowFunc func(data, signal expr.Value) []expr.Value

// NoiseModel has the precision matrix Σ weight[k]·M[k], with fixed matrices M[k] and weights that
// are inferred in each voxel. The engine needs only the sums of each term.
type NoiseModel interface {
	// sums forms the linearisation from the rows.
	sums(row rowFunc) Linearisation
	// FirstDOF guesses each term's effective degrees of freedom in a fit with so many unknowns. They are
	// its trace times its precision: the number of measurements that the fit has used up.
	FirstDOF(unknowns int) []expr.Value
	// Infer gives each term's weight and precision.
	Infer(misfits, effectiveDOF []expr.Value) (weights, precisions []expr.Value)
	// LogEvidence is the log density of residuals with these misfits, with the weights integrated out.
	LogEvidence(misfits []expr.Value) expr.Value
	// Ceiling is a LogEvidence that no signal can exceed. It exists only where there are repeats.
	Ceiling() expr.Value
	// Freedom is the degrees of freedom with which the noise tells a variance (Satterthwaite's).
	Freedom(misfits, traces []expr.Value) expr.Value
	// Posterior gives the precisions and any other noise parameters, for misfits that include the traces.
	Posterior(misfits []expr.Value) (precisions, others []NoiseEstimate)
}

// NoiseEstimate is the posterior of a parameter of the noise.
type NoiseEstimate struct {
	Name, Unit     string
	Mean, Variance expr.Value
}

func newNoiseModel(model *models.Model, noise Noise) NoiseModel {
	prior := precision{shape: VagueShape, rate: model.Scale.Square().Times(VagueRate / noise.typicalVariance())}
	if noise.Prior != nil {
		prior = precision{shape: noise.Prior.Shape, rate: model.Const(1 / noise.Prior.Scale)}
	}
	switch {
	case noise.AR1:
		return newAutoregressive(model, prior)
	case noise.Covariance != nil:
		return newCorrelated(model, prior, noise.Covariance)
	}
	return newWhite(model, prior, noise)
}

// typicalVariance is the geometric mean of the prescribed variances, whose unit must not matter.
func (n Noise) typicalVariance() float64 {
	variances := n.Variances
	if n.Covariance != nil {
		for i := range n.Covariance.SymmetricDim() {
			variances = append(variances, n.Covariance.At(i, i))
		}
	}
	logMean := 0.0
	for _, v := range variances {
		logMean += math.Log(v) / float64(len(variances))
	}
	return math.Exp(logMean)
}

// precision is the inference of one noise precision from n measurements, under a Gamma prior.
type precision struct {
	shape  float64
	rate   expr.Value
	n      float64
	logDet float64 // of the measurements' covariance at a precision of 1
}

func (p precision) posteriorShape() float64 { return p.shape + p.n/2 }

func (p precision) posteriorRate(misfit expr.Value) expr.Value { return p.rate.Add(misfit.Times(0.5)) }

// Infer solves φ = c/(1/s₀ + (misfit + trace)/2) for φ, holding φ·trace fixed. It has
// the fixed point of the plain update, and is there at once when the prior on θ is vague.
func (p precision) Infer(misfit, effectiveDOF expr.Value) expr.Value {
	return effectiveDOF.Times(0.5).From(p.posteriorShape()).AtLeast(p.shape).Div(p.posteriorRate(misfit))
}

func (p precision) LogEvidence(misfit expr.Value) expr.Value {
	c := p.posteriorShape()
	after, _ := math.Lgamma(c)
	before, _ := math.Lgamma(p.shape)
	constant := p.rate.Log().Times(p.shape).Plus(after - before - p.n/2*math.Log(2*math.Pi) - p.logDet/2)
	return constant.Sub(p.posteriorRate(misfit).Log().Times(c))
}

func (p precision) Ceiling() expr.Value { return expr.Value{} }

func (p precision) estimate(misfit expr.Value) NoiseEstimate {
	mean := p.posteriorRate(misfit).Inverse().Times(p.posteriorShape())
	return NoiseEstimate{
		Name: "precision", Unit: "1/" + models.SignalUnit + "^2",
		Mean: mean, Variance: mean.Square().Times(1 / p.posteriorShape()),
	}
}

// precisions is the part of a noise model in which each term is weighed by a precision of its own.
type precisions []precision

func (ps precisions) FirstDOF(unknowns int) []expr.Value {
	total := 0.0
	for _, p := range ps {
		total += p.n
	}
	return expr.Each(len(ps), func(k int) expr.Value {
		return ps[k].rate.Graph().Const(min(float64(unknowns), total-1) * ps[k].n / total)
	})
}

func (ps precisions) Infer(misfits, effectiveDOF []expr.Value) (weights, precisions []expr.Value) {
	weights = expr.Each(len(ps), func(k int) expr.Value { return ps[k].Infer(misfits[k], effectiveDOF[k]) })
	return weights, weights
}

func (ps precisions) LogEvidence(misfits []expr.Value) expr.Value {
	return misfits[0].Graph().Sum(expr.Each(len(ps), func(k int) expr.Value { return ps[k].LogEvidence(misfits[k]) }))
}

func (ps precisions) Freedom(misfits, traces []expr.Value) expr.Value {
	g := misfits[0].Graph()
	used, variance := g.Const(0), g.Const(0)
	for k, p := range ps {
		dof := traces[k].Div(p.posteriorRate(misfits[k].Add(traces[k]))).Times(p.posteriorShape())
		own := dof.From(2 * p.posteriorShape())
		if len(ps) == 1 {
			return own
		}
		dof = dof.AtLeast(VagueShape) // a fit that uses up nothing has nothing to weigh
		used, variance = used.Add(dof), variance.Add(dof.Square().Div(own))
	}
	return used.Square().Div(variance)
}

func (ps precisions) Ceiling() expr.Value { return ps[0].Ceiling() }

func (ps precisions) Posterior(misfits []expr.Value) (estimates, others []NoiseEstimate) {
	for k, p := range ps {
		estimates = append(estimates, p.estimate(misfits[k]))
	}
	return estimates, nil
}

// Scaled multiplies a row by a number.
func Scaled(row []expr.Value, by float64) []expr.Value {
	return expr.Each(len(row), func(i int) expr.Value { return row[i].Times(by) })
}
