package brain

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Size is that of the head in an image, as a multiple of a human adult's. Masks, registration and the figures of quality
// state their lengths for an adult, and work on a grid that is scaled by 1/Size. So a mouse is treated as a person
// is, whether its header is true or magnified.
//
// It is exactly 1 over the range of human heads, so that a study's scans are all treated alike. It is also 1 if the
// head is too few voxels wide to be more than a part of one.
func Size(g image.Grid, volume []float32) float64 {
	const (
		adult             = 40.0     // millimetres: the spread of an adult head, which is 37 to 45
		smallest, largest = 0.7, 1.4 // the sizes that an adult's lengths suit
		fewest            = 4        // voxels in the spread of a whole head
		tissue            = 0.25     // of the bright end
	)
	soft := make([]float32, len(volume))
	for at, x := range volume {
		if x-x == 0 {
			soft[at] = x
		}
	}
	for axis := range 3 { // or else noise would count as tissue
		g.Diffuse(soft, axis, 0.5)
	}
	bright := voxel.PositiveQuantile(soft, 0.98)
	spread := spreadOf(g, g.FillHoles(g.LargestComponent(g.Where(func(at int) bool { return soft[at] > tissue*bright }))))
	if size := spread / adult; spread > fewest*min(g.Spacing[0], g.Spacing[1], g.Spacing[2]) && (size < smallest || size > largest) {
		return size
	}
	return 1
}

// spreadOf is the geometric mean of a mask's SDs along its two longest axes, in millimetres. Leaving out the third
// makes it about the same for a slice, a slab and a whole head.
func spreadOf(g image.Grid, set image.Mask) float64 {
	var count float64
	var sums [3]float64
	var products [3][3]float64
	for at, in := range set {
		if !in {
			continue
		}
		count++
		p := g.Point(at)
		for i := range p {
			sums[i] += p[i]
			for j := range p {
				products[i][j] += p[i] * p[j]
			}
		}
	}
	covariance := mat.NewSymDense(3, nil)
	for i := range 3 {
		for j := range i + 1 {
			covariance.SetSym(i, j, (products[i][j]-sums[i]*sums[j]/count)/count*g.Spacing[i]*g.Spacing[j])
		}
	}
	var axes mat.EigenSym
	if count == 0 || !axes.Factorize(covariance, false) {
		return 0
	}
	variances := axes.Values(nil)
	return math.Pow(max(variances[1]*variances[2], 0), 0.25)
}
