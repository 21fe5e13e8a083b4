package aslscan

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/bids"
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
	sample, err := in.Sample(sampled)
	if err != nil {
		return err
	}
	mean, curve := make([]float64, len(s.differences)), make([]float64, len(s.differences))
	var curves [][]float64
	var levels []float64 // of each voxel
	for v := range sample.Index {
		for i, d := range s.differences {
			curve[i] = 0
			for _, term := range d.Terms {
				curve[i] += term.Weight * float64(sample.Volumes[term.Volume][v])
			}
		}
		if level := floats.Sum(curve); math.Abs(level) <= math.MaxFloat64 {
			levels = append(levels, level)
			curves = append(curves, slices.Clone(curve))
			floats.Add(mean, curve)
		}
	}
	subtracted := count(s.types, bids.DeltaM) > 0
	survey, err := in.Survey() // which still has what was left out as spoilt
	if err != nil {
		return err
	}
	if t := strayM0(survey, s); t >= 0 {
		in.Warn("volume %d is far brighter than the rest, like an M0 image, but is fitted as one of them; give --m0-volumes %[1]d, in place of any --m0", t+1)
		return nil // it has upset the order, so no further hint can be trusted
	}
	switch {
	case subtracted && count(s.types, bids.Label) == 0 && seemRaw(sample, s.differences):
		in.Warn("the volumes alternate like label and control, but are fitted as differences; see --iaf tc and ct")
	case !subtracted && !o.hadamard.Known() && seemSubtracted(sample, s.differences):
		in.Warn("the volumes have negative values and no static tissue, like differences, but are fitted as label and control; see --iaf diff")
	case z(levels) < -sure && o.hadamard.Known():
		in.Warn("the decoded signal is negative on average; check the signs and order of the --hadamard matrix")
	case z(levels) < -sure && subtracted:
		in.Warn("the differences are negative on average: label and control seem swapped, or the series is raw and needs --iaf tc or ct")
	case z(levels) < -sure:
		other := map[bids.VolumeType]format{bids.Label: controlFirst, bids.Control: labelFirst}[s.types[slices.IndexFunc(s.types, isPerfusion)]]
		in.Warn("control minus label is negative on average, so they seem swapped; try --iaf %s", other)
	}
	if len(s.repeats) > 1 && slices.Max(s.repeats) > 1 && sum(s.repeats) == len(mean) {
		other := map[grouping]grouping{byDelay: byRepeat, byRepeat: byDelay}[o.ibf.Value]
		stated, others := o.ibf.Value.order(s.repeats), other.order(s.repeats)
		var gains []float64 // of each voxel, by the other grouping
		for _, curve := range curves {
			if a, b := scatter(curve, stated), scatter(curve, others); a+b > 0 {
				gains = append(gains, (a-b)/(a+b))
			}
		}
		const noticeable = 0.01
		if len(mean) > len(s.repeats)+3 && (scatter(mean, stated) > 3*scatter(mean, others) || z(gains) > sure && stat.Mean(gains, nil) > noticeable) {
			in.Warn("the repeats agree much better if they are grouped the other way; try --ibf %s", other)
		}
	}
	return nil
}

// strayM0 finds a first or last volume that is fitted although it is like M0, or gives −1.
func strayM0(sample *voxel.Series, s series) int {
	const brighter = 1.15 // than any other; even without suppression, M0 has recovered for longer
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
	bar := brighter * floats.Max(rest)
	if count(s.types, bids.DeltaM) > 0 && floats.Max(rest) > brighter*floats.Min(rest) {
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
		total += stat.PopVariance(m, nil) * float64(len(m))
	}
	return total
}
