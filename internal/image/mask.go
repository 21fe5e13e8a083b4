package image

import (
	"math"
	"slices"
)

// Mask is a set of the voxels of a grid.
type Mask []bool

// Where is the mask of the voxels for which a condition holds.
func (g Grid) Where(holds func(at int) bool) Mask {
	set := make(Mask, g.Voxels())
	for at := range set {
		set[at] = holds(at)
	}
	return set
}

func (g Grid) not(set Mask) Mask { return g.Where(func(at int) bool { return !set[at] }) }

// Volume is 1 in the mask, and 0 elsewhere.
func (m Mask) Volume() []float32 {
	volume := make([]float32, len(m))
	for at, in := range m {
		if in {
			volume[at] = 1
		}
	}
	return volume
}

// Dilate adds all that lies within so many millimetres of a set.
func (g Grid) Dilate(set Mask, radius float64) Mask {
	squares := make([]float32, len(set)) // of the distance
	for at, in := range set {
		if !in {
			squares[at] = math.MaxFloat32
		}
	}
	for axis, n := range g.Shape {
		stride, step := g.Stride(axis), g.Spacing[axis]
		before := make([]float32, n*stride)
		for block := range slices.Chunk(squares, len(before)) {
			copy(before, block)
			for k := 1; k < n && float64(k)*step <= radius; k++ {
				cost, shift := float32(float64(k*k)*step*step), k*stride
				for i := shift; i < len(block); i++ {
					if x := before[i-shift] + cost; x < block[i] {
						block[i] = x
					}
					if x := before[i] + cost; x < block[i-shift] {
						block[i-shift] = x
					}
				}
			}
		}
	}
	return g.Where(func(at int) bool { return float64(squares[at]) <= radius*radius })
}

// Erode takes away all that lies within so many millimetres of a voxel outside a set.
func (g Grid) Erode(set Mask, radius float64) Mask { return g.not(g.Dilate(g.not(set), radius)) }

// Close fills the gaps that are narrower than twice a radius in millimetres.
func (g Grid) Close(set Mask, radius float64) Mask { return g.Erode(g.Dilate(set, radius), radius) }

// flood takes out of a set all that is joined to a voxel along the first so many axes, and lists it.
func (g Grid) flood(set Mask, from, axes int) []int32 {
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

// LargestComponent is the largest piece of a set whose voxels are joined by their faces.
func (g Grid) LargestComponent(set Mask) Mask {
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

// FillHoles adds the holes: what cannot be reached from the rim of its slice.
func (g Grid) FillHoles(set Mask) Mask {
	holes := g.not(set)
	for at := range holes {
		if x, y := at%g.Shape[0], at/g.Shape[0]%g.Shape[1]; x == 0 || y == 0 || x == g.Shape[0]-1 || y == g.Shape[1]-1 {
			g.flood(holes, at, 2)
		}
	}
	return g.Where(func(at int) bool { return set[at] || holes[at] })
}
