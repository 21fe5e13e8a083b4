// Package brain finds the brain in an image of a head at the resolution of ASL, and sums up its perfusion.
package brain

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/voxel"
)

const (
	// What is thinner than twice neck millimetres is scalp, or joins the brain to an eye.
	neck = 7
	// Gaps narrower than twice sulcus millimetres belong to the brain.
	sulcus = 8
)

// FromAnatomy gives a mask of 0 and 1 from an image in which the skull is dark, such as M0. Each voxel is
// judged against the tissue around it, since the coil leaves the cerebellum and the vertex darker.
func FromAnatomy(g image.Grid, volume []float32) []float32 {
	const tissue, skull = 0.2, 0.55 // surely the head, as a share of the bright end; the skull, as one of the tissue around
	bright := voxel.PositiveQuantile(volume, 0.99)
	return brighter(g, volume, g.Where(func(at int) bool { return volume[at] > tissue*bright }), skull).Volume()
}

// brighter is the solid body whose voxels have over a share of the mean signal in some known tissue around them.
func brighter(g image.Grid, volume []float32, known image.Mask, share float64) image.Mask {
	const (
		faint = 0.12 // of the bright end: too dark to be brain
		reach = 25   // millimetres
	)
	bright := voxel.PositiveQuantile(volume, 0.99)
	sums, counts := make([]float64, len(volume)), make([]float64, len(volume))
	for at, x := range volume {
		if known[at] && x == x {
			sums[at], counts[at] = float64(min(x, 2*bright)), 1
		}
	}
	for i := range 2 * 3 { // twice over a box, which is close to a Gaussian
		axis := i % 3
		r := int(min(math.Round(reach/g.Spacing[axis]), float64(g.Shape[axis])))
		box := slices.Repeat([]float64{1}, r+1)
		g.Blur(sums, axis, box)
		g.Blur(counts, axis, box)
	}
	lit := g.Where(func(at int) bool { return volume[at] > faint*bright && float64(volume[at])*counts[at] > share*sums[at] })
	grown := core(g, lit)
	closed := g.Close(g.Where(func(at int) bool { return grown[at] && lit[at] }), sulcus)
	return g.FillHoles(g.Where(func(at int) bool { return closed[at] && volume[at] > faint/2*bright }))
}

// WithoutScalp narrows a mask of FromAnatomy if a blurred image, as of a spiral readout, hid the skull. It cuts at a
// level near that of the perfused tissue, and only if much then falls away that has no flow. Tissue without flow that is as
// bright as the rest, such as an infarct, stays in. Flowing is the mask that FromPerfusion makes of the difference.
func WithoutScalp(g image.Grid, mask, volume, difference, flowing []float32) []float32 {
	const (
		scalp = 0.8  // of the perfused tissue around
		much  = 0.15 // of the mask
		idle  = 0.33 // of the flow in what is kept; what the cut takes from a sound mask has half of it or more
		halo  = 4    // millimetres by which a mask of the flow is too wide
	)
	perfused := g.Where(func(at int) bool { return flowing[at] > 0 && mask[at] > 0 })
	narrow := brighter(g, volume, perfused, scalp)
	var kept, cut []float32
	for at, x := range difference {
		if narrow[at] = narrow[at] && mask[at] > 0; narrow[at] {
			kept = append(kept, x)
		} else if mask[at] > 0 {
			cut = append(cut, x)
		}
	}
	if kept == nil || float64(len(cut)) < much*float64(len(cut)+len(kept)) || !(math.Abs(float64(voxel.Quantile(cut, 0.5))) < idle*float64(voxel.Quantile(kept, 0.5))) {
		return mask
	}
	deep := g.Erode(perfused, halo)
	return g.FillHoles(g.Where(func(at int) bool { return narrow[at] || deep[at] })).Volume()
}

// FromPerfusion gives a mask from the mean difference of label and control. It misses tissue at the
// surface that has no flow.
func FromPerfusion(g image.Grid, volume []float32) []float32 {
	const fwhm, perfused = 8, 0.25 // millimetres; a share of the bright end
	smooth := slices.Clone(volume)
	g.Smooth(smooth, fwhm)
	bright := voxel.PositiveQuantile(smooth, 0.97)
	solid := g.FillHoles(g.Close(g.LargestComponent(g.Where(func(at int) bool { return smooth[at] > perfused*bright })), sulcus+2))
	grown := core(g, solid)
	return g.Where(func(at int) bool { return grown[at] && solid[at] }).Volume()
}

// core is the largest piece that is left without the thin parts, grown back a little beyond its surface.
func core(g image.Grid, set image.Mask) image.Mask {
	for radius := float64(neck); radius >= 1; radius /= 2 { // an animal's brain may be thinner than a human neck
		if piece := g.LargestComponent(g.Erode(set, radius)); slices.Contains(piece, true) {
			return g.Dilate(piece, radius+1)
		}
	}
	return g.LargestComponent(set)
}

// The largest slice of a brain has between these areas, from a newborn's to an adult's, in mm².
const leastArea, mostArea = 4000, 30000

// FewestVoxels is the least width of a slice that shows a head.
const FewestVoxels = 16

// CouldHoldHead reports whether a slice has room for a brain and some air.
func CouldHoldHead(g image.Grid) bool {
	return area(g, g.Shape[0]*g.Shape[1]) > 3*leastArea && min(g.Shape[0], g.Shape[1]) >= FewestVoxels
}

func area(g image.Grid, voxels int) float64 { return float64(voxels) * g.Spacing[0] * g.Spacing[1] }

// widest is the number of voxels in a mask's largest slice, or 0 if that has little air around it.
func widest(g image.Grid, mask []float32) (most int) {
	plane := g.Shape[0] * g.Shape[1]
	for slice := range slices.Chunk(mask, plane) {
		most = max(most, len(voxel.Inside(slice)))
	}
	if 4*most >= 3*plane {
		return 0
	}
	return most
}

// IsHead reports whether a mask has the size of a human brain, with air around it.
func IsHead(g image.Grid, mask []float32) bool {
	slice := area(g, widest(g, mask))
	return CouldHoldHead(g) && leastArea < slice && slice < mostArea
}

// IsHeadOfAnySize goes by the flow instead: a brain is perfused nearly throughout, and a trunk is not.
func IsHeadOfAnySize(g image.Grid, mask, perfused []float32) bool {
	const throughout = 0.6
	inside := voxel.Inside(mask)
	return widest(g, mask) > FewestVoxels*FewestVoxels && float64(len(voxel.Inside(inside.Gather(perfused)))) > throughout*float64(len(inside))
}
