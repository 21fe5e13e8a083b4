package gp

import (
	"math"
	"slices"
)

// sites stands in for a binary likelihood: each row has a factor exp(shift·x − precision·x²/2) in
// its linear predictor x.
type sites struct{ precision, shift []float64 }

func newSites(rows int) sites { return sites{make([]float64, rows), make([]float64, rows)} }

// blend sets s to a share of the way from one set of sites to another.
func (s sites) blend(from, to sites, share float64) {
	for i := range s.precision {
		s.precision[i] = from.precision[i] + share*(to.precision[i]-from.precision[i])
		s.shift[i] = from.shift[i] + share*(to.shift[i]-from.shift[i])
	}
}

// binaryState is the memory of a binary fit, in which y holds ±1.
type binaryState struct {
	// sites give the present posterior, and wanted is what that asks for. The others are on trial.
	sites, wanted, trial, trialWanted sites
	predicted, predictedVariance      []float64 // the mean and variance of each linear predictor
	slope, curvature                  float64   // the last result of slopeAt, and how fast that falls; 0 if unknown
}

func newBinaryState(rows int) binaryState {
	return binaryState{
		sites: newSites(rows), wanted: newSites(rows), trial: newSites(rows), trialWanted: newSites(rows),
		predicted: make([]float64, rows), predictedVariance: make([]float64, rows),
	}
}

// condition sets the posterior from sites. The covariance is of the columns before end, given the rest.
func (w *Worker) condition(s sites, end int) {
	w.gram = w.ownGram
	w.weigh(w.gram, s.precision, w.scratch)
	w.project(w.sums, s.shift)
	w.solve(1, &w.prior)
	w.invert(end)
}

func (w *Worker) marginals(end int) {
	w.predict(w.predicted, w.mean)
	w.predictVariance(w.predictedVariance, w.covariance, end, w.scratch)
}

// startSites sets the sites to the log likelihood's Taylor series at the series' overall rate.
func (w *Worker) startSites() {
	ones := 0.0
	for _, y := range w.y {
		ones += max(y, 0)
	}
	x := math.Log(ones / (float64(w.present) - ones))
	if w.model.design.Family == Probit {
		x /= 1.8
	}
	for i := range w.y {
		w.predicted[i], w.predictedVariance[i] = x, 0
	}
	w.expect(w.model.design.Family, w.sites)
}

// expect gives the expected log likelihood, and sets the sites that match its derivatives.
func (w *Worker) expect(family Family, s sites) (sum float64) {
	table := expectations[family]
	for i, y := range w.y {
		if y == 0 {
			s.precision[i], s.shift[i] = 0, 0
			continue
		}
		g, slope, curvature := table.at(y*w.predicted[i], w.predictedVariance[i])
		precision := max(-curvature, 0)
		sum, s.precision[i], s.shift[i] = sum+g, precision, y*slope+precision*w.predicted[i]
	}
	return sum
}

// binaryTolerance is the rise of the bound, in nats, under which a binary fit has converged.
const binaryTolerance = 2e-4

// fitBinary maximises the bound at one length scale, by natural gradient steps that are shortened
// until it rises. The expected log likelihood is taken exactly. Jaakkola and Jordan's quadratic,
// or truncated latent values apart from the coefficients, would give a looser bound and variances
// that are much too small where ones are rare.
func (w *Worker) fitBinary(s *scale) (bound float64, converged bool) {
	const (
		// The scales' step rests on the sites being nearly right, so the shortest steps leave it out.
		leastWithScales = 0.2
		least           = 0.02
	)
	w.layout = s.general
	bound = w.binaryBound(w.sites, w.wanted)
	share, calm := 1.0, false
	var speed secant
	for range w.model.design.MaxSweeps {
		w.swept(bound)
		from, before, steps := w.prior, bound, speed.lengthen(w.steps(&w.prior, 1))
		for ; ; share /= 2 {
			w.prior = from
			if share < least {
				w.condition(w.sites, len(w.columns))
				return before, true
			}
			if share > leastWithScales {
				w.prior = from.moved(steps, share)
			}
			w.trial.blend(w.sites, w.wanted, share)
			bound = w.binaryBound(w.trial, w.trialWanted)
			if bound >= before {
				break
			}
			speed = secant{}
		}
		w.sites, w.trial, w.wanted, w.trialWanted = w.trial, w.sites, w.trialWanted, w.wanted
		// A step that overshoots may gain little too, but then the scales still ask to move.
		wasCalm, rest := calm, w.steps(&w.prior, 1)
		calm = bound-before < share*binaryTolerance
		if calm && (wasCalm || max(math.Abs(rest[smoothPart]), math.Abs(rest[randomPart])) < 0.02) {
			w.swept(bound)
			return bound, true
		}
		share = min(1.5*share, 1)
	}
	return bound, false
}

func (w *Worker) binaryBound(s, wanted sites) float64 {
	all := len(w.columns)
	w.condition(s, all)
	w.marginals(all)
	bound := w.expect(w.model.design.Family, wanted) + w.shrinkage(&w.prior, all) + w.scalesBound(&w.prior)
	for of := range parts {
		bound += (w.determined(&w.prior, of) - w.prior[of]*w.squares[of]) / 2
	}
	return bound
}

// separated reports whether some sum of the fixed columns tells the ones from the zeros, ties
// allowed. Exactly then the logistic likelihood has no maximum, and Newton's steps never shrink.
func (w *Worker) separated() bool {
	const steps, settled = 20, 0.05
	prior := precisions{effectPart: flat, interceptPart: flat}
	w.layout, w.gram = w.model.plain, w.ownGram
	clear(w.predicted)
	clear(w.predictedVariance)
	for range steps {
		w.expect(Logit, w.trial)
		w.weigh(w.gram, w.trial.precision, w.scratch)
		w.project(w.sums, w.trial.shift)
		w.solve(1, &prior)
		before := w.trialWanted.shift
		copy(before, w.predicted)
		w.predict(w.predicted, w.mean)
		if slices.EqualFunc(before, w.predicted, func(a, b float64) bool { return math.Abs(a-b) < settled }) {
			return false
		}
	}
	return true
}
