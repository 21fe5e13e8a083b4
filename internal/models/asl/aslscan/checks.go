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
// complaint, and is wrong everywhere. So is one whose M0, which label holds, is on another scale.
func (o *options) checkOrder(in *family.Input, s series, label *voxel.Field) error {
	const sampled = 1000
	sample, err := in.Sample(sampled)
	if err != nil {
		return err
	}
	mean, curve := make([]float64, len(s.differences)), make([]float64, len(s.differences))
	var levels, shares []float64 // of each voxel
	for v, at := range sample.Index {
		for i, d := range s.differences {
			curve[i] = 0
			for _, term := range d.Terms {
				curve[i] += term.Weight * float64(sample.Volumes[term.Volume][v])
			}
		}
		if level := floats.Sum(curve); math.Abs(level) <= math.MaxFloat64 {
			levels = append(levels, level)
			floats.Add(mean, curve)
			if label != nil && label.At(at) > 0 {
				shares = append(shares, level/float64(len(curve))/label.At(at))
			}
		}
	}
	subtracted := count(s.types, bids.DeltaM) > 0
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
	const implausible = 0.04 // four times the share of grey matter
	slices.Sort(shares)
	if shares != nil && shares[len(shares)/2] > implausible {
		in.Warn("the differences are %.3g%% of M0, where about 1%% is usual, so flow comes out very high; see --m0-scale and --iaf", 100*shares[len(shares)/2])
	}
	if len(s.repeats) > 1 && slices.Max(s.repeats) > 1 && sum(s.repeats) == len(mean) {
		other := map[grouping]grouping{byDelay: byRepeat, byRepeat: byDelay}[o.ibf.Value]
		if scatter(mean, o.ibf.Value.order(s.repeats)) > 3*scatter(mean, other.order(s.repeats)) && len(mean) > len(s.repeats)+3 {
			in.Warn("the repeats agree much better if they are grouped the other way; try --ibf %s", other)
		}
	}
	return nil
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
