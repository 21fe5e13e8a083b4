package gp

import "gonum.org/v1/gonum/stat/distuv"

// A fit takes each variance component at one value. To allow for their doubt, each output is given
// Student's t distribution, with Satterthwaite's degrees of freedom: 1/Σ(share²/count), where share
// is the slope of the log of the output's variance in that of a component, and count is the number
// of values that decide the component.

const (
	// mostFreedom is as good as a normal distribution.
	mostFreedom = 1e5
	// leastForVariance keeps the variance of t finite. Its 95% interval is then that of 2 degrees.
	leastForVariance = 2.5
)

// summarise sets a fit's outputs from the posterior.
func (w *Worker) summarise(fit *scaleFit) {
	d, outputs := &w.model.design, len(fit.mean)
	var given [parts]float64
	if d.Related != nil {
		given = w.counts()
	}
	w.invert(len(w.columns))
	count := w.counts()
	fit.determined = count[smoothPart]
	w.readOut(fit.mean, fit.variance, w.scratch)
	for of := range parts {
		clear(w.shares[of])
	}
	for j := range w.columns {
		of := w.columns[j].part
		share, precision := w.shares[of], w.prior[of]
		for i, x := range w.scratch[j*outputs:][:outputs] {
			share[i] += precision * x * x
		}
	}
	for i, variance := range fit.variance {
		var share [parts]float64
		rest := 1.0
		for of := range parts {
			share[of] = w.shares[of][i] / variance
			rest -= share[of]
		}
		if d.Family == Gaussian {
			share[noisePart] = rest
		}
		doubt := 0.0
		for of := range effectPart {
			if count[of] > 0 && share[of] > 0 {
				doubt += square(share[of]) / max(count[of], 1)
				// Expectation propagation finds its variances given the effects, which overlooks
				// the values that those use up, as dividing by n for n − 1 would.
				fit.variance[i] += variance * share[of] * max(given[of]/count[of]-1, 0)
			}
		}
		fit.freedom[i] = min(1/doubt, mostFreedom)
	}
}

// counts gives the number of values that decide each part's variance. The noise has those that are left.
func (w *Worker) counts() (count [parts]float64) {
	left := float64(w.present)
	for of := range parts {
		count[of] = w.determined(&w.prior, of)
		left -= count[of]
	}
	count[noisePart] = left
	return count
}

// studentVariance is that of Student's t at a scale of 1.
func studentVariance(freedom float64) float64 {
	freedom = max(freedom, leastForVariance)
	return freedom / (freedom - 2)
}

func studentBelow(t, freedom float64) float64 {
	return distuv.StudentsT{Sigma: 1, Nu: freedom}.CDF(t)
}
