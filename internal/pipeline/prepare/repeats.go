package prepare

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/voxel"
)

// repeats are measurements of the same, each as its terms.
type repeats = [][]models.Term

const (
	// The whole signal may vary by wobble from repeat to repeat, as the labelling of ASL does.
	wobble = 0.4
	// A measurement is spoilt if it lies this many times as far from its repeats as is usual, voxel by
	// voxel. From about 1.5 on, it adds more noise to their mean than it takes away. A slice varies more.
	noisy, noisySlice = 2.5, 4
	// Or else its mean is off by this many times the usual amount.
	offset, offsetSlice = 6, 10
	// Less than this share of the signal does no harm, however quiet the scan.
	harmless = 0.05
)

// departure is how a measurement differs from the median of its repeats, in each region.
type departure struct {
	suspect
	group       int
	all, beyond []moments // with any wobble, and without
}

type moments struct{ size, mean float64 } // the size is a root mean square

func momentsOf(values []float64) moments {
	n := float64(len(values))
	return moments{math.Sqrt(floats.Dot(values, values) / n), floats.Sum(values) / n}
}

// unlikeRepeats finds the measurements that stand out from their repeats, and counts all of them.
func unlikeRepeats(in *family.Input, survey *voxel.Series) (suspects []suspect, measurements int) {
	regions := regionsOf(survey.Index, in.Grid.Shape)
	var all []departure
	signal := make([]float64, len(regions)) // the largest root mean square of a group
	for g, group := range in.Design.Repeats {
		var values [][]float32
		var members []suspect
		for _, terms := range group {
			var s suspect
			for _, term := range terms {
				s.volumes = append(s.volumes, term.Volume)
			}
			x := models.Measurement{Terms: terms}.Of(survey)
			if !slices.ContainsFunc(s.volumes, func(t int) bool { return in.IsExcluded(t) }) && !slices.ContainsFunc(x, func(x float32) bool { return x-x != 0 }) {
				values, members = append(values, x), append(members, s)
			}
		}
		if measurements += len(values); len(values) < 2 {
			continue
		}
		typical := medians(values)
		for k, r := range regions {
			signal[k] = max(signal[k], momentsOf(typical[r.lo:r.hi]).size)
		}
		for i, s := range members {
			s.lone = len(values) == 2
			all = append(all, depart(departure{suspect: s, group: g}, values[i], typical, regions))
		}
	}
	for k := 0; k < len(regions) && all != nil; k++ {
		judge(all, k, regions[k], harmless*max(signal[k], signal[0]))
	}
	for _, d := range all {
		if d.severity > 1 {
			suspects = append(suspects, d.suspect)
		}
	}
	return suspects, measurements
}

// medians gives that of each voxel.
func medians(values [][]float32) []float64 {
	typical, column := make([]float64, len(values[0])), make([]float32, len(values))
	for v := range typical {
		for i, x := range values {
			column[i] = x[v]
		}
		slices.Sort(column)
		typical[v] = (float64(column[len(column)/2]) + float64(column[(len(column)-1)/2])) / 2
	}
	return typical
}

func depart(d departure, values []float32, typical []float64, regions []region) departure {
	apart := make([]float64, len(typical))
	for v, x := range values {
		apart[v] = float64(x) - typical[v]
	}
	gain := min(max(floats.Dot(apart, typical)/(floats.Dot(typical, typical)+math.SmallestNonzeroFloat64), -wobble), wobble)
	beyond := floats.AddScaledTo(make([]float64, len(apart)), apart, -gain, typical)
	for _, r := range regions {
		d.all, d.beyond = append(d.all, momentsOf(apart[r.lo:r.hi])), append(d.beyond, momentsOf(beyond[r.lo:r.hi]))
	}
	return d
}

// judge weighs the departures in the kth region against each other.
func judge(all []departure, k int, r region, least float64) {
	var sizes, means []float64
	byGroup := map[int][]float64{}
	for _, d := range all {
		sizes, means, byGroup[d.group] = append(sizes, d.all[k].size), append(means, d.all[k].mean), append(byGroup[d.group], d.all[k].size)
	}
	noisy, offset := float64(noisy), float64(offset)
	if r.slice > 0 {
		noisy, offset = noisySlice, offsetSlice
	}
	size, mean := median(sizes), spread(means)
	for i, d := range all {
		usual := size
		if !d.lone { // the shortest delay of ASL is the noisier for its arteries
			usual = max(size, median(byGroup[d.group]))
		}
		chance := usual / math.Sqrt(float64(r.hi-r.lo))
		all[i].worst(max(d.beyond[k].size/max(noisy*usual, least), math.Abs(d.beyond[k].mean)/max(offset*max(mean, chance), least)), r)
	}
}
