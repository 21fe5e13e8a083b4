package prepare

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/voxel"
)

// repeats are measurements of the same, each as its terms.
type repeats = [][]models.Term

const (
	// The whole signal may vary by this share from repeat to repeat, as the labelling of ASL does.
	gainVariation = 0.4
	// A measurement is spoilt if it lies this many times as far from its repeats as is usual, voxel by
	// voxel. From about 1.5 on, it adds more noise to their mean than it takes away. A slice varies more.
	noisy, noisySlice = 2, 4
	// Or else its mean is off by this many times the usual amount.
	offset, offsetSlice = 5, 10
	// Less than this share of the signal does no harm, however quiet the scan.
	harmless = 0.05
)

// departure is how a measurement differs from the median of its repeats.
type departure struct {
	suspect
	group   int
	regions []gap
}

// gap is the departure in one region.
type gap struct {
	mean, size float64 // the size is a root mean square
	beyond     float64 // the size without any change of gain
	level      float64 // the mean of the median
}

func rms(values []float64) float64 {
	return math.Sqrt(floats.Dot(values, values) / float64(len(values)))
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
			signal[k] = max(signal[k], rms(typical[r.lo:r.hi]))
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
	const few = 16 // up to here, sorting without a branch is quicker
	typical, column := make([]float64, len(values[0])), make([]int32, len(values))
	for v := range typical {
		for i, x := range values {
			key := ordered(int32(math.Float32bits(x[v])))
			for j := 0; j < i && len(column) <= few; j++ {
				column[j], key = min(column[j], key), max(column[j], key)
			}
			column[i] = key
		}
		if len(column) > few {
			slices.Sort(column)
		}
		for _, key := range [...]int32{column[len(column)/2], column[(len(column)-1)/2]} {
			typical[v] += float64(math.Float32frombits(uint32(ordered(key)))) / 2
		}
	}
	return typical
}

// ordered turns the bits of a float32 into an integer of the same order, and back.
func ordered(bits int32) int32 { return bits ^ bits>>31&math.MaxInt32 }

func depart(d departure, values []float32, typical []float64, regions []region) departure {
	apart := make([]float64, len(typical))
	for v, x := range values {
		apart[v] = float64(x) - typical[v]
	}
	gain := min(max(floats.Dot(apart, typical)/(floats.Dot(typical, typical)+math.SmallestNonzeroFloat64), -gainVariation), gainVariation)
	beyond := floats.AddScaledTo(make([]float64, len(apart)), apart, -gain, typical)
	for _, r := range regions {
		shift := beyond // a slice is judged against the rest of its volume
		if r.slice == 0 {
			shift = apart
		}
		d.regions = append(d.regions, gap{
			mean: stat.Mean(shift[r.lo:r.hi], nil), size: rms(apart[r.lo:r.hi]), beyond: rms(beyond[r.lo:r.hi]), level: stat.Mean(typical[r.lo:r.hi], nil),
		})
	}
	return d
}

// judge weighs the departures in the kth region against each other.
func judge(all []departure, k int, r region, least float64) {
	var sizes, means []float64
	byGroup := map[int][]float64{}
	for _, d := range all {
		g := d.regions[k]
		sizes, means, byGroup[d.group] = append(sizes, g.size), append(means, g.mean), append(byGroup[d.group], g.size)
	}
	noisy, offset := float64(noisy), float64(offset)
	if r.slice > 0 {
		noisy, offset = noisySlice, offsetSlice
	}
	const slack = 3 // for the chance in a size of few voxels, as a share over the root of their number
	root := math.Sqrt(float64(r.hi - r.lo))
	noisy *= 1 + slack/root
	usualSize, usualMean := image.Median(sizes), robustSD(means)
	const few = 8 // measurements, whose spread in one slice may be small by chance
	if r.slice > 0 && len(all) < few {
		means = nil
		for _, d := range all {
			for _, g := range d.regions[1:] {
				means = append(means, g.mean)
			}
		}
		usualMean = max(usualMean, robustSD(means))
	}
	for i, d := range all {
		g, usual := d.regions[k], usualSize
		if !d.lone { // the shortest delay of ASL is the noisier for its arteries
			usual = max(usual, image.Median(byGroup[d.group]))
		}
		chance := usual / root
		all[i].worst(max(g.beyond/max(noisy*usual, least), math.Abs(g.mean)/max(offset*max(usualMean, chance), gainVariation*math.Abs(g.level), least)), r)
	}
}
