package dce

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/voxel"
)

// Finite reports whether all the values are.
func Finite(values []float64) bool { return math.Abs(floats.Sum(values)) <= math.MaxFloat64 }

// MeanCurve averages the voxels whose series is finite. It is nil if none is.
func MeanCurve(series *voxel.Series) []float64 {
	mean, count := make([]float64, len(series.Volumes)), 0.0
	for v := range series.Index {
		if curve := series.Curve(v); Finite(curve) {
			floats.Add(mean, curve)
			count++
		}
	}
	if count == 0 {
		return nil
	}
	floats.Scale(1/count, mean)
	return mean
}

// PickArteries chooses the candidates whose curve is earliest, tallest and narrowest.
func PickArteries(candidates *voxel.Series, frames []float64, start float64, toConc Converter) *voxel.Series {
	// A curve scores its height divided by its width and its time to peak. Those close to the best
	// are all taken, since the very best are partly so by noise.
	const nearBest, reference = 0.8, 3
	scores := make([]float64, len(candidates.Index))
	step := frames[1] - frames[0]
	for v := range scores {
		conc, ok := toConc(candidates.Curve(v))
		top := floats.MaxIdx(conc)
		if !ok || frames[top] <= start || top == len(conc)-1 {
			continue
		}
		// A spike of noise leaves no contrast agent behind it.
		if after := stat.Mean(conc[top+1:], nil); after > conc[top]/50 {
			scores[v] = conc[top] * (conc[top] / after) / (frames[top] - start + step)
		}
	}
	ranked := slices.SortedFunc(slices.Values(scores), func(a, b float64) int { return cmp.Compare(b, a) })
	bar := nearBest * max(ranked[min(reference, len(ranked))-1], ranked[0]/2)
	best := candidates.Subset(func(v int) bool { return scores[v] > bar })
	// Noise has raised the peaks of those, so take all that differ from them by no more than noise.
	for round := 0; round < 3 && len(best.Index) > 0; round++ {
		like := MeanCurve(best)
		best = candidates.Subset(func(v int) bool { return scores[v] > bar || scores[v] > 0 && alike(candidates.Curve(v), like) })
	}
	return best
}

// alike reports whether two curves differ as white noise does, which changes as much from one frame
// to the next as over the whole series.
func alike(a, b []float64) bool {
	gap := floats.SubTo(make([]float64, len(a)), a, b)
	n := float64(len(gap))
	return floats.Dot(gap, gap)/n < (1+4/math.Sqrt(n))*math.Pow(Jitter(gap), 2)
}
