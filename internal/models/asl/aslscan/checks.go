package aslscan

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/voxel"
)

// sure is the z score from which the sampled voxels show something beyond doubt.
const sure = 6

// z is the mean of values in standard errors.
func z(values []float64) float64 {
	m, sd := stat.MeanStdDev(values, nil)
	return m / sd * math.Sqrt(float64(len(values)))
}

// checkOrder warns if the data contradict the stated order of their volumes. Such a fit runs without
// complaint, and is wrong everywhere.
func (o *options) checkOrder(in *family.Input, s series) error {
	const sampled = 1000
	survey, err := in.Survey() // which still has what was left out as spoilt
	if err != nil {
		return err
	}
	sample := survey.Subset(func(v int) bool { return v%(len(survey.Index)/sampled|1) == 0 })
	var kept []int
	var differences []asl.Difference
	for i, d := range s.differences {
		if !slices.ContainsFunc(d.Terms, func(term models.Term) bool { return in.IsExcluded(term.Volume) }) {
			kept, differences = append(kept, i), append(differences, d)
		}
	}
	curves, mean := curvesOf(sample, differences)
	if curves == nil {
		return nil
	}
	subtracted, negative := count(s.types, bids.DeltaM) > 0, seemNegative(curves, mean)
	if t := strayM0(survey, s); t >= 0 {
		misordered(in.Journal, "volume %d is far brighter than the rest, like an M0 image, but is fitted as one of the ASL volumes; give --m0-volumes %[1]d, in place of any --m0", t+1)
		return nil // it has upset the order, so no further hint can be trusted
	}
	switch {
	case subtracted && count(s.types, bids.Label) == 0 && seemRaw(sample, differences):
		misordered(in.Journal, "the volumes alternate like label and control, but are fitted as differences; give --iaf tc if the label comes first, or --iaf ct if the control does")
	case !subtracted && !o.hadamard.Known() && seemSubtracted(sample, differences):
		misordered(in.Journal, "the volumes have negative values and no static tissue, like differences, but are fitted as label and control; give --iaf diff if they are already subtracted")
	case negative && o.hadamard.Known():
		misordered(in.Journal, "the decoded signal is negative on average; check the signs and order of the --hadamard matrix")
	case negative && subtracted:
		misordered(in.Journal, "the differences are negative on average: label and control seem swapped, or the series is raw and needs --iaf tc or ct")
	case negative:
		other := map[bids.VolumeType]format{bids.Label: controlFirst, bids.Control: labelFirst}[s.types[slices.IndexFunc(s.types, isPerfusion)]]
		if o.iaf.Value == labelsFirst || o.iaf.Value == controlsFirst {
			other += "b"
		}
		misordered(in.Journal, "control minus label is negative on average, so they seem swapped; try --iaf %s", other)
	}
	if len(s.repeats) > 1 && sum(s.repeats) == len(s.differences) && len(kept) > len(s.repeats)+3 {
		other := map[grouping]grouping{byDelay: byRepeat, byRepeat: byDelay}[o.ibf.Value]
		groups := func(g grouping) (delays []int) {
			all := g.order(s.repeats)
			for _, i := range kept {
				delays = append(delays, all[i])
			}
			return delays
		}
		if fitsBetter(curves, mean, groups(other), groups(o.ibf.Value)) {
			misordered(in.Journal, "the repeats agree much better if they are grouped the other way; try --ibf %s", other)
		}
	}
	if !in.Explained && !in.Unrelated {
		o.checkDirection(in, survey, differences)
	}
	return nil
}

// curvesOf gives the differences of each voxel that has all of them, and their sum.
func curvesOf(sample *voxel.Series, differences []asl.Difference) (curves [][]float64, total []float64) {
	total = make([]float64, len(differences))
	for v := range sample.Index {
		curve := make([]float64, len(differences))
		for i, d := range differences {
			for _, term := range d.Terms {
				curve[i] += term.Weight * float64(sample.Volumes[term.Volume][v])
			}
		}
		if len(curve) > 0 && math.Abs(floats.Sum(curve)) <= math.MaxFloat64 {
			curves = append(curves, curve)
			floats.Add(total, curve)
		}
	}
	return curves, total
}

// seemNegative asks most voxels and most measurements, since motion can outweigh the label in a few.
func seemNegative(curves [][]float64, total []float64) bool {
	levels := make([]float64, len(curves))
	for v, curve := range curves {
		levels[v] = floats.Sum(curve)
	}
	mostly := func(values []float64) bool {
		return floats.Count(func(x float64) bool { return x < 0 }, values) > floats.Count(func(x float64) bool { return x > 0 }, values)
	}
	return z(levels) < -sure && mostly(levels) && mostly(total)
}

// fitsBetter reports whether repeats agree clearly better in one grouping than in another, in all voxels
// together or in each.
func fitsBetter(curves [][]float64, total []float64, one, another []int) bool {
	const far, noticeable = 3, 0.01
	var gains []float64
	for _, curve := range curves {
		if a, b := scatter(curve, another), scatter(curve, one); a+b > 0 {
			gains = append(gains, (a-b)/(a+b))
		}
	}
	return scatter(total, another) > far*scatter(total, one) || z(gains) > sure && stat.Mean(gains, nil) > noticeable
}

// M0 is brighterM0 times as bright as any other volume. Even without suppression, it has recovered for longer.
const brighterM0 = 1.15

// strayM0 finds a first or last volume that is fitted although it is like M0, or gives −1.
func strayM0(sample *voxel.Series, s series) int {
	var volumes []int
	var levels []float64
	for t, kind := range s.types {
		if isPerfusion(kind) {
			level := 0.0
			for _, x := range sample.Volumes[t] {
				if x-x == 0 {
					level += float64(x)
				}
			}
			volumes, levels = append(volumes, t), append(levels, level)
		}
	}
	if len(levels) < 5 || slices.Contains(s.types, bids.M0Scan) {
		return -1
	}
	top := floats.MaxIdx(levels)
	rest := slices.Delete(slices.Clone(levels), top, top+1)
	bar := brighterM0 * floats.Max(rest)
	if count(s.types, bids.DeltaM) > 0 && floats.Max(rest) > brighterM0*floats.Min(rest) {
		bar = 1.8 * floats.Max(rest) // differences, or suppressed volumes, vary with the delay
	}
	if (top == 0 || top == len(rest)) && levels[top] > bar && floats.Min(rest) > 0 {
		return volumes[top]
	}
	return -1
}

// scatter is the sum of squares of values about the means of their groups.
func scatter(values []float64, groups []int) (total float64) {
	members := make([][]float64, slices.Max(groups)+1)
	for i, g := range groups {
		members[g] = append(members[g], values[i])
	}
	for _, m := range members {
		if m != nil {
			total += stat.PopVariance(m, nil) * float64(len(m))
		}
	}
	return total
}
