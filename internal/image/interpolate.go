package image

import "math"

// Interpolate gives the value at a point in voxels. It is trilinear within the volume, constant in the outer half
// of its edge voxels, and NaN beyond. The edge of a region without values is treated alike.
func (g *Grid) Interpolate(values []float32, point [3]float64) float64 {
	var weights [3][2]float64
	var steps [3]int
	at, stride := 0, 1
	for axis, x := range point {
		last := g.Shape[axis] - 1
		if !(x >= -0.501 && x <= float64(last)+0.501) {
			return math.NaN()
		}
		i := int(x)
		weights[axis] = [2]float64{1, 0}
		if beyond := x - float64(i); beyond > 0 && i < last {
			weights[axis], steps[axis] = [2]float64{1 - beyond, beyond}, stride
		}
		at, stride = at+i*stride, stride*g.Shape[axis]
	}
	var sum, total float64
	for k, far := range weights[2] {
		for j, middle := range weights[1] {
			for i, near := range weights[0] {
				if x := float64(values[at+i*steps[0]+j*steps[1]+k*steps[2]]); x == x && near*middle*far > 0 {
					sum, total = sum+near*middle*far*x, total+near*middle*far
				}
			}
		}
	}
	if total < 0.5 {
		return math.NaN()
	}
	return sum / total
}
