package prepare

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/voxel"
)

const (
	// mostDropped is the share of the measurements that may go. If more are spoilt, the rest are in doubt too.
	mostDropped = 0.25
	// fewestVoxels are needed to tell a spoilt volume or slice from a voxel's own noise.
	fewestVoxels = 16
)

// suspect is a measurement that seems spoilt.
type suspect struct {
	volumes  []int
	severity float64 // as a multiple of the threshold
	slice    int     // from 1, or 0 for the whole volume
	lone     bool    // it has one repeat, which may as well be the spoilt one
}

// region is a run of a survey's voxels.
type region struct{ lo, hi, slice int }

// regionsOf gives the whole survey, and then each slice that has enough voxels in it.
func regionsOf(index voxel.Index, shape [3]int) []region {
	regions := []region{{0, len(index), 0}}
	for z := range shape[2] {
		lo, _ := slices.BinarySearch(index, int32(z*shape[0]*shape[1]))
		hi, _ := slices.BinarySearch(index, int32((z+1)*shape[0]*shape[1]))
		if hi-lo >= fewestVoxels && hi-lo < len(index) {
			regions = append(regions, region{lo, hi, z + 1})
		}
	}
	return regions
}

// dropSpoilt excludes the volumes of spoilt measurements, and gives their numbers from 1.
func dropSpoilt(in *family.Input) (numbers []int, err error) {
	survey, err := in.Survey()
	if err != nil {
		return nil, err
	}
	survey, suspects := withoutGaps(in, survey)
	measurements := in.Volumes - len(in.Excluded)
	switch {
	case len(survey.Index) < fewestVoxels:
	case in.Design.Repeats != nil:
		var found []suspect
		found, measurements = unlikeRepeats(in, survey)
		suspects = append(suspects, found...)
	default:
		suspects = append(suspects, spikes(in, survey)...)
	}
	lone := slices.DeleteFunc(slices.Clone(suspects), func(s suspect) bool { return !s.lone })
	if len(lone) > 0 {
		in.Warn("repeats disagree, and with only two there is no telling which is spoilt: look at %s, and leave the bad one out with --exclude", name(lone))
	}
	suspects = slices.DeleteFunc(suspects, func(s suspect) bool { return s.lone })
	slices.SortStableFunc(suspects, func(a, b suspect) int { return cmp.Compare(b.severity, a.severity) })
	if most := max(1, int(mostDropped*float64(measurements))); len(suspects) > most {
		in.Warn("the scan is poor: %d of its %d measurements are spoilt, and only the worst %d are left out", len(suspects), measurements, most)
		suspects = suspects[:most]
	}
	for _, s := range suspects {
		in.Exclude(s.volumes...)
		for _, t := range s.volumes {
			numbers = append(numbers, t+1)
		}
	}
	if len(suspects) > 0 {
		in.Warn("left out as spoilt: %s; --outliers keep fits all volumes", name(suspects))
	}
	slices.Sort(numbers)
	return slices.Compact(numbers), nil
}

// withoutGaps leaves out the voxels that are not finite in some volume. A volume that would take many
// voxels with it is a suspect instead.
func withoutGaps(in *family.Input, survey *voxel.Series) (_ *voxel.Series, suspects []suspect) {
	const many = 0.25 // of the voxels that other volumes have
	gaps := make([]float32, len(survey.Volumes))
	missing := func(x float32) bool { return x-x != 0 }
	for t, volume := range survey.Volumes {
		for _, x := range volume {
			if missing(x) {
				gaps[t]++
			}
		}
	}
	usual, broken := voxel.Quantile(gaps, 0.5), make([]bool, len(survey.Index))
	for t, volume := range survey.Volumes {
		switch {
		case in.IsExcluded(t) || slices.Contains(in.Design.Unfitted, t):
		case gaps[t]-usual > max(fewestVoxels, many*(float32(len(volume))-usual)):
			suspects = append(suspects, suspect{volumes: []int{t}, severity: math.Inf(1)})
		case gaps[t] > 0:
			for v, x := range volume {
				broken[v] = broken[v] || missing(x)
			}
		}
	}
	if slices.Contains(broken, true) {
		survey = survey.Subset(func(v int) bool { return !broken[v] })
	}
	return survey, suspects
}

// name lists suspects in the order of the series.
func name(suspects []suspect) string {
	var names []string
	for _, s := range slices.SortedStableFunc(slices.Values(suspects), func(a, b suspect) int { return slices.Min(a.volumes) - slices.Min(b.volumes) }) {
		first, last := slices.Min(s.volumes)+1, slices.Max(s.volumes)+1
		text := fmt.Sprintf("volume %d", first)
		if len(s.volumes) == 2 {
			text = fmt.Sprintf("volumes %d and %d", first, last)
		} else if len(s.volumes) > 2 {
			text = fmt.Sprintf("volumes %d to %d", first, last)
		}
		if s.slice > 0 {
			text += fmt.Sprintf(" (slice %d)", s.slice)
		}
		names = append(names, text)
	}
	return strings.Join(slices.Compact(names), ", ")
}

// worst keeps the most telling evidence against a measurement: the whole volume's, or else a slice's.
func (s *suspect) worst(severity float64, r region) {
	if severity > s.severity {
		if whole := s.severity > 1 && s.slice == 0; !whole {
			s.slice = r.slice
		}
		s.severity = severity
	}
}

// robustSD is the SD that the median size of some deviations implies.
func robustSD(deviations []float64) float64 {
	const gaussian = 1.4826
	sizes := make([]float64, len(deviations))
	for i, x := range deviations {
		sizes[i] = math.Abs(x)
	}
	return gaussian * image.Median(sizes)
}
