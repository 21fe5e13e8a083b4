package warp

import "slices"

// halved is the shape of the lattice that has every second node of another, and reaches at least as far.
func halved(shape [3]int) [3]int { return [3]int{shape[0]/2 + 1, shape[1]/2 + 1, shape[2]/2 + 1} }

func nodes(shape [3]int) int { return shape[0] * shape[1] * shape[2] }

// subdivision writes a cubic B-spline on the lattice with half its spacing. Each node holds three numbers side by side.
type subdivision struct {
	shapes  [4][3]int // before any axis has been subdivided, and after each
	buffers [4][]float32
}

func newSubdivision(fine [3]int) *subdivision {
	s, shape := &subdivision{}, halved(fine)
	for step := range s.shapes {
		copy(shape[:step], fine[:])
		s.shapes[step], s.buffers[step] = shape, make([]float32, 3*nodes(shape))
	}
	return s
}

func (s *subdivision) coarse() []float32 { return s.buffers[0] }
func (s *subdivision) fine() []float32   { return s.buffers[3] }

// forward fills the fine lattice from the coarse one.
func (s *subdivision) forward() {
	for axis := range 3 {
		s.eachNode(axis, func(fine, before, here, after []float32, weights [3]float32) {
			for i := range fine {
				fine[i] = weights[0]*before[i] + weights[1]*here[i] + weights[2]*after[i]
			}
		})
	}
}

// backward is the transpose of forward, which takes a gradient from the fine lattice to the coarse one.
func (s *subdivision) backward() {
	for axis := 2; axis >= 0; axis-- {
		clear(s.buffers[axis])
		s.eachNode(axis, func(fine, before, here, after []float32, weights [3]float32) {
			for i, x := range fine {
				before[i] += weights[0] * x
				here[i] += weights[1] * x
				after[i] += weights[2] * x
			}
		})
	}
}

// eachNode shows each place along an axis after it is subdivided, with the three that it is made of.
func (s *subdivision) eachNode(axis int, visit func(fine, before, here, after []float32, weights [3]float32)) {
	weights := [2][3]float32{{0.125, 0.75, 0.125}, {0, 0.5, 0.5}} // on a coarse node, and between two
	inner, few, many := 3, s.shapes[axis][axis], s.shapes[axis+1][axis]
	for _, n := range s.shapes[axis][:axis] {
		inner *= n
	}
	fine := s.buffers[axis+1]
	for coarse := range slices.Chunk(s.buffers[axis], inner*few) {
		node := func(i int) []float32 { return coarse[min(max(i, 0), few-1)*inner:][:inner] }
		for i := range many {
			visit(fine[:inner], node(i/2-1), node(i/2), node(i/2+1), weights[i%2])
			fine = fine[inner:]
		}
	}
}
