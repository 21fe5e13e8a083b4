package image

import (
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

// Not is all that is outside the mask.
func (m Mask) Not() Mask {
	outside := make(Mask, len(m))
	for at, in := range m {
		outside[at] = !in
	}
	return outside
}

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
//
// A ball is a bundle of runs along the first axis. So the rows are packed into words, widened a voxel at a time,
// and added to the rows that lie at a run of that width.
func (g Grid) Dilate(set Mask, radius float64) Mask {
	nx, ny, nz := g.Shape[0], g.Shape[1], g.Shape[2]
	words := (nx + 63) / 64
	rows, dilated := make([]uint64, words*ny*nz), make([]uint64, words*ny*nz)
	for row := range ny * nz {
		for x, in := range set[row*nx:][:nx] {
			if in {
				rows[row*words+x/64] |= 1 << (x % 64)
			}
		}
	}
	var reach [3]int
	for axis, n := range g.Shape {
		for reach[axis]+1 < n && float64(reach[axis]+1)*g.Spacing[axis] <= radius {
			reach[axis]++
		}
	}
	square := func(axis, k int) float32 { return float32(float64(k*k) * g.Spacing[axis] * g.Spacing[axis]) }
	within := func(dx, dy, dz int) bool {
		return dx <= reach[0] && float64(square(0, dx)+square(1, dy)+square(2, dz)) <= radius*radius
	}
	for dx := range reach[0] + 1 {
		for dz := -reach[2]; dz <= reach[2]; dz++ {
			for dy := -reach[1]; dy <= reach[1]; dy++ {
				if !within(dx, dy, dz) || within(dx+1, dy, dz) {
					continue
				}
				for z := max(0, -dz); z < min(nz, nz-dz); z++ {
					lo, hi := (z*ny+max(0, -dy))*words, (z*ny+min(ny, ny-dy))*words
					to := dilated[lo+(dz*ny+dy)*words:]
					for i, word := range rows[lo:hi] {
						to[i] |= word
					}
				}
			}
		}
		widen(rows, words)
	}
	result := make(Mask, len(set))
	for row := range ny * nz {
		for x := range nx {
			result[row*nx+x] = dilated[row*words+x/64]>>(x%64)&1 != 0
		}
	}
	return result
}

// widen sets the neighbours of each bit within its row.
func widen(rows []uint64, words int) {
	for row := range slices.Chunk(rows, words) {
		var before uint64
		for i, word := range row {
			if row[i] |= word<<1 | word>>1 | before>>63; i+1 < words {
				row[i] |= row[i+1] << 63
			}
			before = word
		}
	}
}

// Erode takes away all that lies within so many millimetres of a voxel outside a set.
func (g Grid) Erode(set Mask, radius float64) Mask { return g.Dilate(set.Not(), radius).Not() }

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
	holes := set.Not()
	for at := range holes {
		if x, y := at%g.Shape[0], at/g.Shape[0]%g.Shape[1]; x == 0 || y == 0 || x == g.Shape[0]-1 || y == g.Shape[1]-1 {
			g.flood(holes, at, 2)
		}
	}
	return g.Where(func(at int) bool { return set[at] || holes[at] })
}
