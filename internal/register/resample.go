package register

import (
	"math"

	"github.com/vbimage/vbimage/internal/image"
)

// Resampler moves volumes of one grid by cubic splines. It is the memory of one thread.
type Resampler struct {
	grid         image.Grid
	line, spline []float32
}

// NewResampler allocates one.
func NewResampler(g image.Grid) *Resampler {
	longest := max(g.Shape[0], g.Shape[1], g.Shape[2])
	return &Resampler{grid: g, line: make([]float32, longest), spline: make([]float32, longest+2*margin)}
}

// Resample gives each voxel the value that the volume has where a motion takes it. A voxel that is taken
// outside the volume, or next to a value that is not finite, becomes NaN.
//
// A small rotation is the product of three shears, so the spline is applied along one axis at a time.
// That takes 12 terms for each voxel in place of 64.
func (r *Resampler) Resample(volume []float32, motion image.Affine) {
	whole := r.grid.InVoxels(motion)
	var shears [3][4]float64
	rest := whole
	for axis := range 3 {
		shear := image.Identity
		shear[axis], shears[axis] = rest[axis], rest[axis]
		rest = rest.After(shear.Inverse())
	}
	for axis := 2; axis >= 0; axis-- {
		if r.grid.Shape[axis] > 1 {
			r.shear(volume, axis, shears[axis])
		}
	}
	r.blankUnseen(volume, whole)
}

// shear resamples each line along an axis. The row gives the place along it that a voxel is taken from.
func (r *Resampler) shear(volume []float32, axis int, row [4]float64) {
	shape := r.grid.Shape
	strides, inner, outer := [3]int{1, shape[0], shape[0] * shape[1]}, min((axis+1)%3, (axis+2)%3), max((axis+1)%3, (axis+2)%3)
	line, stride, last := r.line[:shape[axis]], strides[axis], float32(shape[axis]-1)
	for k := range shape[outer] {
		for j := range shape[inner] {
			values := volume[j*strides[inner]+k*strides[outer]:]
			for i := range line {
				line[i] = values[i*stride]
			}
			plain := r.fitSpline(line)
			first, pace := float32(row[inner]*float64(j)+row[outer]*float64(k)+row[3]), float32(row[axis])
			for i := range line {
				x := first + pace*float32(i) + margin
				if x < margin-0.5 {
					x = margin - 0.5
				} else if x > last+margin+0.5 {
					x = last + margin + 0.5
				}
				at := int(x)
				a, b, c, d := cubic(x - float32(at))
				taps := (*[4]float32)(r.spline[at-1:])
				value := a*taps[0] + b*taps[1] + c*taps[2] + d*taps[3]
				if !plain {
					value = keepGaps(value, line[max(at-margin, 0)], line[min(at-margin+1, len(line)-1)])
				}
				values[i*stride] = value
			}
		}
	}
}

// keepGaps stops a spline from ringing into a background of zeros, or bridging what is not finite.
func keepGaps(value, before, after float32) float32 {
	if before == 0 && after == 0 {
		return 0
	}
	return value + (before - before) + (after - after)
}

// fitSpline finds a sixth of the B-spline's coefficients for a line that is mirrored at its outer edges
// (Unser, IEEE Signal Process. Mag. 16:22, 1999). It reports whether the line is free of gaps.
func (r *Resampler) fitSpline(line []float32) (plain bool) {
	const pole = -0.2679491924311227 // √3 − 2
	n := len(line)
	c := r.spline[margin:][:n]
	plain = true
	var known float32
	for i := n - 1; i >= 0; i-- { // a gap takes the value next to it
		if x := line[i]; x-x == 0 {
			plain, known = plain && x != 0, x
		} else {
			plain = false
		}
		c[i] = known
	}
	for i := 1; !plain && i < n; i++ {
		if line[i]-line[i] != 0 {
			c[i] = c[i-1]
		}
	}
	const horizon = 12 // the pole's power is then lost in float32
	var sum float32
	for i := horizon - 1; i >= 0; i-- {
		at := i
		if i >= n {
			at = min(i%(2*n), 2*n-1-i%(2*n))
		}
		sum = c[at] + pole*sum
	}
	for i := range c {
		sum = c[i] + pole*sum
		c[i] = sum
	}
	sum *= pole / (pole - 1)
	c[n-1] = sum
	for i := n - 2; i >= 0; i-- {
		sum = pole * (sum - c[i])
		c[i] = sum
	}
	for k := range margin {
		r.spline[margin-1-k], r.spline[margin+n+k] = c[k], c[n-1-k]
	}
	return plain
}

func (r *Resampler) blankUnseen(volume []float32, toIndex image.Affine) {
	shape := r.grid.Shape
	blank := func(x *float32) {
		if *x != 0 { // a background of zeros goes on beyond the image
			*x = float32(math.NaN())
		}
	}
	for z := range shape[2] {
		for y := range shape[1] {
			line := volume[(z*shape[1]+y)*shape[0]:][:shape[0]]
			seen := func(x int) bool {
				return r.grid.Contains(toIndex.Apply([3]float64{float64(x), float64(y), float64(z)}))
			}
			lo, hi := 0, len(line)-1
			for ; lo <= hi && !seen(lo); lo++ {
				blank(&line[lo])
			}
			for ; hi > lo && !seen(hi); hi-- {
				blank(&line[hi])
			}
		}
	}
}
