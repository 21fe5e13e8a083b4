package gp

import "math"

// Each scale (of the curve, the random intercepts and the noise) has a half-Cauchy prior of width
// 1. If it governs k values, the posterior of its precision is a Gamma distribution of shape
// (k+1)/2, and its mean λ is all that is left to find.

// scaleBound is what a scale adds to the bound, beyond the Gaussian densities taken at λ. Jensen's
// inequality stands in for the mean of ln(1 + precision), which has no closed form.
func scaleBound(precision, k float64) float64 {
	if k == 0 {
		return 0
	}
	shape := (k + 1) / 2
	logGamma, _ := math.Lgamma(shape)
	return math.Log(math.Sqrt(precision)/(math.Pi*(1+precision))) + shape*(1-math.Log(shape)) + logGamma
}

// scaleStep is a change of ln λ that has the sign of the bound's slope. It is MacKay's form of the
// update: the plain one has the same fixed point, but crawls when the data decide few of the values.
func scaleStep(precision, determined, squares float64) float64 {
	return math.Log((max(determined, 0) + 1) / (precision * (max(squares, 0) + 2/(1+precision))))
}

// mostPrecise keeps the residuals of a noiseless series above the rounding of its sum of squares.
const mostPrecise = 1e8

// logSteps has a change of ln λ for each scale.
type logSteps [scaleParts]float64

// steps gives scaleStep for the curve and the random intercepts, whose priors have the width √unit.
func (p *posterior) steps(prior *precisions, unit float64) (steps logSteps) {
	for of := range noisePart {
		if p.count[of] > 0 {
			steps[of] = scaleStep(prior[of]*unit, p.determined(prior, of), p.squares[of]/unit)
		}
	}
	return steps
}

// scalesBound is scaleBound for the curve and the random intercepts.
func (p *posterior) scalesBound(prior *precisions) float64 {
	return scaleBound(prior[smoothPart], p.count[smoothPart]) + scaleBound(prior[randomPart], p.count[randomPart])
}

func (p precisions) moved(steps logSteps, share float64) precisions {
	for of, step := range steps {
		if step != 0 {
			p[of] = min(p[of]*math.Exp(share*step), mostPrecise)
		}
	}
	return p
}

// secant lengthens the steps of a slowly converging iteration, by how little the last one achieved.
type secant struct{ proposed, taken logSteps }

func (s *secant) lengthen(steps logSteps) logSteps {
	const mostGain, longest = 4, 3
	for of, step := range steps {
		gain := 1.0
		if s.taken[of] != 0 {
			gain = 1 / min(max((s.proposed[of]-step)/s.taken[of], 1.0/mostGain), 1)
		}
		s.proposed[of], s.taken[of] = step, min(max(gain*step, -longest), longest)
	}
	return s.taken
}
