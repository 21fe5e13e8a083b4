package aslscan

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/voxel"
)

// checkDirection warns of delays that are listed backwards. The model fits such curves as well as true ones. But in
// every small part of an organ, arteries and grey matter have both the strongest signal and the earliest. Late and high
// flow in one territory does not change that, as it is not seen within most parts.
func (o *options) checkDirection(in *family.Input, survey *voxel.Series, differences []asl.Difference) {
	// Backwards, three scans of a brain have a correlation of over 0.44 in three quarters of their parts, and a median
	// lag of over 0.12. In the right order both are negative. A longer T1 of grey matter gives a lag of 0.01.
	const leastCorrelation, leastLag, fewestParts = 0.2, 0.06, 8
	times, voxels := meanCurves(in, survey, differences)
	if len(times) < 2 || times[len(times)-1]-times[0] < oneDelay {
		return
	}
	var correlations, lags []float32
	parts := divide(voxels)
	for _, part := range parts {
		if r, lag := lateness(times, part); !math.IsNaN(r + lag) {
			correlations, lags = append(correlations, float32(r)), append(lags, float32(lag))
		}
	}
	if len(lags) >= fewestParts && hasRegions(parts) && voxel.Quantile(correlations, 0.25) > leastCorrelation && voxel.Quantile(lags, 0.5) > leastLag {
		misordered(in.Journal, "all over the image the voxels with the most label seem to fill last (a correlation of %.2f), where in the body they fill first; check whether the delays of --%s are reversed",
			voxel.Quantile(correlations, 0.5), o.delays().Name)
	}
}

// located is a voxel's place, and its curve.
type located struct {
	at    [3]float64
	curve []float64
}

// meanCurves gives the rising times, and each voxel's sum over the repeats of each, scaled so that all have the same noise.
func meanCurves(in *family.Input, survey *voxel.Series, differences []asl.Difference) (times []float64, voxels []located) {
	times = series{differences: differences}.distinctTimes()
	which, repeats := make([]int, len(differences)), make([]float64, len(times))
	for i, d := range differences {
		which[i] = max(slices.IndexFunc(times, func(t float64) bool { return sameTime(t, d.Time) }), 0)
		repeats[which[i]]++
	}
	grid := in.Grid.Space()
	for v, at := range survey.Index {
		curve := make([]float64, len(times))
		for i, d := range differences {
			for _, term := range d.Terms {
				curve[which[i]] += term.Weight * float64(survey.Volumes[term.Volume][v]) / math.Sqrt(repeats[which[i]])
			}
		}
		if math.Abs(floats.Sum(curve)) <= math.MaxFloat64 {
			voxels = append(voxels, located{grid.World.Apply(grid.Point(int(at))), curve})
		}
	}
	return times, voxels
}

// divide halves some voxels along their longest axis until each part is small.
func divide(voxels []located) [][]located {
	const most = 128 // so a part has at least 64, and its correlation an SD of under 0.13
	if len(voxels) <= most {
		return [][]located{voxels}
	}
	along := func(axis int) func(a, b located) int {
		return func(a, b located) int { return cmp.Compare(a.at[axis], b.at[axis]) }
	}
	var extent [3]float64
	for axis := range extent {
		extent[axis] = slices.MaxFunc(voxels, along(axis)).at[axis] - slices.MinFunc(voxels, along(axis)).at[axis]
	}
	slices.SortStableFunc(voxels, along(floats.MaxIdx(extent[:])))
	return slices.Concat(divide(voxels[:len(voxels)/2]), divide(voxels[len(voxels)/2:]))
}

// hasRegions tells a scan from a simulation whose voxels were drawn at random, and obey no anatomy.
func hasRegions(parts [][]located) bool {
	const least = 3 // times the variance that chance gives the means of the parts; a brain has 6 to 20
	var means []float64
	var chance float64
	for _, part := range parts {
		var sums []float64
		for _, v := range part {
			sums = append(sums, floats.Sum(v.curve))
		}
		mean, variance := stat.MeanVariance(sums, nil)
		means, chance = append(means, mean), chance+variance/float64(len(part)*len(parts))
	}
	return stat.Variance(means, nil) > least*chance
}

// lateness projects each curve on the mean curve, which gives its strength, and on a tilt of that towards later times.
// The two are orthogonal, so noise does not tie them. It gives their correlation, and the tilt that goes with one SD of
// strength as a share of the typical strength. A smooth trend over the part counts for neither.
func lateness(times []float64, part []located) (correlation, lag float64) {
	shape, tilt := make([]float64, len(times)), make([]float64, len(times))
	for _, v := range part {
		floats.Add(shape, v.curve)
	}
	floats.Scale(1/floats.Norm(shape, 2), shape)
	remove(floats.MulTo(tilt, shape, times), shape)
	floats.Scale(1/floats.Norm(tilt, 2), tilt)
	column := func(of func(located) float64) (values []float64) {
		for _, v := range part {
			values = append(values, of(v))
		}
		return values
	}
	strength := column(func(v located) float64 { return floats.Dot(v.curve, shape) })
	late := column(func(v located) float64 { return floats.Dot(v.curve, tilt) })
	typical := floats.Norm(strength, 2) / math.Sqrt(float64(len(part)))
	trends := [][]float64{column(func(located) float64 { return 1 })}
	for axis := range 3 {
		trends = append(trends, column(func(v located) float64 { return v.at[axis] - part[0].at[axis] }))
	}
	for i, trend := range trends {
		for _, other := range slices.Concat(trends[i+1:], [][]float64{strength, late}) {
			remove(other, trend)
		}
	}
	correlation = stat.Correlation(strength, late, nil)
	return correlation, correlation * stat.StdDev(late, nil) / typical
}

// remove takes out of a vector its projection on another.
func remove(from, other []float64) {
	if square := floats.Dot(other, other); square > 0 {
		floats.AddScaled(from, -floats.Dot(from, other)/square, other)
	}
}
