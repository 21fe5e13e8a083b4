package register

import (
	"math"

	"github.com/vbimage/vbimage/internal/image"
)

// level is an image at one resolution, with its outer voxels repeated so that a spline needs no tests.
type level struct {
	image.Grid
	factor     [3]int // voxels of the image to one of these
	row, slice int    // strides
	values     []float32
}

// margin is the reach of a cubic spline.
const margin = 2

func newLevel(g image.Grid, factor [3]int) *level {
	l := &level{Grid: g.Binned(factor), factor: factor}
	l.row = l.Shape[0] + 2*margin
	l.slice = l.row * (l.Shape[1] + 2*margin)
	l.values = make([]float32, l.slice*(l.Shape[2]+2*margin))
	return l
}

func (l *level) at(x, y, z int) int { return x + margin + (y+margin)*l.row + (z+margin)*l.slice }

// fill sums an image of some shape into the level. What is not finite counts as 0.
func (l *level) fill(shape [3]int, volume []float32) {
	clear(l.values)
	nx, ny, nz, fx := l.Shape[0], l.Shape[1], l.Shape[2], l.factor[0]
	for z := range nz * l.factor[2] {
		for y := range ny * l.factor[1] {
			from, to := volume[(z*shape[1]+y)*shape[0]:], l.values[l.at(0, y/l.factor[1], z/l.factor[2]):][:nx]
			for k := range fx {
				for x := range to {
					if value := from[x*fx+k]; value-value == 0 {
						to[x] += value
					}
				}
			}
		}
	}
	for z := range nz {
		for y := range ny {
			line := l.values[l.at(-margin, y, z):][:l.row]
			for k := range margin {
				line[k], line[l.row-1-k] = line[margin], line[l.row-1-margin]
			}
		}
		repeatEnds(l.values[l.at(-margin, -margin, z):][:l.slice], l.row)
	}
	repeatEnds(l.values, l.slice)
}

// repeatEnds fills the margins of some runs of values from the runs next to them.
func repeatEnds(values []float32, run int) {
	for k := range margin {
		copy(values[k*run:][:run], values[margin*run:])
		copy(values[len(values)-(k+1)*run:], values[len(values)-(margin+1)*run:][:run])
	}
}

// cubic gives six times the weights of the B-spline at a fraction of the way from the second point to the third.
func cubic(f float32) (a, b, c, d float32) {
	g := 1 - f
	a, d = g*g*g, f*f*f
	b = 4 - 6*f*f + 3*d
	return a, b, 6 - a - b - d, d
}

// smooth is a multiple of the image's mean about a point, weighed by a cubic B-spline. Unlike an
// interpolation, that blurs nearly alike on and between the voxels, and so favours neither.
func (l *level) smooth(x, y, z float32) (sum float32) {
	x, y, z = x+margin, y+margin, z+margin
	i, j, k := int(x), int(y), int(z)
	x0, x1, x2, x3 := cubic(x - float32(i))
	y0, y1, y2, y3 := cubic(y - float32(j))
	z0, z1, z2, z3 := cubic(z - float32(k))
	at, row := i-1+(j-1)*l.row+(k-1)*l.slice, l.row
	for _, weight := range [4]float32{z0, z1, z2, z3} {
		a, b, c, d := (*[4]float32)(l.values[at:]), (*[4]float32)(l.values[at+row:]), (*[4]float32)(l.values[at+2*row:]), (*[4]float32)(l.values[at+3*row:])
		sum += weight * (y0*(x0*a[0]+x1*a[1]+x2*a[2]+x3*a[3]) + y1*(x0*b[0]+x1*b[1]+x2*b[2]+x3*b[3]) +
			y2*(x0*c[0]+x1*c[1]+x2*c[2]+x3*c[3]) + y3*(x0*d[0]+x1*d[1]+x2*d[2]+x3*d[3]))
		at += l.slice
	}
	return sum
}

// pyramid gives the factors of the levels, from the coarsest to the finest.
func pyramid(g image.Grid) (factors [][3]int) {
	for _, want := range []struct {
		millimetres float64
		fewest      int // voxels along an axis
	}{{14, 12}, {7, 12}, {2.5, 48}} {
		var factor [3]int
		for axis, n := range g.Shape {
			factor[axis] = max(1, int(min(math.Round(want.millimetres/g.World.Step(axis)), float64(n/want.fewest))))
		}
		if len(factors) == 0 || factor != factors[len(factors)-1] {
			factors = append(factors, factor)
		}
	}
	return factors
}
