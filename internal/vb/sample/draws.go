package sample

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mathext"
	"gonum.org/v1/gonum/stat/distuv"
)

// freedom is that of the proposal, which is Student's t.
const freedom = 4

// draws is a table of quasi-random draws that all voxels share. They are spread more evenly than random
// ones, so fewer give the same error.
type draws []draw

type draw struct {
	standard   []float64 // from the spherical t
	logDensity float64   // of that
	errors     []float64 // standard normal, for the uncertain inputs
}

// newDraws makes a prime number of draws, from a t whose scale is width.
func newDraws(count, unknowns, inputs int, width float64) draws {
	n, table := float64(unknowns), make(draws, count)
	top, _ := math.Lgamma((freedom + n) / 2)
	bottom, _ := math.Lgamma(freedom / 2)
	peak := top - bottom - n/2*math.Log(width*width*freedom*math.Pi)
	for i, u := range lattice(count, unknowns+inputs) {
		d, nearness := draw{standard: make([]float64, unknowns)}, 1.0
		if unknowns > 0 {
			d.standard[0] = float64(1 - i%2*2)
			if unknowns > 1 {
				onSphere(d.standard, u[1:unknowns])
			}
			nearness = mathext.InvRegIncBeta(freedom/2, n/2, u[0]) // 1/(1 + radius²/freedom) is a beta variable
			floats.Scale(width*math.Sqrt(freedom*(1/nearness-1)), d.standard)
		}
		for _, p := range u[unknowns:] {
			d.errors = append(d.errors, distuv.UnitNormal.Quantile(p))
		}
		d.logDensity = peak + (freedom+n)/2*math.Log(nearness)
		table[i] = d
	}
	return table
}

// onSphere sets x to a unit vector, which is uniform if u is. It needs one number fewer than x has.
func onSphere(x, u []float64) {
	x[0], x[1] = math.Sincos(2 * math.Pi * u[0])
	for k := 2; k < len(x); k++ {
		height := 2*mathext.InvRegIncBeta(float64(k)/2, float64(k)/2, u[k-1]) - 1
		floats.Scale(math.Sqrt(1-height*height), x[:k])
		x[k] = height
	}
}

// lattice gives a prime number of points in the unit cube. Each coordinate visits the middles of that
// many cells, in strides of its own. The first stride is 1, and each further one is that which leaves the
// points most even. For the same number of draws, gonum's Halton points give larger errors.
func lattice(count, dimensions int) [][]float64 {
	const contrast = 3 // how much evenness in several coordinates at once counts against that in a few
	points, crowding, product := make([][]float64, count), make([]float64, count), make([]float64, count)
	for i := range points {
		x := float64(i) / float64(count)
		crowding[i], product[i] = 1+contrast*(x*x-x+1.0/6), 1
	}
	random := rand.New(rand.NewPCG(0, 0))
	for j := range dimensions {
		stride, first := 1, 0
		if j > 0 { // a random first cell keeps a point out of the cube's corner
			stride, first = evenestStride(product, crowding), random.IntN(count)
		}
		for i := range points {
			product[i] *= crowding[i*stride%count]
			points[i] = append(points[i], (float64((first+i*stride)%count)+0.5)/float64(count))
		}
	}
	return points
}

// evenestStride minimises the lattice's worst error for smooth functions, given the product of each
// point's crowding in the coordinates so far.
func evenestStride(product, crowding []float64) (best int) {
	const rounding = 1e-9 // strides tie in pairs, and every processor must choose the same
	least := math.Inf(1)
	for stride := 1; stride <= len(product)/2; stride++ {
		sum, at := 0.0, 0
		for _, p := range product[1:] {
			if at += stride; at >= len(product) {
				at -= len(product)
			}
			sum += p * crowding[at]
		}
		if sum < least*(1-rounding) {
			best, least = stride, sum
		}
	}
	return best
}
