// Package brain finds the brain in an image of a head at the resolution of ASL, and sums up its perfusion.
package brain

import (
	"slices"

	"github.com/vbimage/vbimage/internal/voxel"
)

// Grid is the voxels of an image, and their size in millimetres.
type Grid struct {
	Shape   [3]int
	Spacing [3]float64
}

const (
	// What is thinner than twice neck millimetres is scalp, or joins the brain to an eye.
	neck = 7
	// Gaps narrower than twice sulcus millimetres belong to the brain.
	sulcus = 8
)

// FromAnatomy gives a mask of 0 and 1 from an image in which the skull is dark, such as M0. Each voxel is
// judged against the tissue around it, since the coil leaves the cerebellum and the vertex darker.
func (g Grid) FromAnatomy(image []float32) []float32 {
	const (
		tissue, faint = 0.2, 0.12 // of the bright end: surely the head; too dark to be brain
		skull         = 0.55      // of the tissue around, which is within reach millimetres
		reach         = 25
	)
	bright := voxel.Quantile(voxel.Inside(image).Gather(image), 0.99)
	sums, counts := make([]float32, len(image)), make([]float32, len(image))
	for at, x := range image {
		if x > tissue*bright {
			sums[at], counts[at] = min(x, 2*bright), 1
		}
	}
	g.blur(sums, reach)
	g.blur(counts, reach)
	lit := where(len(image), func(at int) bool { return image[at] > faint*bright && image[at]*counts[at] > skull*sums[at] })
	grown := g.core(lit)
	closed := g.close(where(len(image), func(at int) bool { return grown[at] && lit[at] }), sulcus)
	return numbers(g.fill(where(len(image), func(at int) bool { return closed[at] && image[at] > faint/2*bright })))
}

// FromPerfusion gives a mask from the mean difference of label and control. It misses tissue at the
// surface that has no flow.
func (g Grid) FromPerfusion(image []float32) []float32 {
	const fwhm, perfused = 8, 0.25 // millimetres; a share of the bright end
	smooth := slices.Clone(image)
	voxel.Smooth(g.Shape, g.Spacing, smooth, fwhm)
	bright := voxel.Quantile(voxel.Inside(smooth).Gather(smooth), 0.97)
	solid := g.fill(g.close(g.largest(where(len(image), func(at int) bool { return smooth[at] > perfused*bright })), sulcus+2))
	grown := g.core(solid)
	return numbers(where(len(image), func(at int) bool { return grown[at] && solid[at] }))
}

// core is the largest piece that is left without the thin parts, grown back a little beyond its surface.
func (g Grid) core(set []bool) []bool {
	for radius := float64(neck); radius >= 1; radius /= 2 { // an animal's brain may be thinner than a human neck
		if piece := g.largest(not(g.grow(not(set), radius))); slices.Contains(piece, true) {
			return g.grow(piece, radius+1)
		}
	}
	return g.largest(set)
}

// The largest slice of a brain has between these areas, from a newborn's to an adult's, in mm².
const leastArea, mostArea = 4000, 30000

// CouldHoldHead reports whether a slice has room for a brain and some air.
func (g Grid) CouldHoldHead() bool {
	return g.area(g.Shape[0]*g.Shape[1]) > 3*leastArea && min(g.Shape[0], g.Shape[1]) >= 16
}

func (g Grid) area(voxels int) float64 { return float64(voxels) * g.Spacing[0] * g.Spacing[1] }

// IsHead reports whether a mask has the size of a brain, with air around it.
func (g Grid) IsHead(mask []float32) bool {
	widest, plane := 0, g.Shape[0]*g.Shape[1]
	for slice := range slices.Chunk(mask, plane) {
		widest = max(widest, len(voxel.Inside(slice)))
	}
	return leastArea < g.area(widest) && g.area(widest) < mostArea && 4*widest < 3*plane
}
