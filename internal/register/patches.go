package register

import (
	"iter"
	"slices"
)

// adjacent is the stride of a patch that skips no voxel.
var adjacent = [3]int{1, 1, 1}

// voxelsOf gives the indices of a block that has so many voxels along each axis, a stride apart.
func voxelsOf(corner, size, stride [3]int) iter.Seq[[3]int] {
	return func(yield func([3]int) bool) {
		for z := range size[2] {
			for y := range size[1] {
				for x := range size[0] {
					if !yield([3]int{corner[0] + x*stride[0], corner[1] + y*stride[1], corner[2] + z*stride[2]}) {
						return
					}
				}
			}
		}
	}
}

// tile gives the corners of patches that span so many voxels and lie a step apart, centred on a grid. It leaves out
// a rim, since the outer voxels are blurred with copies of themselves, which do not move.
func tile(shape, span, step, rim [3]int) [][3]int {
	var first, count [3]int
	for axis, n := range shape {
		if room := n - 2*rim[axis] - span[axis]; room >= 0 {
			first[axis], count[axis] = rim[axis]+room%step[axis]/2, room/step[axis]+1
		}
	}
	return slices.Collect(voxelsOf(first, count, step))
}

// evenly keeps at most so many corners, from all along the list.
func evenly(corners [][3]int, most int) (kept [][3]int) {
	most = min(most, len(corners))
	for k := range most {
		kept = append(kept, corners[k*len(corners)/most])
	}
	return kept
}
