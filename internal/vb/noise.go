package vb

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
)

// Noise describes the noise of the measurements.
type Noise struct {
	Prior *Gamma // on the precision; nil for one that is vague relative to each voxel's signal
}

// Gamma is a Gamma distribution, with mean Shape·Scale.
type Gamma struct {
	Shape float64 `json:"shape"`
	Scale float64 `json:"scale"`
}

// rowFunc gives the Jacobian and then the residual of one measurement.
type rowFunc func(data, signal expr.Value) []expr.Value

// noiseModel has the precision matrix Σ weight[k]·M[k], with fixed matrices M[k] and weights that
// are inferred in each voxel. The engine needs only the sums of each term.
type noiseModel interface {
	// sums forms the linearisation from the rows.
	sums(row rowFunc) linearisation
	// firstShares guesses the shares of a fit with so many unknowns. A term's share is its trace
	// times its precision: the number of measurements that the fit has used up.
	firstShares(unknowns int) []expr.Value
	// infer gives each term's weight and precision.
	infer(misfits, shares []expr.Value) (weights, precisions []expr.Value)
	// logEvidence is the log density of residuals with these misfits, with the weights integrated out.
	logEvidence(misfits []expr.Value) expr.Value
	// posterior gives the noise parameters, for misfits that include the traces.
	posterior(misfits []expr.Value) []noiseEstimate
}

type noiseEstimate struct {
	name, unit     string
	mean, variance expr.Value
}

func newNoiseModel(model *models.Model, noise Noise) noiseModel {
	return newWhite(model, newPrecisionPrior(model, noise.Prior))
}

// precisionPrior is a Gamma prior on a precision.
type precisionPrior struct {
	shape float64
	rate  expr.Value
}

func newPrecisionPrior(model *models.Model, prior *Gamma) precisionPrior {
	if prior != nil {
		return precisionPrior{prior.Shape, model.Const(1 / prior.Scale)}
	}
	// The rate matters only where the noise is under a millionth of the signal, which is close to
	// the rounding of float32 data. There it keeps the precision finite.
	return precisionPrior{1e-6, model.Scale.Square().Times(1e-12)}
}

// precision is the inference of one noise precision from n measurements.
type precision struct {
	precisionPrior
	n float64
}

func (p precision) posteriorShape() float64 { return p.shape + p.n/2 }

func (p precision) posteriorRate(misfit expr.Value) expr.Value { return p.rate.Add(misfit.Times(0.5)) }

// infer solves φ = c/(1/s₀ + (misfit + trace)/2) for φ, holding the share φ·trace fixed. It has
// the fixed point of the plain update, and is there at once when the prior on θ is vague.
func (p precision) infer(misfit, share expr.Value) expr.Value {
	return share.Times(0.5).From(p.posteriorShape()).AtLeast(p.shape).Div(p.posteriorRate(misfit))
}

func (p precision) logEvidence(misfit expr.Value) expr.Value {
	c := p.posteriorShape()
	after, _ := math.Lgamma(c)
	before, _ := math.Lgamma(p.shape)
	constant := p.rate.Log().Times(p.shape).Plus(after - before - p.n/2*math.Log(2*math.Pi))
	return constant.Sub(p.posteriorRate(misfit).Log().Times(c))
}

func (p precision) estimate(misfit expr.Value) noiseEstimate {
	mean := p.posteriorRate(misfit).Inverse().Times(p.posteriorShape())
	return noiseEstimate{
		name: "precision", unit: "1/" + models.SignalUnit + "^2",
		mean: mean, variance: mean.Square().Times(1 / p.posteriorShape()),
	}
}
