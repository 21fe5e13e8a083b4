package dce

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/voxel"
)

// converter turns one measured curve into concentration, and says whether all of it is finite.
type converter func(curve []float64) (conc []float64, ok bool)

func finite(values []float64) bool { return math.Abs(floats.Sum(values)) <= math.MaxFloat64 }

// meanCurve averages the voxels whose series is finite. It is nil if none is.
func meanCurve(series *voxel.Series) []float64 {
	mean, count := make([]float64, len(series.Volumes)), 0.0
	for v := range series.Index {
		if curve := series.Curve(v); finite(curve) {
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

// brightest lists the voxels of the whole image that enhance most. Arteries are among them, and
// often lie outside the mask of the fit.
func brightest(scan *input.Scan) (voxel.Index, error) {
	const most = 20000
	var first, rise []float32
	err := scan.EachVolume(func(_ int, volume []float32) {
		if first == nil {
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
func pickArteries(candidates *voxel.Series, frames []float64, start float64, toConc converter) *voxel.Series {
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
		like := meanCurve(best)
		best = candidates.Subset(func(v int) bool { return scores[v] > bar || scores[v] > 0 && alike(candidates.Curve(v), like) })
	}
	return best
}

// alike reports whether two curves differ as white noise does, which changes as much from one frame
// to the next as over the whole series.
func alike(a, b []float64) bool {
	gap := floats.SubTo(make([]float64, len(a)), a, b)
	n := float64(len(gap))
	return floats.Dot(gap, gap)/n < (1+4/math.Sqrt(n))*math.Pow(jitter(gap), 2)
}

// imageCurve averages the voxels of --aif-mask, or those that look like arteries.
func (o *options) imageCurve(scan *input.Scan, c *Config) (Curve, error) {
	what := "the curve of --aif auto"
	if o.aif.mask.Known() {
		what = "the mean over --aif-mask"
	}
	series, err := o.bloodVoxels(scan, c)
	if err != nil {
		return Curve{}, err
	}
	blood := meanCurve(series)
	if blood == nil || slices.Max(blood) <= blood[0] {
		return Curve{}, fault.New("%s shows no contrast agent", what).
			Hint("give --aif-mask on a large artery, or a population curve such as --aif parker")
	}
	blood = bridged(scan, c.Frames, blood)
	warnOfGaps(scan, blood)
	used := make([]float32, scan.Grid.Voxels())
	series.Index.Scatter(used, slices.Repeat([]float32{1}, len(series.Index)))
	scan.Masks = append(scan.Masks, input.Mask{Name: "aif_mask", Values: used})

	plasma, err := o.plasmaOf(what, blood, o.bloodConverter(c, series.Index, blood))
	if err != nil {
		return Curve{}, err
	}
	const faint = 2.5 // mM: a quarter of a standard dose's first pass, and more than tissue reaches
	if peak := slices.Max(plasma); peak < 2*stat.Mean(plasma[len(plasma)*3/4:], nil) {
		scan.Warn("%s has no clear first pass, so it may not be from an artery; look at aif.txt and aif_mask", what)
	} else if peak < faint {
		scan.Warn("%s peaks at only %.2g mM in plasma, so unless the dose was low it is not pure blood, and Ktrans and vp come out too high; "+
			"look at aif.txt and aif_mask", what, peak)
	}
	return Curve{Times: c.Frames, Values: plasma}, nil
}

func (o *options) bloodVoxels(scan *input.Scan, c *Config) (*voxel.Series, error) {
	find := brightest
	if o.aif.mask.Known() {
		find = func(*input.Scan) (voxel.Index, error) { return scan.Region("aif-mask", o.aif.mask.Value) }
	}
	region, err := find(scan)
	if err != nil {
		return nil, err
	}
	series, err := scan.SeriesOf(region)
	if err != nil || o.aif.mask.Known() {
		return series, err
	}
	mean := meanCurve(series)
	if mean == nil {
		return series, nil
	}
	return pickArteries(series, c.Frames, c.Frames[onset(mean)-1], o.bloodConverter(c, region, mean)), nil
}

// bloodConverter uses the mean B1 of some voxels, and the baseline of their mean curve.
func (o *options) bloodConverter(c *Config, voxels voxel.Index, mean []float64) converter {
	if c.Signal == nil {
		return func(curve []float64) ([]float64, bool) { return curve, finite(curve) }
	}
	var b1 []float64
	for _, at := range voxels {
		if x := c.Signal.B1.At(at); !math.IsNaN(x) {
			b1 = append(b1, x)
		}
	}
	if b1 == nil {
		b1 = []float64{1}
	}
	return o.toConc(o.aif.t1.Value, stat.Mean(b1, nil), o.baselineOf(Curve{c.Frames, mean}, c.Frames))
}
