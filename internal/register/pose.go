// Package register finds the rigid motion between images, and resamples them. It knows no file.
package register

import (
	"math"

	"github.com/vbimage/vbimage/internal/image"
)

// Pose is three shifts in millimetres, and then three angles in radians. It takes a point p to
// Rz·Ry·Rx·(p − c) + c + shift, where c is the centre of a grid.
type Pose [6]float64

// Motion is the pose as a transform of the world.
func (p Pose) Motion(g image.Grid) image.Affine {
	sx, cx := math.Sincos(p[3])
	sy, cy := math.Sincos(p[4])
	sz, cz := math.Sincos(p[5])
	a := image.Affine{{cz * cy, cz*sy*sx - sz*cx, cz*sy*cx + sz*sx}, {sz * cy, sz*sy*sx + cz*cx, sz*sy*cx - cz*sx}, {-sy, cy * sx, cy * cx}}
	c := g.Centre()
	for i, turned := range a.Apply(c) {
		a[i][3] = c[i] - turned + p[i]
	}
	return a
}

// PoseOf is the inverse of Motion.
func PoseOf(g image.Grid, a image.Affine) Pose {
	c := g.Centre()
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

// MedianPose is the median of some poses, number by number.
func MedianPose(poses []Pose) (typical Pose) {
	values := make([]float64, len(poses))
	for i := range typical {
		for k, p := range poses {
			values[k] = p[i]
		}
		typical[i] = image.Median(values)
	}
	return typical
}
