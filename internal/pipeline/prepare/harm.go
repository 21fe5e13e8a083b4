package prepare

import (
	"math"

	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Correction is worth its time, and its blur, if motion makes up more than these shares, by root mean square.
const (
	ofMeans   = 0.05  // of the mean differences; the errors of registration give a still scan up to 0.025
	ofSingles = 0.2   // of single differences, which is 4% of their variance
	ofChanges = 0.25  // of what changes between volumes that are not subtracted, beyond their contrast
	ofLevel   = 0.015 // of an image that divides the maps, such as M0
)

// Motion of over this share of a voxel blurs a map of differences, even where it leaves their mean as it was.
const blurring = 0.1

// A rigid correction suits an image if the misfit that it adds is under this share of that which it removes. Heads
// have up to 0.23, and a breast or an abdomen 0.36 or more.
const deforming = 0.3

// Under strong background suppression the label itself passes for a shift. Undoing that adds about as much misfit as it
// removes, while undoing true motion adds up to a third.
const apparent = 0.5

// tissueOf spreads some voxels over the bright part of a volume.
func tissueOf(volume []float32) (sample voxel.Index) {
	const most, tissue = 2000, 0.15 // of the bright end
	var all voxel.Index
	least := tissue * voxel.PositiveQuantile(volume, 0.98)
	for at, x := range volume {
		if x > least {
			all = append(all, int32(at))
		}
	}
	for i := 0; i < len(all); i += len(all)/most | 1 { // an odd stride does not follow one column
		sample = append(sample, all[i])
	}
	return sample
}

// change sums up how far correction would change some values.
type change struct{ apart, size float64 }

func (c change) plus(before, after []float32) change {
	for v, x := range after {
		if x == x {
			c.apart, c.size = c.apart+float64(x-before[v])*float64(x-before[v]), c.size+float64(x)*float64(x)
		}
	}
	return c
}

// share is the root mean square of the change over that of the corrected values.
func (c change) share() float64 {
	if c.size == 0 {
		return 0
	}
	return math.Sqrt(c.apart / c.size)
}

// harmToDifferences gives the share that is due to motion in single measurements, and in the means of their repeats,
// where noise no longer hides a steady offset between label and control.
func harmToDifferences(groups []repeats, before, after *voxel.Series) (singles, means float64) {
	var single, averaged change
	for _, group := range groups {
		var sum models.Measurement
		for _, terms := range group {
			m := models.Measurement{Terms: terms}
			single, sum.Terms = single.plus(m.Of(before), m.Of(after)), append(sum.Terms, terms...)
		}
		averaged = averaged.plus(sum.Of(before), sum.Of(after))
	}
	return single.share(), averaged.share()
}

// balance takes the misfits of each volume's patches before and after correction. It gives the share of the misfit that
// correction removes where it helps, and the share that it adds elsewhere, by root mean square. All patches count alike.
func balance(misfits [][][2]float64) (removed, added float64) {
	patches := 0.0
	for p := range misfits[0] {
		var before, after float64
		for _, volume := range misfits {
			before, after = before+volume[p][0], after+volume[p][1]
		}
		if larger := max(before, after); larger > 0 {
			removed, added, patches = removed+max(before-after, 0)/larger, added+max(after-before, 0)/larger, patches+1
		}
	}
	return math.Sqrt(removed / max(patches, 1)), math.Sqrt(added / max(patches, 1))
}
