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
	const (
		tissue, faint = 0.2, 0.12 // of the bright end: surely the head; too dark to be brain
		skull         = 0.55      // of the tissue around, which is within reach millimetres
		reach         = 25
	)
	bright := voxel.PositiveQuantile(volume, 0.99)
	sums, counts := make([]float64, len(volume)), make([]float64, len(volume))
	for at, x := range volume {
		if x > tissue*bright {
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
	lit := g.Where(func(at int) bool { return volume[at] > faint*bright && float64(volume[at])*counts[at] > skull*sums[at] })
	grown := core(g, lit)
	closed := g.Close(g.Where(func(at int) bool { return grown[at] && lit[at] }), sulcus)
	return g.FillHoles(g.Where(func(at int) bool { return closed[at] && volume[at] > faint/2*bright })).Volume()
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

// CouldHoldHead reports whether a slice has room for a brain and some air.
func CouldHoldHead(g image.Grid) bool {
	return area(g, g.Shape[0]*g.Shape[1]) > 3*leastArea && min(g.Shape[0], g.Shape[1]) >= 16
}

func area(g image.Grid, voxels int) float64 { return float64(voxels) * g.Spacing[0] * g.Spacing[1] }

// IsHead reports whether a mask has the size of a brain, with air around it.
func IsHead(g image.Grid, mask []float32) bool {
	widest, plane := 0, g.Shape[0]*g.Shape[1]
	for slice := range slices.Chunk(mask, plane) {
		widest = max(widest, len(voxel.Inside(slice)))
	}
	return leastArea < area(g, widest) && area(g, widest) < mostArea && 4*widest < 3*plane
}
