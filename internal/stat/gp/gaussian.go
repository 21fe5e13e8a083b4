package gp

import "math"

// gaussianTolerance is the rise of the bound, in nats, under which a Gaussian fit has converged.
const gaussianTolerance = 1e-5

// fitGaussian maximises the bound at one length scale. The series enters through its projections
// alone, so a sweep does not touch the rows.
func (w *Worker) fitGaussian(s *scale) (bound float64, converged bool) {
	if w.present == len(w.y) {
		w.layout, w.gram = s.whole, s.whole.gram
	} else {
		w.layout, w.gram = s.general, w.ownGram
		w.weigh(w.gram, w.counted, w.scratch)
	}
	w.project(w.sums, w.y)
	bound = w.gaussianBound()
	var speed secant
	for range w.model.design.MaxSweeps {
		w.swept(bound)
		from, before, steps := w.prior, bound, speed.lengthen(w.gaussianSteps())
		for share := 1.0; ; share /= 4 {
			if share < 1e-3 {
				share = 0
			}
			w.prior = from.moved(steps, share)
			bound = w.gaussianBound()
			if bound >= before || share == 0 {
				break
			}
			speed = secant{}
		}
		if !(bound-before > gaussianTolerance) {
			w.swept(bound)
			return bound, true
		}
	}
	return bound, false
}

// gaussianBound updates the coefficients, and gives the bound for the standardised series.
func (w *Worker) gaussianBound() float64 {
	n, noise := float64(w.present), w.prior[noisePart]
	w.solve(noise, &w.prior)
	return n/2*math.Log(noise/(2*math.Pi)) - (noise*n-w.explained)/2 + w.shrinkage(&w.prior, len(w.columns)) +
		w.scalesBound(&w.prior) + w.noiseBound(noise, n)
}

func (w *Worker) gaussianSteps() logSteps {
	w.invert(len(w.columns))
	n, noise := float64(w.present), w.prior[noisePart]
	misfit := noise*n - w.explained
	for of := range parts {
		misfit -= w.prior[of] * w.squares[of]
	}
	steps := w.steps(&w.prior, 1)
	steps[noisePart] = w.noiseStep(noise, w.counts()[noisePart], misfit/noise)
	return steps
}
