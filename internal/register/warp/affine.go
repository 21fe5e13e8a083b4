package warp

import (
	"context"
	"math"

	"github.com/vbimage/vbimage/internal/image"
)

// moments gives the centre of an image's mass in millimetres, and the mass.
func moments(v image.Volume) (centre [3]float64, mass float64) {
	for at, x := range v.Values {
		if x > 0 {
			p := v.Point(at)
			centre, mass = [3]float64{centre[0] + float64(x)*p[0], centre[1] + float64(x)*p[1], centre[2] + float64(x)*p[2]}, mass+float64(x)
		}
	}
	return v.World.Apply([3]float64{centre[0] / mass, centre[1] / mass, centre[2] / mass}), v.Millilitres(mass)
}

// affineStarts put the centres together at equal volumes. Heads differ most in their nod, so that is searched more widely than turning and tilting.
func affineStarts(fixed, moving image.Volume) (starts []image.Affine) {
	from, fixedMass := moments(fixed)
	to, movingMass := moments(moving)
	scale := math.Cbrt(movingMass / fixedMass)
	for axis, angles := range [3][]float64{{0, -20, 20, -45, 45}, {-30, 30}, {-35, 35}} {
		for _, degrees := range angles {
			var a image.Affine
			sin, cos := math.Sincos(degrees * math.Pi / 180)
			i, j := (axis+1)%3, (axis+2)%3
			a[axis][axis], a[i][i], a[i][j], a[j][i], a[j][j] = scale, scale*cos, -scale*sin, scale*sin, scale*cos
			for k, x := range a.Apply(from) {
				a[k][3] = to[k] - x
			}
			starts = append(starts, a)
		}
	}
	return starts
}

// refineAffine improves a transform from the fixed world to the moving one, and gives its cost.
func (m *match) refineAffine(ctx context.Context, start image.Affine, evaluations int) (image.Affine, float64, error) {
	const radius = 40 // millimetres. The matrix is varied by its effect there, so that all twelve numbers have one scale
	first := m.moving.World.Inverse().After(start).After(m.grid.World)
	var centre [3]float32
	for axis, n := range m.grid.Shape {
		centre[axis] = float32(n-1) / 2
	}
	unit := m.grid.Spacing[0] / radius
	with := func(x []float64) image.Affine {
		a := first
		for i := range a {
			a[i][3] += x[4*i+3]
			for j, middle := range centre {
				a[i][j], a[i][3] = a[i][j]+unit*x[4*i+j], a[i][3]-unit*x[4*i+j]*float64(middle)
			}
		}
		return a
	}
	x := make([]float64, 12)
	cost, err := minimise(ctx, x, evaluations, func(x, gradient []float64) (total float64) {
		a := with(x)
		clear(gradient)
		for node, p := range m.points {
			x, y, z := a.Move(float64(p[0]), float64(p[1]), float64(p[2]))
			cost, fx, fy, fz := m.cost(node, x, y, z)
			total += float64(cost)
			for i, f := range [3]float32{fx, fy, fz} {
				gradient[4*i+3] += float64(f)
				for j, middle := range centre {
					gradient[4*i+j] += unit * float64(f*(p[j]-middle))
				}
			}
		}
		return total
	})
	return m.moving.World.After(with(x)).After(m.grid.World.Inverse()), cost, err
}
