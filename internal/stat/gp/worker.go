package gp

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/vb"
)

// Estimate is the posterior of one series, in the units of the series and the columns. Unless the
// status has an estimate, the rest means nothing.
type Estimate struct {
	// Status is OnBound where only the prior keeps the effects finite, because the fixed columns
	// separate the ones from the zeros or gaps confound them, where Related is at its upper limit, and
	// where the curve asks for a shorter length scale than it has.
	Status vb.Status
	// Mean and Variance hold the intercept (the fit where all fixed columns are 0), each fixed
	// effect, and then the curve at each point. Positive is a probability for all but the curve.
	Mean, Variance, Positive []float64
	// Tails is the two-sided p-value of each that has Positive. It keeps its digits where that is nearly 1.
	Tails []float64
	// Classes is the noise variance of each.
	Classes []float64
	Scalars[float64]
}

// Scalars are the results that have one value in each voxel: numbers in an Estimate, and maps in Maps.
type Scalars[T float64 | []float32] struct {
	// The variance components. Those of the first three are the inverse of their mean precision.
	// With Classes, Noise is the mean over the rows. With Slope, Random is taken where that column is 0.
	Smooth, Random, Noise, Related T
	// Slope is the variance of the slopes, and Covariance theirs with the intercepts. Central is Random
	// at the mean of that column.
	Slope, Covariance, Central T
	// Length and LengthVariance are the moments of the length scale.
	Length, LengthVariance T
	// Amplitude is the SD of the curve's process, and AmplitudeVariance its posterior variance. They
	// are for a Gaussian design with a curve.
	Amplitude, AmplitudeVariance T
	// Evidence is the free energy with all its constants, or the log marginal likelihood of
	// expectation propagation.
	Evidence T
	// Rows counts the values that are not missing, and Sweeps those at all length scales.
	Rows, Sweeps T
}

func (s *Scalars[T]) scalars() [14]*T {
	return [...]*T{
		&s.Smooth, &s.Random, &s.Noise, &s.Related, &s.Slope, &s.Covariance, &s.Central,
		&s.Length, &s.LengthVariance, &s.Amplitude, &s.AmplitudeVariance, &s.Evidence, &s.Rows, &s.Sweeps,
	}
}

// Worker fits one series after another, without allocating. No fit depends on an earlier one.
type Worker struct {
	model *Model
	posterior
	binaryState
	prior precisions
	reml  remlState

	y, counted            []float64 // in the model's order; both are 0 in a gap
	present               int
	centre, sd            float64          // that standardise a Gaussian series
	noiseShape, noiseRate float64          // under EnginePriors, for the standardised series
	extraVariance         []float64        // further variance of each output, which has no bearing on its sign
	shares                [parts][]float64 // of each output's variance, by the prior that it comes from
	ownGram               []float64
	scratch               []float64
	fits                  []scaleFit
	estimate              Estimate
	watchBounds           func(bound float64) // for tests
}

// scaleFit is the result at one length scale.
type scaleFit struct {
	evidence   float64
	converged  bool
	determined float64 // of the curve's coefficients
	prior      precisions
	components components // of a mixed design
	// Each output has Student's t distribution, of which variance is the squared scale.
	mean, variance, freedom []float64
}

// sizes gives the most that a worker needs of columns, matrix entries and scratch.
func (m *Model) sizes() (columns, entries, scratch int) {
	for _, s := range m.scales {
		for _, l := range []*layout{s.general, s.whole} {
			if l != nil {
				columns, entries = max(columns, len(l.columns)), max(entries, l.entries)
				scratch = max(scratch, m.design.Rows, len(l.columns)*m.outputs)
			}
		}
	}
	return columns, entries, scratch
}

// NewWorker allocates the memory of one thread.
func (m *Model) NewWorker() *Worker {
	vector := func(n int) []float64 { return make([]float64, n) }
	columns, entries, scratch := m.sizes()
	n := m.design.Rows
	w := &Worker{
		model: m, y: vector(n), counted: vector(n), ownGram: vector(entries), scratch: vector(scratch), extraVariance: vector(m.outputs),
		posterior: posterior{sums: vector(columns), mean: vector(columns), factors: vector(entries), covariance: vector(entries)},
		estimate:  Estimate{Mean: vector(m.outputs), Variance: vector(m.outputs), Positive: vector(m.effects), Tails: vector(m.effects), Classes: vector(m.classes)},
	}
	if m.design.mixed() {
		w.reml = m.newREMLState(columns)
	}
	for range m.scales {
		w.fits = append(w.fits, scaleFit{
			components: components{theta: vector(len(w.reml.v.theta))},
			mean:       vector(m.outputs), variance: vector(m.outputs), freedom: vector(m.outputs),
		})
	}
	for of := range parts {
		w.shares[of] = vector(m.outputs)
	}
	if m.design.Family != Gaussian {
		w.binaryState = newBinaryState(n)
	}
	return w
}

const (
	// negligible is how far, in nats, a length scale must trail the best to be left out of the average.
	negligible = 12
	// flat is a prior precision that has no effect.
	flat = 1e-12
)

// Fit fits a series. The estimate lasts until the next call.
func (w *Worker) Fit(series []float64) *Estimate {
	e := &w.estimate
	*e = Estimate{Status: vb.Unusable, Mean: e.Mean, Variance: e.Variance, Positive: e.Positive, Tails: e.Tails, Classes: e.Classes}
	if !w.load(series) {
		return e
	}
	e.Status, e.Rows, w.prior = vb.Converged, float64(w.present), w.model.design.Family.prior()
	d, fitScale, summarise := &w.model.design, w.fitGaussian, w.summarise
	if w.present < d.Rows && w.confounded() || d.Family != Gaussian && w.separated() {
		e.Status = vb.OnBound
	}
	if d.Engine != nil {
		w.useEnginePriors(d.Engine)
	}
	if d.mixed() {
		w.startREML()
		fitScale, summarise = w.fitREML, w.summariseREML
	}
	if d.Family != Gaussian {
		if d.Related != nil && e.Status != vb.OnBound {
			w.prior[effectPart], w.prior[interceptPart] = flat, flat
		}
		w.startSites()
		fitScale = w.fitBinary
		if d.Related != nil {
			fitScale, w.curvature = w.fitRelated, 0
		}
	}
	best := math.Inf(-1)
	for k := range w.fits {
		fit := &w.fits[k]
		fit.evidence, fit.converged = fitScale(&w.model.scales[k])
		fit.prior, best = w.prior, max(best, fit.evidence)
		if fit.evidence > best-negligible {
			summarise(fit)
			if d.Related != nil && fit.evidence == best {
				w.addRelatedVariance(fit)
			}
		}
	}
	w.average(best)
	w.restoreUnits()
	return e
}

func (w *Worker) swept(bound float64) {
	w.estimate.Sweeps++
	if w.watchBounds != nil {
		w.watchBounds(bound)
	}
}

// load sorts and standardises a series, and reports whether it can be fitted.
func (w *Worker) load(series []float64) bool {
	d := &w.model.design
	lo, hi := math.Inf(1), math.Inf(-1)
	w.present = 0
	for i, row := range w.model.order {
		y := series[row]
		w.y[i], w.counted[i] = 0, 0
		if !d.Gaps || !math.IsNaN(y) {
			w.y[i], w.counted[i], lo, hi = y, 1, min(lo, y), max(hi, y)
			w.present++
		}
	}
	if !(lo < hi) || math.IsInf(hi-lo, 0) || 2*w.present < d.Rows || w.present < w.model.effects+2 {
		return false
	}
	if d.Family != Gaussian {
		w.centre, w.sd = 0, 1
		for i, y := range w.y {
			if y != 0 && y != 1 {
				return false
			}
			w.y[i] = 2*y - w.counted[i]
		}
		return true
	}
	w.centre = floats.Sum(w.y) / float64(w.present)
	floats.AddScaled(w.y, -w.centre, w.counted)
	w.sd = math.Sqrt(floats.Dot(w.y, w.y) / float64(w.present))
	floats.Scale(1/w.sd, w.y)
	for i := 0; d.Known && i < d.Rows; i++ {
		variance := series[d.Rows+w.model.order[i]]
		if w.counted[i] != 0 && !(0 < variance && variance < math.Inf(1)) {
			return false
		}
		w.reml.v.known[i] = max(variance/square(w.sd), 1/square(mostPrecise))
	}
	return true
}

// confounded reports whether the gaps have made some fixed column a sum of the others.
func (w *Worker) confounded() bool {
	w.layout, w.gram = w.model.plain, w.ownGram
	w.weigh(w.gram, w.counted, w.scratch)
	w.project(w.sums, w.y)
	w.solve(1, &precisions{effectPart: 1e-9, interceptPart: 1e-9})
	w.invert(len(w.columns))
	return !(w.variances[effectPart] < 1e6)
}

func square(x float64) float64 { return x * x }
