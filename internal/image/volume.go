package image

import "math"

// Volume is a value for each voxel of a grid.
type Volume struct {
	Grid
	Values []float32
}

// NewVolume is a function of each voxel's position in the volume.
func (g Grid) NewVolume(value func(at int) float32) Volume {
	v := Volume{g, make([]float32, g.Voxels())}
	for at := range v.Values {
		v.Values[at] = value(at)
	}
	return v
}

// Millilitres is the volume of so many voxels.
func (g Grid) Millilitres(voxels float64) float64 {
	return voxels * math.Abs(g.World.Determinant()) / 1000
}

// Count is the number of voxels in the mask.
func (m Mask) Count() (n int) {
	for _, in := range m {
		if in {
			n++
		}
	}
	return n
}

// Coarser averages blocks of voxels, which come as near to some millimetres across as whole voxels can.
func (v Volume) Coarser(spacing float64) Volume {
	var factor [3]int
	for axis, step := range v.Spacing {
		factor[axis] = min(max(1, int(math.Round(spacing/step))), v.Shape[axis])
	}
	g := v.Binned(factor)
	coarse, share := Volume{g, make([]float32, g.Voxels())}, 1/float32(factor[0]*factor[1]*factor[2])
	for z := range g.Shape[2] * factor[2] {
		for y := range g.Shape[1] * factor[1] {
			from, to := v.Values[(z*v.Shape[1]+y)*v.Shape[0]:], coarse.Values[(z/factor[2]*g.Shape[1]+y/factor[1])*g.Shape[0]:]
			for x, value := range from[:g.Shape[0]*factor[0]] {
				to[x/factor[0]] += share * value
			}
		}
	}
	return coarse
}

// Cell finds the eight voxels around a point, in voxels. It gives the first, the step to the next along each
// axis, and the point's share of that step. Beyond the grid it gives the nearest edge, and a step of 0.
func (g *Grid) Cell(p [3]float64) (at int, steps [3]int, shares [3]float32) {
	stride := 1
	for axis := range 3 {
		last, x := g.Shape[axis]-1, p[axis]
		if x >= float64(last) {
			at += last * stride
		} else if x >= 0 {
			i := int(x)
			at, steps[axis], shares[axis] = at+i*stride, stride, float32(x-float64(i))
		}
		stride *= last + 1
	}
	return at, steps, shares
}

// Linear interpolates at a point in voxels, and gives the slope along each axis too. Unlike Interpolate it
// carries the edges outwards, and takes no NaN.
func (v *Volume) Linear(p [3]float64) (value float32, slope [3]float32) {
	at, steps, shares := v.Cell(p)
	row := func(at int) (value, slope float32) {
		slope = v.Values[at+steps[0]] - v.Values[at]
		return v.Values[at] + shares[0]*slope, slope
	}
	a, da := row(at)
	b, db := row(at + steps[1])
	c, dc := row(at + steps[2])
	d, dd := row(at + steps[1] + steps[2])
	near, far := a+shares[1]*(b-a), c+shares[1]*(d-c)
	dNear, dFar := da+shares[1]*(db-da), dc+shares[1]*(dd-dc)
	return near + shares[2]*(far-near), [3]float32{dNear + shares[2]*(dFar-dNear), b - a + shares[2]*(d-c-b+a), far - near}
}
