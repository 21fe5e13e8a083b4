package gp

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/vb"
)

// average mixes the fits of the length scales. With weights in proportion to their evidence, the
// mixture's bound is the log of the mean of theirs.
func (w *Worker) average(best float64) {
	e, total := &w.estimate, 0.0
	weight := func(k int) float64 {
		if gap := best - w.fits[k].evidence; gap < negligible {
			return math.Exp(-gap)
		}
		return 0
	}
	for k := range w.fits {
		total += weight(k)
	}
	e.Evidence = best + math.Log(total/float64(len(w.fits)))
	clear(e.Mean)
	clear(e.Variance)
	clear(e.Positive)
	clear(e.Tails)
	clear(e.Classes)
	for k := range w.fits {
		if share := weight(k) / total; share > 0 {
			addScaled(e.Mean, share, w.fits[k].mean)
			e.Length += share * w.model.scales[k].length
			e.Amplitude += share * w.sd / math.Sqrt(w.fits[k].prior[smoothPart])
		}
	}
	var prior precisions
	shortest := 0.0
	for k := range w.fits {
		fit, share := &w.fits[k], weight(k)/total
		if !(share > 0) {
			continue
		}
		for i, mean := range fit.mean {
			e.Variance[i] += share * (fit.variance[i]*studentVariance(fit.freedom[i]) + w.extraVariance[i] + square(mean-e.Mean[i]))
		}
		for i := range e.Positive {
			mean := fit.mean[i]
			if i == 0 {
				mean += w.centre / w.sd
			}
			t := mean / math.Sqrt(fit.variance[i])
			positive := studentBelow(-math.Abs(t), fit.freedom[i])
			negative := 1 - positive
			if t > 0 {
				positive, negative = negative, positive
			}
			e.Positive[i], e.Tails[i] = e.Positive[i]+share*positive, e.Tails[i]+share*negative
		}
		if w.model.design.mixed() {
			w.averageComponents(&fit.components, share)
		}
		e.Evidence += share * w.restatement(fit)
		e.LengthVariance += share * square(w.model.scales[k].length-e.Length)
		// The curvature of the evidence in ln σ. The factorised posterior would count the
		// coefficients that the data do not decide too, and be far too narrow.
		amplitude := w.sd / math.Sqrt(fit.prior[smoothPart])
		e.AmplitudeVariance += share * (square(amplitude)/(2*(fit.determined+1)) + square(amplitude-e.Amplitude))
		for of, precision := range fit.prior {
			prior[of] += share * precision
		}
		if related := w.model.design.Related; related != nil {
			v := 1 / fit.prior[relatedPart]
			if v > 2*leastRelated {
				e.Related += share * v / related.unit
			}
			if v > 0.98*mostRelated && fit.evidence == best {
				e.Status = vb.OnBound
			}
		}
		if w.model.scales[k].shortest {
			shortest += share
		}
		if !fit.converged && e.Status == vb.Converged {
			e.Status = vb.IterationLimit
		}
	}
	component := func(of part, exists bool) float64 {
		if !exists {
			return 0
		}
		return square(w.sd) / prior[of]
	}
	d := &w.model.design
	if s := d.Smooth; s != nil && s.MostAtShortest > 0 && shortest > s.MostAtShortest {
		e.Status = vb.OnBound
	}
	for i, negative := range e.Tails {
		e.Tails[i] = min(2*negative, 2*e.Positive[i], 1)
	}
	if !d.mixed() {
		e.Smooth, e.Random = component(smoothPart, d.Smooth != nil), component(randomPart, d.Groups != nil)
		e.Noise, e.Central = component(noisePart, d.Family == Gaussian), e.Random
	}
}

func (w *Worker) restoreUnits() {
	e, m := &w.estimate, w.model
	floats.Scale(w.sd, e.Mean)
	floats.Scale(square(w.sd), e.Variance)
	addScaled(e.Mean, w.centre, m.plain.columns[m.effects-1].readout)
	e.Evidence -= float64(w.present) * math.Log(w.sd)
	largest := max(floats.Norm(e.Mean, 1), floats.Norm(e.Variance, 1), math.Abs(e.Evidence), e.Smooth, e.Random, e.Noise, e.Related, e.Slope, floats.Norm(e.Classes, 1), e.AmplitudeVariance)
	if !(largest < math.MaxFloat32) {
		e.Status = vb.Failed
	}
}
