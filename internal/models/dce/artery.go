package dce

import (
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

// Tail is the mean of the last quarter of a curve.
func Tail(curve []float64) float64 { return stat.Mean(curve[len(curve)*3/4:], nil) }

// FewestArteries is the number of voxels that must agree on an input function. One alone may be an artefact.
const FewestArteries = 3

// bolus is the passage of the agent through one voxel. Its height is 0 if there is none.
type bolus struct {
	rise        float64 // of the signal
	height      float64 // the peak divided by the width
	onset, peak float64 // in minutes
}

// bolusOf judges a curve against its own baseline, since an artery fills before the tissue around it. It goes by
// the rise of the signal, which is in proportion to the blood in a voxel. The ratio to the baseline, and so the
// concentration, is highest in the dark wall of an artery, and is lowered by inflow in its lumen.
func bolusOf(curve, frames []float64) bolus {
	const clear = 8 // times the noise, which alone reaches 5 in one of so many samples
	if !Finite(curve) {
		return bolus{}
	}
	top, onset := floats.MaxIdx(curve), Onset(curve)
	rise := Shifted(curve, -Median(curve[:onset]))
	if top < onset || top == len(rise)-1 || rise[top] < clear*Jitter(curve) {
		return bolus{}
	}
	after := stat.Mean(rise[top+1:], nil)
	if min(after, Tail(rise)) <= rise[top]/50 { // a spike, or an edge that moved, leaves no contrast agent behind it
		return bolus{}
	}
	return bolus{rise[top], rise[top] * rise[top] / after, frames[onset-1], frames[top]}
}

// PickArteries chooses the candidates whose curve is earliest, tallest and narrowest.
func PickArteries(candidates *voxel.Series, frames []float64) *voxel.Series {
	// Of those whose score is near the best, the ones that rise furthest hold the purest blood.
	const nearBest, tall, pure = 0.8, 0.5, 0.97
	best := func(values []float64) float64 {
		return slices.Sorted(slices.Values(values))[max(len(values)-FewestArteries, 0)]
	}
	boluses, scores := make([]bolus, len(candidates.Index)), make([]float64, len(candidates.Index))
	for v := range boluses {
		boluses[v] = bolusOf(candidates.Curve(v), frames)
		scores[v] = boluses[v].height
	}
	if len(scores) < FewestArteries || best(scores) == 0 {
		return &voxel.Series{}
	}
	var earliness []float64
	least := tall * best(scores)
	for _, b := range boluses {
		if b.height > least {
			earliness = append(earliness, -b.onset)
		}
	}
	start := -best(earliness)
	for v, b := range boluses {
		scores[v] /= max(b.peak-start, 0) + frames[1] - frames[0]
	}
	rises, arterial := make([]float64, len(scores)), nearBest*best(scores)
	for v, b := range boluses {
		if scores[v] > arterial {
			rises[v] = b.rise
		}
	}
	bar := pure * best(rises)
	chosen := candidates.Subset(func(v int) bool { return rises[v] > bar })
	// Noise has raised the peaks of those, so take all that differ from them by no more than noise.
	for range 3 {
		like := MeanCurve(chosen)
		chosen = candidates.Subset(func(v int) bool { return rises[v] > bar || scores[v] > 0 && alike(candidates.Curve(v), like) })
	}
	return agreeing(chosen)
}

// agreeing keeps the curves that have the shape of their median, or none if that is not most of them.
func agreeing(curves *voxel.Series) *voxel.Series {
	const correlated = 0.9
	typical := make([]float64, len(curves.Volumes))
	for t, volume := range curves.Volumes {
		typical[t] = float64(voxel.Quantile(volume, 0.5))
	}
	kept := curves.Subset(func(v int) bool { return stat.Correlation(curves.Curve(v), typical, nil) > correlated })
	if len(kept.Index) < max(FewestArteries, len(curves.Index)/2+1) {
		return &voxel.Series{}
	}
	return kept
}

// alike reports whether two curves differ as white noise does, which changes as much from one frame
// to the next as over the whole series.
func alike(a, b []float64) bool {
	gap := floats.SubTo(make([]float64, len(a)), a, b)
	n := float64(len(gap))
	return floats.Dot(gap, gap)/n < (1+4/math.Sqrt(n))*math.Pow(Jitter(gap), 2)
}
