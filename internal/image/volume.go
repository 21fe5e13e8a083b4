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

// Along places a point on an axis of so many voxels. It gives the voxel at or before it, 1 if there is a next one
// to move towards, and the share of the way there. Beyond the grid it gives the nearest edge.
func Along(x float64, voxels int) (first, next int, share float32) {
	if x >= float64(voxels-1) {
		return voxels - 1, 0, 0
	} else if x >= 0 {
		first = int(x)
		return first, 1, float32(x - float64(first))
	}
	return 0, 0, 0
}

// Linear interpolates at a point in voxels, and gives the slope along each axis too. Unlike Interpolate it
// carries the edges outwards, and takes no NaN. It uses no array, so that all stays in registers.
func (v *Volume) Linear(x, y, z float64) (value, dx, dy, dz float32) {
	nx, ny := v.Shape[0], v.Shape[1]
	i, di, u := Along(x, nx)
	j, dj, s := Along(y, ny)
	k, dk, t := Along(z, v.Shape[2])
	values := v.Values[i+nx*(j+ny*k):]
	dj, dk = dj*nx, dk*nx*ny
	a, b, c, d := values[0], values[dj], values[dk], values[dj+dk]
	da, db, dc, dd := values[di]-a, values[dj+di]-b, values[dk+di]-c, values[dj+dk+di]-d
	a, b, c, d = a+u*da, b+u*db, c+u*dc, d+u*dd
	near, far, dNear, dFar := a+s*(b-a), c+s*(d-c), da+s*(db-da), dc+s*(dd-dc)
	return near + t*(far-near), dNear + t*(dFar-dNear), b - a + t*(d-c-b+a), far - near
}

// At is Linear for the value alone.
func (v *Volume) At(p [3]float64) float32 {
	value, _, _, _ := v.Linear(p[0], p[1], p[2])
	return value
}

// Cell is Along for all three axes: the first of the eight voxels around a point, the step to the next along each
// axis, and the point's share of that step.
func (g *Grid) Cell(p [3]float64) (at int, steps [3]int, shares [3]float32) {
	for axis, x := range p {
		first, next, share := Along(x, g.Shape[axis])
		at, steps[axis], shares[axis] = at+first*g.Stride(axis), next*g.Stride(axis), share
	}
	return at, steps, shares
}
