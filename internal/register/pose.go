// Package register finds the rigid motion between images, and resamples them. It knows no file.
package register

import (
	"math"
	"slices"
)

// Affine takes a point to another: three rows of a matrix, each with its shift.
type Affine [3][4]float64

// Identity leaves every point where it is.
var Identity = Affine{{1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 1, 0}}

// Apply moves a point.
func (a Affine) Apply(p [3]float64) (q [3]float64) {
	for i, row := range a {
		q[i] = row[0]*p[0] + row[1]*p[1] + row[2]*p[2] + row[3]
	}
	return q
}

// After is b, and then a.
func (a Affine) After(b Affine) (c Affine) {
	for i, row := range a {
		for j := range row {
			c[i][j] = row[0]*b[0][j] + row[1]*b[1][j] + row[2]*b[2][j]
		}
		c[i][3] += row[3]
	}
	return c
}

// Inverse undoes a. It is not finite if a is singular.
func (a Affine) Inverse() (b Affine) {
	cofactor := func(i, j int) float64 {
		return a[(i+1)%3][(j+1)%3]*a[(i+2)%3][(j+2)%3] - a[(i+1)%3][(j+2)%3]*a[(i+2)%3][(j+1)%3]
	}
	determinant := a[0][0]*cofactor(0, 0) + a[0][1]*cofactor(0, 1) + a[0][2]*cofactor(0, 2)
	for i := range 3 {
		for j := range 3 {
			b[i][j] = cofactor(j, i) / determinant
			b[i][3] -= b[i][j] * a[j][3]
		}
	}
	return b
}

// Grid is the voxels of an image, with x running fastest.
type Grid struct {
	Shape [3]int
	World Affine // from a voxel's index to millimetres
}

func (g Grid) voxels() int { return g.Shape[0] * g.Shape[1] * g.Shape[2] }

func (g Grid) centre() [3]float64 {
	return g.World.Apply([3]float64{float64(g.Shape[0]-1) / 2, float64(g.Shape[1]-1) / 2, float64(g.Shape[2]-1) / 2})
}

func (g Grid) spacing(axis int) float64 {
	return math.Hypot(math.Hypot(g.World[0][axis], g.World[1][axis]), g.World[2][axis])
}

// holds reports whether a point lies within the grid's voxels.
func (g *Grid) holds(p [3]float64) bool {
	for axis, x := range p {
		if !(x >= -0.5 && x <= float64(g.Shape[axis])-0.5) {
			return false
		}
	}
	return true
}

// InVoxels is a motion of the world as one of the grid's indices.
func (g Grid) InVoxels(motion Affine) Affine { return g.World.Inverse().After(motion).After(g.World) }

// Pose is three shifts in millimetres, and then three angles in radians. It takes a point p to
// Rz·Ry·Rx·(p − c) + c + shift, where c is the centre of a grid.
type Pose [6]float64

// Motion is the pose as a transform of the world.
func (g Grid) Motion(p Pose) Affine {
	sx, cx := math.Sincos(p[3])
	sy, cy := math.Sincos(p[4])
	sz, cz := math.Sincos(p[5])
	a := Affine{{cz * cy, cz*sy*sx - sz*cx, cz*sy*cx + sz*sx}, {sz * cy, sz*sy*sx + cz*cx, sz*sy*cx - cz*sx}, {-sy, cy * sx, cy * cx}}
	c := g.centre()
	for i, turned := range a.Apply(c) {
		a[i][3] = c[i] - turned + p[i]
	}
	return a
}

// Pose is the inverse of Motion.
func (g Grid) Pose(a Affine) Pose {
	c := g.centre()
	to := a.Apply(c)
	return Pose{to[0] - c[0], to[1] - c[1], to[2] - c[2], math.Atan2(a[2][1], a[2][2]), -math.Asin(a[2][0]), math.Atan2(a[1][0], a[0][0])}
}

// headRadius, in millimetres, turns an angle into a distance (Power et al., NeuroImage 59:2142, 2012).
const headRadius = 50

// Framewise is the framewise displacement from one pose to the next, in millimetres.
func (p Pose) Framewise(next Pose) (total float64) {
	for i := range 3 {
		total += math.Abs(next[i]-p[i]) + headRadius*math.Abs(next[3+i]-p[3+i])
	}
	return total
}

// Distance is about how far the points of a head lie apart in two poses, in millimetres.
func (p Pose) Distance(q Pose) float64 {
	squares := 0.0
	for i := range 3 {
		shift, arc := q[i]-p[i], headRadius*(q[3+i]-p[3+i])
		squares += shift*shift + arc*arc
	}
	return math.Sqrt(squares)
}

// Typical is the median of some poses, number by number.
func Typical(poses []Pose) (typical Pose) {
	values := make([]float64, len(poses))
	for i := range typical {
		for k, p := range poses {
			values[k] = p[i]
		}
		slices.Sort(values)
		typical[i] = (values[len(values)/2] + values[(len(values)-1)/2]) / 2
	}
	return typical
}
