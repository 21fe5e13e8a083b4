package gp

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mathext"
	"gonum.org/v1/gonum/stat"
)

// On a skewed axis most rows lie within one length scale, however short the grid's shortest is, and
// what the curve misses among them goes to the fixed effects. The axis asinh((x − centre)/width) is
// straight near its centre and logarithmic far from it, so it spreads out a crowd at either end or
// in the middle.

// axis is a curve's variable on some scale.
type axis struct {
	*Smooth
	unit float64 // the length in X of one unit of this axis, at the median of X
}

// axes gives the curve on its own axis, and on a stretched one of the same range if that is called for.
func (s *Smooth) axes() []axis {
	// A normal sample of some hundreds is a little more even than this.
	const uneven = 0.15
	all, sorted := []axis{{s, 1}}, slices.Sorted(slices.Values(s.X))
	n, span := len(sorted), sorted[len(sorted)-1]-sorted[0]
	if !s.Stretch || unevenness(sorted) < uneven {
		return all
	}
	// As in Box and Cox's choice of a power, the best axis is that on which the rows are most nearly normal.
	normal := make([]float64, n)
	for i := range normal {
		normal[i] = mathext.NormalQuantile((float64(i) + 0.5) / float64(n))
	}
	var centre, width, best float64
	for tenth := range 11 {
		for _, w := range Geometric(1e-6*span, span, 25) {
			c := sorted[(n-1)*tenth/10]
			if r := stat.Correlation(stretch(sorted, c, w), normal, nil); r > best {
				best, centre, width = r, c, w
			}
		}
	}
	stretched := &Smooth{X: stretch(s.X, centre, width), At: stretch(s.At, centre, width)}
	factor := span / (floats.Max(stretched.X) - floats.Min(stretched.X))
	floats.Scale(factor, stretched.X)
	floats.Scale(factor, stretched.At)
	return append(all, axis{stretched, math.Hypot(width, sorted[n/2]-centre) / factor})
}

func stretch(x []float64, centre, width float64) []float64 {
	stretched := make([]float64, len(x))
	for i := range x {
		stretched[i] = math.Asinh((x[i] - centre) / width)
	}
	return stretched
}

// unevenness is the RMS distance of rising values from evenly spaced ones, as a share of their range.
func unevenness(rising []float64) float64 {
	last, sum := len(rising)-1, 0.0
	for i, x := range rising {
		sum += square((x-rising[0])/(rising[last]-rising[0]) - float64(i)/float64(last))
	}
	return math.Sqrt(sum / float64(len(rising)))
}
