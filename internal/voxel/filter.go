package voxel

import (
	"math"
	"slices"
)

// Smooth blurs a volume in place with a Gaussian. NaN voxels stay so and count for nothing, which
// keeps the edge of the head from darkening.
func Smooth(shape [3]int, spacing [3]float64, volume []float32, fwhm float64) {
	sums, weights := make([]float64, len(volume)), make([]float64, len(volume))
	for at, x := range volume {
		if !math.IsNaN(float64(x)) {
			sums[at], weights[at] = float64(x), 1
		}
	}
	stride := 1
	for axis, size := range shape {
		sd := fwhm / math.Sqrt(8*math.Ln2) / spacing[axis]
		kernel := make([]float64, int(min(4*sd+1, float64(size))))
		for k := range kernel {
			kernel[k] = math.Exp(-float64(k*k) / (2 * sd * sd))
		}
		for _, values := range [][]float64{sums, weights} {
			before := slices.Clone(values)
			for at := range values {
				x := at / stride % size
				for k := 1; k < len(kernel); k++ {
					if x >= k {
						values[at] += kernel[k] * before[at-k*stride]
					}
					if x+k < size {
						values[at] += kernel[k] * before[at+k*stride]
					}
				}
			}
		}
		stride *= size
	}
	for at, x := range volume {
		if !math.IsNaN(float64(x)) {
			volume[at] = float32(sums[at] / weights[at])
		}
	}
}

// Brain makes a mask of 0 and 1 from an image in which the brain is above a threshold. It wears
// away a voxel to cut the scalp off, keeps the largest piece, grows it back, and fills its holes.
func Brain(shape [3]int, volume []float32, threshold float32) []float32 {
	all := All(len(volume))
	inPlane := Lattice{shape, 2}.Neighbours(all, func(int) bool { return true })
	bright := func(at int32) bool { return volume[at] > threshold }
	core := largest(Lattice{shape, 3}.Neighbours(all, func(v int) bool {
		return bright(int32(v)) && !slices.ContainsFunc(inPlane.Of(int32(v)), func(w int32) bool { return !bright(w) })
	}), len(all))
	inside := func(v int) bool {
		return core[v] || bright(int32(v)) && slices.ContainsFunc(inPlane.Of(int32(v)), func(w int32) bool { return core[w] })
	}
	// A hole is what cannot be reached from the rim of its slice.
	background, outside := Lattice{shape, 2}.Neighbours(all, func(v int) bool { return !inside(v) }), make([]bool, len(all))
	for v := range all {
		if len(inPlane.Of(int32(v))) < 4 && !inside(v) && !outside[v] {
			background.flood(int32(v), outside)
		}
	}
	mask := make([]float32, len(all))
	for v, out := range outside {
		if !out {
			mask[v] = 1
		}
	}
	return mask
}

// flood marks all that is connected to a voxel, and counts it.
func (n *Neighbours) flood(from int32, marked []bool) (size int) {
	marked[from] = true
	for queue := []int32{from}; len(queue) > 0; size++ {
		v := queue[len(queue)-1]
		queue = queue[:len(queue)-1]
		for _, w := range n.Of(v) {
			if !marked[w] {
				marked[w], queue = true, append(queue, w)
			}
		}
	}
	return size
}

// largest marks the largest connected piece.
func largest(n *Neighbours, voxels int) []bool {
	seen, piece, most, seed := make([]bool, voxels), make([]bool, voxels), 0, int32(-1)
	for _, v := range n.Colours[0] {
		if !seen[v] {
			if size := n.flood(v, seen); size > most {
				most, seed = size, v
			}
		}
	}
	if seed >= 0 {
		n.flood(seed, piece)
	}
	return piece
}
