package aslscan

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/voxel"
)

// neighbours sums up pairs of volumes that are, or might be, a label and its control. In raw volumes
// the static tissue makes the two nearly equal and keeps them above 0. Differences are mostly noise.
type neighbours struct {
	contrast      float64   // the root mean square of the pairs' differences, over that of their sums
	negative      float64   // the share of the values' magnitude that lies below 0
	means         []float64 // of each volume over the voxels, pair by pair
	steps, levels []float64 // of each voxel: the mean of second minus first, and that of both
}

// compare takes the volumes two by two, and passes over voxels that are not finite.
func compare(sample *voxel.Series, volumes []int) neighbours {
	n := neighbours{means: make([]float64, len(volumes))}
	values := make([]float64, len(n.means))
	var apart, together, below, size float64
	for v := range sample.Index {
		for i := range values {
			values[i] = float64(sample.Volumes[volumes[i]][v])
		}
		level, step := floats.Sum(values)/float64(len(values)), 0.0
		if !(math.Abs(level) <= math.MaxFloat64) {
			continue
		}
		for pair := range slices.Chunk(values, 2) {
			d, s := pair[1]-pair[0], pair[1]+pair[0]
			step, apart, together = step+d, apart+d*d, together+s*s
		}
		for _, x := range values {
			below, size = below+max(-x, 0), size+math.Abs(x)
		}
		floats.Add(n.means, values)
		n.steps, n.levels = append(n.steps, 2*step/float64(len(values))), append(n.levels, level)
	}
	n.contrast, n.negative = math.Sqrt(apart/together), below/size
	return n
}

// In vivo, raw volumes have a contrast of 0.005 to 0.025, and differences one of 0.3 or more.
const rawContrast, noisyContrast = 0.05, 0.15

// seemRaw reports whether supposed differences, of a volume each, are labels and controls. Those
// need not have got one timing, since the timings were laid out for twice as many measurements.
func seemRaw(sample *voxel.Series, differences []asl.Difference) bool {
	var all, repeats []int
	for i := 1; i < len(differences); i += 2 {
		first, second := differences[i-1], differences[i]
		all = append(all, first.Terms[0].Volume, second.Terms[0].Volume)
		if first.Timing == second.Timing {
			repeats = append(repeats, all[len(all)-2:]...)
		}
	}
	if all == nil {
		return false
	}
	if repeats != nil { // no curve can explain a step between these
		all = repeats
	}
	n, up := compare(sample, all), 0
	var within []float64
	for pair := range slices.Chunk(n.means, 2) {
		within = append(within, pair[1]-pair[0])
		if pair[1] > pair[0] {
			up++
		}
	}
	switch pairs := len(within); {
	case !(math.Abs(z(n.steps)) > sure):
		return false
	case repeats != nil && pairs >= 6 && min(up, pairs-up) <= pairs/10: // however little static tissue is left
		return true
	case !(n.contrast < rawContrast && n.negative < 0.01) || math.Abs(floats.Sum(within)) < floats.Norm(within, 1)/2:
		return false
	case repeats != nil:
		return true
	}
	// Clean differences at close delays are alike too, but their curve goes on between the pairs.
	smooth := 0
	for k := 1; k < len(within); k++ {
		a, b := within[k-1], within[k]
		if between := n.means[2*k] - n.means[2*k-1]; min(a/3, b/3, 3*a, 3*b) < between && between < max(a/3, b/3, 3*a, 3*b) {
			smooth++
		}
	}
	return 3*smooth < len(within)-1
}

// seemSubtracted reports whether supposed labels and controls are differences: they have no static
// tissue, and most of their signal is lost by subtraction.
func seemSubtracted(sample *voxel.Series, differences []asl.Difference) bool {
	var volumes []int
	for _, d := range differences {
		volumes = append(volumes, d.Terms[0].Volume, d.Terms[1].Volume)
	}
	n := compare(sample, volumes)
	return n.contrast > noisyContrast && n.negative > 0.01 && z(n.levels) > sure && math.Abs(floats.Sum(n.steps)) < floats.Sum(n.levels)/2
}
