package voxel

// Lattice is a grid whose voxels touch along its first two or three axes.
type Lattice struct {
	Shape      [3]int
	Dimensions int
}

// Neighbours links the voxels of an Index, by their places in it.
type Neighbours struct {
	// Colours are the two halves of a checkerboard, without the voxels that have no neighbour.
	Colours [2][]int32
	first   []int32
	links   []int32
}

// Of lists the neighbours of a voxel.
func (n *Neighbours) Of(v int32) []int32 { return n.links[n.first[v]:n.first[v+1]] }

// Span is the place of a voxel's neighbours among all the Links.
func (n *Neighbours) Span(v int32) (lo, hi int32) { return n.first[v], n.first[v+1] }

// Links counts each pair of neighbours twice.
func (n *Neighbours) Links() int { return len(n.links) }

// Neighbours links those of the listed voxels that are usable.
func (l Lattice) Neighbours(index Index, usable func(v int) bool) *Neighbours {
	place := make([]int32, l.Shape[0]*l.Shape[1]*l.Shape[2]) // from 1; 0 for none
	for v, at := range index {
		if usable(v) {
			place[at] = int32(v) + 1
		}
	}
	n := &Neighbours{first: make([]int32, 1, len(index)+1), links: make([]int32, 0, 2*l.Dimensions*len(index))}
	for v, at := range index {
		stride, parity := 1, 0
		for _, size := range l.Shape[:l.Dimensions] {
			x := int(at) / stride % size
			for _, side := range []int{-1, 1} {
				if place[at] > 0 && 0 <= x+side && x+side < size && place[int(at)+side*stride] > 0 {
					n.links = append(n.links, place[int(at)+side*stride]-1)
				}
			}
			stride, parity = stride*size, parity+x
		}
		n.first = append(n.first, int32(len(n.links)))
		if len(n.Of(int32(v))) > 0 {
			n.Colours[parity%2] = append(n.Colours[parity%2], int32(v))
		}
	}
	return n
}
