package dce

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/voxel"
)

// converter turns one measured curve into concentration, and says whether all of it is finite.
type converter func(curve []float64) (conc []float64, ok bool)

func finite(values []float64) bool { return math.Abs(floats.Sum(values)) <= math.MaxFloat64 }

// meanCurve averages those of the chosen voxels whose series is finite. It is nil if none is.
func meanCurve(series *voxel.Series, chosen func(v int) bool) []float64 {
	mean, count := make([]float64, len(series.Volumes)), 0.0
	for v := range series.Index {
		if curve := series.Curve(v); chosen(v) && finite(curve) {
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

func everyVoxel(int) bool { return true }

// brightest lists the voxels of the whole image that enhance most. Arteries are among them, and
// often lie outside the mask of the fit.
func brightest(scan *input.Scan) (voxel.Index, error) {
	const most = 20000
	var first, rise []float32
	err := scan.EachVolume(func(t int, volume []float32) {
		if t == 0 {
			first, rise = slices.Clone(volume), make([]float32, len(volume))
		}
		for at, x := range volume {
			if up := x - first[at]; up > rise[at] && up <= math.MaxFloat32 {
				rise[at] = up
			}
		}
	})
	if err != nil {
		return nil, err
	}
	// A rank, not the maximum, sets the bar, so that a few spikes cannot.
	rank := func(n int) float32 { return voxel.Quantile(rise, max(0, 1-float64(n)/float64(len(rise)))) }
	bar := max(rank(most), rank(min(20, len(rise)/10))/3)
	for at := range rise {
		rise[at] -= bar
	}
	return voxel.Inside(rise), nil
}

// pickArteries chooses the candidates whose curve is earliest, tallest and narrowest.
func pickArteries(candidates *voxel.Series, frames []float64, toConc converter) (chosen func(v int) bool) {
	// A curve scores its height divided by its width and its time to peak. Those close to the best
	// are all taken, since the very best are partly so by noise.
	const nearBest, reference = 0.8, 3
	scores := make([]float64, len(candidates.Index))
	mean := meanCurve(candidates, everyVoxel)
	if mean == nil {
		return func(int) bool { return false }
	}
	start, step := frames[onset(mean)-1], frames[1]-frames[0]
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
	return func(v int) bool { return scores[v] > bar }
}
