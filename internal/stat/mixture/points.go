package mixture

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/voxel"
)

// Farthest is how many spreads from its median a value may lie. Any beyond is taken to lie there,
// since its square would round the other points away.
const Farthest = 1e4

// ConstantError reports a column that holds only one value.
type ConstantError struct{ Column int }

func (e ConstantError) Error() string { return fmt.Sprintf("column %d is constant", e.Column+1) }

// points are standardised values, point by point.
type points struct {
	dims   int
	values []float64
	// rounding is, for each column, the variance of a value within the step to which it was rounded.
	rounding []float64
}

func (p points) len() int           { return len(p.values) / p.dims }
func (p points) at(i int) []float64 { return p.values[i*p.dims : (i+1)*p.dims] }

// axis takes the unit out of a column.
type axis struct{ centre, spread float64 }

// newAxis uses quantiles, so that a few failed fits cannot make the prior wider than the classes.
func newAxis(column []float32) axis {
	const normalRange = 4.65 // from the 1st to the 99th percentile, in SDs
	quantile := func(fraction float64) float64 { return float64(voxel.Quantile(column, fraction)) }
	width := quantile(0.99) - quantile(0.01)
	if width == 0 {
		width = float64(slices.Max(column)) - float64(slices.Min(column))
	}
	return axis{centre: quantile(0.5), spread: width / normalRange}
}

// roundingStep is the step of a column that was stored as integers, scaled or not, and otherwise 0.
// It is the gap that parts most of the neighbouring values.
func roundingStep(column []float32) float64 {
	const (
		fewestGaps = 4    // fewer values than this makes are categories
		slack      = 0.02 // for the rounding of scaled integers to float32
	)
	values := slices.Clone(column)
	slices.Sort(values)
	values = slices.Compact(values)
	gaps := make([]float64, len(values)-1)
	for i := range gaps {
		gaps[i] = float64(values[i+1]) - float64(values[i])
	}
	slices.Sort(gaps)
	all, median := len(gaps), gaps[(len(gaps)-1)/2]
	gaps = slices.DeleteFunc(gaps, func(gap float64) bool { return math.Abs(gap-median) > slack*median })
	if len(gaps) < fewestGaps || 2*len(gaps) < all {
		return 0
	}
	return stat.Mean(gaps, nil)
}

func standardise(columns [][]float32) (p points, axes []axis, clipped int, err error) {
	p = points{dims: len(columns), values: make([]float64, len(columns)*len(columns[0]))}
	for j, column := range columns {
		a := newAxis(column)
		if a.spread == 0 {
			return p, nil, 0, ConstantError{j}
		}
		for i, x := range column {
			z := (float64(x) - a.centre) / a.spread
			if math.Abs(z) > Farthest {
				z, clipped = math.Copysign(Farthest, z), clipped+1
			}
			p.at(i)[j] = z
		}
		step := roundingStep(column) / a.spread
		axes, p.rounding = append(axes, a), append(p.rounding, step*step/12)
	}
	return p, axes, clipped, nil
}

// sample takes one point from each of n equal runs. A fixed stride could follow a column of the image.
func (p points) sample(n int, random *rand.Rand) points {
	if p.len() <= n {
		return p
	}
	edge := func(i int) int { return int(int64(p.len()) * int64(i) / int64(n)) }
	some := points{dims: p.dims, rounding: p.rounding}
	for i := range n {
		some.values = append(some.values, p.at(edge(i)+random.IntN(edge(i+1)-edge(i)))...)
	}
	return some
}

// partition divides the points among at most k seeds, each drawn far from those before (k-means++).
// Distances are compressed, or outliers would take all the seeds.
func (p points) partition(k int, random *rand.Rand) []moments {
	squeezed := points{dims: p.dims, values: make([]float64, len(p.values))}
	for i, x := range p.values {
		squeezed.values[i] = math.Asinh(x)
	}
	nearest, distance := make([]int, p.len()), slices.Repeat([]float64{math.Inf(1)}, p.len())
	var parts []moments
	for seed := random.IntN(p.len()); seed >= 0 && len(parts) < k; {
		from, total := squeezed.at(seed), 0.0
		for i := range distance {
			d := 0.0
			for j, x := range squeezed.at(i) {
				d += (x - from[j]) * (x - from[j])
			}
			if d < distance[i] {
				nearest[i], distance[i] = len(parts), d
			}
			total += distance[i]
		}
		parts = append(parts, newMoments(p.dims))
		left := total * random.Float64()
		seed = slices.IndexFunc(distance, func(d float64) bool { left -= d; return left < 0 })
	}
	one := newMoments(p.dims)
	for i, part := range nearest {
		one.of(p.at(i))
		parts[part] = parts[part].plus(one)
	}
	return parts
}
