package brain

import (
	"math"
	"slices"
)

func where(voxels int, holds func(at int) bool) []bool {
	set := make([]bool, voxels)
	for at := range set {
		set[at] = holds(at)
	}
	return set
}

func not(set []bool) []bool { return where(len(set), func(at int) bool { return !set[at] }) }

func numbers(set []bool) []float32 {
	mask := make([]float32, len(set))
	for at, in := range set {
		if in {
			mask[at] = 1
		}
	}
	return mask
}

// eachLine replaces every line along each axis in turn. The filter is given a copy of the line, and the step.
func (g Grid) eachLine(values []float32, filter func(to, from []float32, millimetres float64)) {
	stride := 1
	for axis, n := range g.Shape {
		from, to := make([]float32, n), make([]float32, n)
		for block := 0; block < len(values); block += n * stride {
			for first := block; first < block+stride; first++ {
				for i := range from {
					from[i] = values[first+i*stride]
				}
				filter(to, from, g.Spacing[axis])
				for i, x := range to {
					values[first+i*stride] = x
				}
			}
		}
		stride *= n
	}
}

// blur sums twice over a box that reaches so many millimetres, which is close to a Gaussian.
func (g Grid) blur(values []float32, reach float64) {
	sums := make([]float64, slices.Max(g.Shape[:])+1)
	for range 2 {
		g.eachLine(values, func(to, from []float32, step float64) {
			for i, x := range from {
				sums[i+1] = sums[i] + float64(x)
			}
			r := int(min(math.Round(reach/step), float64(len(to))))
			for i := range to {
				to[i] = float32(sums[min(i+r+1, len(to))]-sums[max(i-r, 0)]) / float32(2*r+1)
			}
		})
	}
}

// grow adds all that lies within so many millimetres of a set.
func (g Grid) grow(set []bool, radius float64) []bool {
	squares := make([]float32, len(set)) // of the distance
	for at, in := range set {
		if !in {
			squares[at] = math.MaxFloat32
		}
	}
	g.eachLine(squares, func(to, from []float32, step float64) {
		copy(to, from)
		for k := 1; k < len(to) && float64(k)*step <= radius; k++ {
			cost := float32(float64(k*k) * step * step)
			for i := k; i < len(to); i++ {
				if x := from[i-k] + cost; x < to[i] {
					to[i] = x
				}
				if x := from[i] + cost; x < to[i-k] {
					to[i-k] = x
				}
			}
		}
	})
	return where(len(set), func(at int) bool { return float64(squares[at]) <= radius*radius })
}

func (g Grid) close(set []bool, radius float64) []bool {
	return not(g.grow(not(g.grow(set, radius)), radius))
}

// flood takes out of a set all that is joined to a voxel along the first so many axes, and lists it.
func (g Grid) flood(set []bool, from, axes int) []int32 {
	if !set[from] {
		return nil
	}
	piece := []int32{int32(from)}
	set[from] = false
	for next := 0; next < len(piece); next++ {
		at, stride := int(piece[next]), 1
		for _, n := range g.Shape[:axes] {
			x := at / stride % n
			if x > 0 && set[at-stride] {
				set[at-stride], piece = false, append(piece, int32(at-stride))
			}
			if x < n-1 && set[at+stride] {
				set[at+stride], piece = false, append(piece, int32(at+stride))
			}
			stride *= n
		}
	}
	return piece
}

func (g Grid) largest(set []bool) []bool {
	var most []int32
	left := slices.Clone(set)
	for at := range left {
		if piece := g.flood(left, at, 3); len(piece) > len(most) {
			most = piece
		}
	}
	for _, at := range most {
		left[at] = true
	}
	return left
}

// fill adds the holes: what cannot be reached from the rim of its slice.
func (g Grid) fill(set []bool) []bool {
	holes := not(set)
	for at := range holes {
		if x, y := at%g.Shape[0], at/g.Shape[0]%g.Shape[1]; x == 0 || y == 0 || x == g.Shape[0]-1 || y == g.Shape[1]-1 {
			g.flood(holes, at, 2)
		}
	}
	return where(len(set), func(at int) bool { return set[at] || holes[at] })
}
