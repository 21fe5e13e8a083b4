package image

import "math"

// Affine takes a point to another: three rows of a matrix, each with its shift.
type Affine [3][4]float64

// Identity leaves every point where it is.
var Identity = Affine{{1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 1, 0}}

// Apply moves a point.
func (a Affine) Apply(p [3]float64) [3]float64 {
	x, y, z := a.Move(p[0], p[1], p[2])
	return [3]float64{x, y, z}
}

// Move is Apply for an inner loop, where arrays would go through memory.
func (a *Affine) Move(x, y, z float64) (float64, float64, float64) {
	return a[0][0]*x + a[0][1]*y + a[0][2]*z + a[0][3], a[1][0]*x + a[1][1]*y + a[1][2]*z + a[1][3], a[2][0]*x + a[2][1]*y + a[2][2]*z + a[2][3]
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
	determinant := a.Determinant()
	for i := range 3 {
		for j := range 3 {
			b[i][j] = a.cofactor(j, i) / determinant
			b[i][3] -= b[i][j] * a[j][3]
		}
	}
	return b
}

// Determinant is the factor by which a changes volumes. It is negative if a mirrors.
func (a Affine) Determinant() float64 {
	return a[0][0]*a.cofactor(0, 0) + a[0][1]*a.cofactor(0, 1) + a[0][2]*a.cofactor(0, 2)
}

func (a *Affine) cofactor(i, j int) float64 {
	return a[(i+1)%3][(j+1)%3]*a[(i+2)%3][(j+2)%3] - a[(i+1)%3][(j+2)%3]*a[(i+2)%3][(j+1)%3]
}

// Step is the length that a gives to a unit step along an axis.
func (a Affine) Step(axis int) float64 {
	return math.Hypot(math.Hypot(a[0][axis], a[1][axis]), a[2][axis])
}

// Scaled is the same transform of a world whose lengths are multiplied by a factor.
func (a Affine) Scaled(factor float64) Affine {
	for i := range a {
		a[i][3] *= factor
	}
	return a
}
