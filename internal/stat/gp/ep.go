package gp

import "math"

// Expectation propagation for latent values N(Xβ, v·K) under a probit link. The low rank of K
// gives columns with the prior variance v. Its diagonal is integrated in each row's likelihood,
// where it adds to the link's unit noise. β is a point: each sweep sets it to the maximum for the
// present sites, and the marginals are taken given it.

const (
	// leastRelated stands for no variance, which has no precision.
	leastRelated = 1e-6
	// mostRelated is 95% of the latent variance. Binary data often put no limit on v themselves.
	mostRelated = 19
	// siteTolerance is the change of a site under which the sites have settled.
	siteTolerance = 2e-3
)

// propagate sweeps over all sites at once until they settle, and returns the slope of the log
// marginal likelihood in v. Sites, posterior and marginals belong together afterwards.
func (w *Worker) propagate(tolerance float64) (slope float64, converged bool) {
	share, last := 1.0, math.Inf(1)
	var speed secant
	for sweep := 1; ; sweep++ {
		w.estimate.Sweeps++
		w.condition(w.sites, w.fixed)
		w.marginals(w.fixed)
		change, slope := w.matchMoments()
		steps := w.steps(&w.prior, 1+1/w.prior[relatedPart])
		change = max(change, math.Abs(steps[smoothPart])/10, math.Abs(steps[randomPart])/10)
		converged = change < tolerance
		if converged || sweep >= w.model.design.MaxSweeps || math.IsNaN(change) {
			return slope + w.priorSlope(), converged
		}
		if change > 0.9*last && sweep > 2 { // updates in parallel can swing
			share, speed = max(0.7*share, 0.3), secant{}
		}
		last, w.prior = change, w.prior.moved(speed.lengthen(steps), share)
		w.sites.blend(w.sites, w.wanted, share)
	}
}

// priorSlope is the part of the slope in v that comes from the low rank, and from the priors of any
// other scales. Their width is the latent SD, √(1 + v); a fixed one would draw v upwards.
func (w *Worker) priorSlope() float64 {
	precision := w.prior[relatedPart]
	slope, unit := precision*(precision*w.squares[relatedPart]-w.determined(&w.prior, relatedPart))/2, 1+1/precision
	for of := range noisePart {
		if w.count[of] > 0 {
			slope += (1/(1+w.prior[of]*unit) - 0.5) / unit
		}
	}
	return slope
}

// cavity is a row's marginal without its own site.
func (w *Worker) cavity(i int) (mean, variance float64) {
	v := w.predictedVariance[i]
	grow := 1 / (1 - w.sites.precision[i]*v)
	return (w.predicted[i] - v*w.sites.shift[i]) * grow, v * grow
}

// matchMoments sets the wanted sites. It returns their largest change on the latent scale, and the
// diagonal's part of the slope in v.
func (w *Worker) matchMoments() (change, slope float64) {
	v := 1 / w.prior[relatedPart]
	sd := math.Sqrt(1 + v)
	for i, y := range w.y {
		var precision, shift float64
		if y != 0 {
			mean, variance := w.cavity(i)
			scale := 1 / math.Sqrt(1+v*w.model.private[i]+variance)
			z := y * mean * scale
			r := hazard(z)
			pull, curvature := y*r*scale, r*(z+r)*scale*scale // derivatives of the tilted log integral in mean
			grow := 1 / (1 - curvature*variance)
			precision, shift = curvature*grow, (pull+curvature*mean)*grow
			slope += w.model.private[i] * (pull*pull - curvature) / 2
		}
		change = max(change, sd*sd*math.Abs(precision-w.sites.precision[i]), sd*math.Abs(shift-w.sites.shift[i]))
		w.wanted.precision[i], w.wanted.shift[i] = precision, shift
	}
	return change, slope
}

// logMarginal is the log marginal likelihood at the present sites, β and variances.
func (w *Worker) logMarginal() float64 {
	sum := w.explained/2 + w.shrinkage(&w.prior, w.fixed) +
		(w.prior[effectPart]*w.squares[effectPart]+w.prior[interceptPart]*w.squares[interceptPart])/2
	for i, y := range w.y {
		if y != 0 {
			mean, variance := w.cavity(i)
			precision, shift := w.sites.precision[i], w.sites.shift[i]
			widened := 1 + precision*variance
			sum += logBelow(y*mean/math.Sqrt(1+w.model.private[i]/w.prior[relatedPart]+variance)) +
				(math.Log(widened)-(shift*(2*mean+shift*variance)-precision*mean*mean)/widened)/2
		}
	}
	return sum
}

// slopeAt moves to u = ln(1 + v), and gives the slope in u with β at its best.
func (w *Worker) slopeAt(u float64) (slope float64, converged bool) {
	// The latent values grow with their total SD, so sites that are scaled likewise are nearly right.
	v := math.Expm1(u)
	shrink := (1 + 1/w.prior[relatedPart]) / (1 + v)
	root := math.Sqrt(shrink)
	for i := range w.y {
		w.sites.precision[i] *= shrink
		w.sites.shift[i] *= root
	}
	w.prior[smoothPart] *= shrink
	w.prior[randomPart] *= shrink
	w.prior[relatedPart] = 1 / v
	slope, converged = w.propagate(siteTolerance)
	w.slope = slope * (1 + v)
	return w.slope, converged
}

// fitRelated maximises the log marginal likelihood over β and v at one length scale, by secant
// steps on the slope within a bracket.
func (w *Worker) fitRelated(s *scale) (evidence float64, converged bool) {
	const steps, firstStep, longest, settled = 30, 0.3, 1.5, 0.01
	w.layout = s.general
	floor, ceiling := math.Log1p(leastRelated), math.Log1p(mostRelated)
	lo, hi := math.Inf(-1), math.Inf(1)
	u := min(max(math.Log1p(1/w.prior[relatedPart]), floor), ceiling)
	var lastU, lastSlope float64
	for i := range steps {
		slope, ok := w.slopeAt(u)
		step := math.Copysign(firstStep, slope)
		if i > 0 {
			step, w.curvature = math.Copysign(longest, slope), (lastSlope-slope)/(u-lastU)
		}
		if w.curvature > 0 { // at first, that of the last length scale
			step = min(max(slope/w.curvature, -longest), longest)
		}
		if i == 0 { // an inherited curvature is no ground for stopping
			step = math.Copysign(max(math.Abs(step), 2*settled), slope)
		}
		if slope > 0 {
			lo = u
		} else {
			hi = u
		}
		next := u + step
		if next < lo || next > hi {
			next = (lo + hi) / 2
		}
		next = min(max(next, floor), ceiling)
		if !(math.Abs(next-u) > settled) {
			return w.logMarginal(), ok
		}
		lastU, lastSlope, u = u, slope, next
	}
	return w.logMarginal(), false
}

// addRelatedVariance finds the variance that the doubt about v adds to a fit's outputs, by the delta method.
// That matters because the effects grow with √(1 + v). It moves the posterior.
func (w *Worker) addRelatedVariance(fit *scaleFit) {
	const step = 0.25
	slope := w.slope
	further, _ := w.slopeAt(math.Log1p(1/w.prior[relatedPart]) + step)
	// No doubt is wider than an even spread over the whole range.
	doubt := 1 / max((slope-further)/step, 12/square(math.Log1p(mostRelated)))
	for i := range w.extraVariance {
		moved := -fit.mean[i]
		for j := w.read; j < len(w.columns); j++ {
			if readout := w.columns[j].readout; readout != nil {
				moved += readout[i] * w.mean[j]
			}
		}
		w.extraVariance[i] = doubt * square(moved/step)
	}
}
