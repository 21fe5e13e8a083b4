package psis

import "math"

// window is the weight, in mean weights, on each side of a quantile over which it is averaged. That takes
// out the steps from draw to draw. From 200 draws on, it moves a Gaussian's 95% interval by under 0.01 SD.
const window = 2

// Interval gives the central interval that holds a share of the weight, for the values of the draws
// that were last smoothed. Values that are NaN are left out, and the range is that of float32.
func (s *Smoother) Interval(values []float64, share float64) (lower, upper float64) {
	if !s.all.count(values, s.weights) {
		s.tame.values, s.tame.weights = s.tame.values[:0], s.tame.weights[:0]
		for i, x := range values {
			if !math.IsNaN(x) {
				s.tame.add(min(max(x, -math.MaxFloat32), math.MaxFloat32), s.weights[i])
			}
		}
		s.all.count(s.tame.values, s.tame.weights)
	}
	total := s.all.total()
	if total == 0 {
		return math.NaN(), math.NaN()
	}
	tail := total * (1 - share) / 2
	reach := min(window*total/float64(len(values)), tail)
	return s.meanBetween(tail-reach, tail+reach), s.meanBetween(total-tail-reach, total-tail+reach)
}

// meanBetween is the mean of the sorted values between two levels of their running weight. It
// narrows the draws down by histograms, and sorts only the last few.
func (s *Smoother) meanBetween(from, to float64) float64 {
	const few = 24 // are sorted sooner than counted again
	h, kept, spare := &s.all, &s.kept[0], &s.kept[1]
	for {
		below := h.narrow(kept, from, to)
		from, to = from-below, to-below
		if len(kept.values) <= few || len(kept.values) == len(h.values) {
			break
		}
		s.part.count(kept.values, kept.weights)
		h, kept, spare = &s.part, spare, kept
	}
	kept.sort()
	var level, sum, total float64
	for i, w := range kept.weights {
		inside := max(0, min(level+w, to)-max(level, from))
		level, sum, total = level+w, sum+inside*kept.values[i], total+inside
	}
	return sum / total
}
