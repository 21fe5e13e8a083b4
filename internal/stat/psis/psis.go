// Package psis is Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry,
// JMLR 25:72, 2024). The largest weights are replaced by the quantiles of a generalised Pareto
// distribution fitted to them, whose shape k̂ says whether the draws can be trusted.
package psis

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Unreliable is the k̂ above which estimates converge too slowly to be used.
const Unreliable = 0.7

// hopeless is the k̂ of draws whose weight lies on too few of them to fit a tail.
const hopeless = 10

// Smoother weighs sets of draws. It reuses its memory; the zero value is ready.
type Smoother struct {
	weights, excess, profile []float64
	total                    float64
	draws                    []draw
}

type draw struct {
	value, weight float64
	index         int
}

// Weigh takes the log weights of a set of draws, and gives the log of their mean weight, and k̂.
func (s *Smoother) Weigh(logWeights []float64) (logMean, khat float64) {
	n, top := len(logWeights), floats.Max(logWeights)
	s.weights, s.draws = s.weights[:0], s.draws[:0]
	for i, lw := range logWeights {
		s.weights = append(s.weights, math.Exp(lw-top))
		s.draws = append(s.draws, draw{value: -s.weights[i], weight: 1, index: i})
	}
	size := int(min(float64(n)/5, 3*math.Sqrt(float64(n))))
	threshold := -selectByWeight(s.draws, float64(size)+0.5)
	tail := s.draws[:size]
	slices.SortFunc(tail, func(a, b draw) int { return cmp.Or(cmp.Compare(b.value, a.value), a.index-b.index) })
	s.excess = s.excess[:0]
	for _, d := range tail {
		s.excess = append(s.excess, -d.value-threshold)
	}
	switch {
	case threshold < 1e-30 || top < -1e30:
		khat = hopeless
	case s.excess[size/4] > 0: // else the largest weights are equal, and there is no tail
		var scale float64
		khat, scale = s.fitPareto()
		for i, d := range tail {
			survival := 1 - (float64(i)+0.5)/float64(size)
			s.weights[d.index] = min(1, threshold+scale*math.Expm1(-khat*math.Log(survival))/khat)
		}
	}
	s.total = floats.Sum(s.weights)
	return top + math.Log(s.total/float64(n)), khat
}

// fitPareto is the estimate of Zhang and Stephens (Technometrics 51:316, 2009) from the rising
// excesses: a posterior mean over a grid of θ = −shape/scale. The shape is drawn a little towards 0.5.
func (s *Smoother) fitPareto() (shape, scale float64) {
	x := s.excess
	n, points := float64(len(x)), 30+int(math.Sqrt(float64(len(x))))
	theta := func(j int) float64 {
		return 1/x[len(x)-1] + (1-math.Sqrt(float64(points)/(float64(j)+0.5)))/(3*x[len(x)/4])
	}
	shapeAt := func(theta float64) (sum float64) {
		for part := range slices.Chunk(x, 6) { // one logarithm serves a product
			product := 1.0
			for _, excess := range part {
				product *= 1 - theta*excess
			}
			sum += math.Log(product)
		}
		return sum / n
	}
	s.profile = s.profile[:0]
	for j := range points {
		k := shapeAt(theta(j))
		s.profile = append(s.profile, n*(math.Log(-theta(j)/k)-k-1))
	}
	mean, normaliser := 0.0, floats.LogSumExp(s.profile)
	for j, p := range s.profile {
		mean += theta(j) * math.Exp(p-normaliser)
	}
	shape = shapeAt(mean)
	return (n*shape + 5) / (n + 10), -shape / mean
}

// Interval gives the central interval that holds a share of the weight, for the values of the draws
// that were last weighed.
func (s *Smoother) Interval(values []float64, share float64) (lower, upper float64) {
	s.draws = s.draws[:0]
	for i, x := range values {
		if s.weights[i] > 0 && !math.IsNaN(x) {
			s.draws = append(s.draws, draw{value: x, weight: s.weights[i]})
		}
	}
	if len(s.draws) == 0 {
		return math.NaN(), math.NaN()
	}
	tail := s.total * (1 - share) / 2
	return selectByWeight(s.draws, tail), selectByWeight(s.draws, s.total-tail)
}

// selectByWeight is the value at which the running weight of the sorted draws reaches a level. It
// leaves smaller values before that draw and larger ones after it, without sorting them.
func selectByWeight(draws []draw, level float64) float64 {
	for {
		pivot := draws[len(draws)/2].value
		lo, hi, below, equal := 0, len(draws), 0.0, 0.0
		for i := 0; i < hi; {
			switch d := draws[i]; {
			case d.value < pivot:
				draws[i], draws[lo] = draws[lo], d
				below, lo, i = below+d.weight, lo+1, i+1
			case d.value > pivot:
				hi--
				draws[i], draws[hi] = draws[hi], d
			default:
				equal, i = equal+d.weight, i+1
			}
		}
		switch {
		case level <= below && lo > 0:
			draws = draws[:lo]
		case level > below+equal && hi < len(draws):
			draws, level = draws[hi:], level-below-equal
		default:
			return pivot
		}
	}
}
