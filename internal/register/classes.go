package register

import (
	"math"

	"github.com/vbimage/vbimage/internal/voxel"
)

// classCount is the number of classes of brightness in an anatomical image, besides the dark one. With it,
// grey matter, white matter and CSF each have about one of their own.
const classCount = 4

type shares [classCount]float32

// classes holds the share of each class in the cells of a grid. The signal of any other contrast is about
// a weighted sum of them, also where a voxel holds several tissues.
type classes struct {
	Grid
	cells   []shares
	toIndex Affine
}

// binned is the grid whose voxels are blocks of this one's.
func (g Grid) binned(millimetres float64) (coarse Grid, factor [3]int) {
	block := Identity
	for axis, n := range g.Shape {
		factor[axis] = max(1, min(int(math.Round(millimetres/g.spacing(axis))), n/2))
		coarse.Shape[axis] = n / factor[axis]
		block[axis][axis], block[axis][3] = float64(factor[axis]), float64(factor[axis]-1)/2
	}
	coarse.World = g.World.After(block)
	return coarse, factor
}

// bin averages what add gives for each voxel of a grid, in cells of about some millimetres.
func bin(g Grid, millimetres float64, add func(cell *shares, at int, weight float32)) *classes {
	coarse, factor := g.binned(millimetres)
	c := &classes{Grid: coarse, cells: make([]shares, coarse.voxels()), toIndex: coarse.World.Inverse()}
	weight := 1 / float32(factor[0]*factor[1]*factor[2])
	for z := range coarse.Shape[2] * factor[2] {
		for y := range coarse.Shape[1] * factor[1] {
			row, at := c.cells[(z/factor[2]*coarse.Shape[1]+y/factor[1])*coarse.Shape[0]:], (z*g.Shape[1]+y)*g.Shape[0]
			for x := range coarse.Shape[0] {
				for range factor[0] {
					add(&row[x], at, weight)
					at++
				}
			}
		}
	}
	return c
}

// classify shares each voxel between the two classes that are nearest to its brightness.
func classify(g Grid, image []float32, millimetres float64) *classes {
	const sampled = 50_000
	var sample []float32
	for at := 0; at < len(image); at += len(image)/sampled | 1 {
		if image[at] > 0 {
			sample = append(sample, image[at])
		}
	}
	air := voxel.Quantile(sample, 0.99) / 8
	for i := range sample {
		sample[i] -= air
	}
	scale := classCount / (air + voxel.Quantile(voxel.Inside(sample).Gather(sample), 0.95))
	return bin(g, millimetres, func(cell *shares, at int, weight float32) {
		switch x := image[at] * scale; {
		case x >= classCount:
			cell[classCount-1] += weight
		case x > 0:
			k := int(x)
			if cell[k] += weight * (x - float32(k)); k > 0 {
				cell[k-1] += weight * (float32(k+1) - x)
			}
		}
	})
}

func (c *classes) coarser(millimetres float64) *classes {
	return bin(c.Grid, millimetres, func(cell *shares, at int, weight float32) {
		for k, x := range c.cells[at] {
			cell[k] += weight * x
		}
	})
}

// blur adds a variance along an axis, in voxels squared, by passes of three weights.
func blur[T any](shape [3]int, values []T, axis int, variance float64, mix func(before, here, after *T, side float32) T) {
	const most = 0.5 // for one pass
	passes, stride := int(math.Ceil(variance/most)), []int{1, shape[0], shape[0] * shape[1]}[axis]
	previous := make([]T, stride)
	for range passes {
		side := float32(variance / float64(passes) / 2)
		for start := 0; start < len(values); start += stride * shape[axis] {
			copy(previous, values[start:])
			for i := range shape[axis] {
				here, next := values[start+i*stride:][:stride], values[start+min(i+1, shape[axis]-1)*stride:]
				for j := range here {
					previous[j], here[j] = here[j], mix(&previous[j], &here[j], &next[j], side)
				}
			}
		}
	}
}

func mixValues(before, here, after *float32, side float32) float32 {
	return *here + side*(*before+*after-2**here)
}

func mixShares(before, here, after *shares, side float32) (mixed shares) {
	for k, x := range here {
		mixed[k] = x + side*(before[k]+after[k]-2*x)
	}
	return mixed
}

// resemble blurs the cells until they are as soft as the voxels of a grid that has a further variance in mm²
// along each of its axes.
func (c *classes) resemble(g Grid, further [3]float64) {
	for axis := range 3 {
		size, variance := c.spacing(axis), 0.0
		for j, own := range further {
			var cosine float64
			for i := range 3 {
				cosine += c.World[i][axis] * g.World[i][j] / size / g.spacing(j)
			}
			variance += cosine * cosine * (own + g.spacing(j)*g.spacing(j)/12)
		}
		const already = 0.25 // cells squared, from their width and from interpolation
		blur(c.Shape, c.cells, axis, max(variance/(size*size)-already, 0), mixShares)
	}
}

// sample interpolates the shares at a place, and gives their slopes along the axes of the cells. Beyond the
// image all is dark.
func (c *classes) sample(p [3]float64, slopes *[3]shares) (value shares) {
	nx, plane := c.Shape[0], c.Shape[0]*c.Shape[1]
	if !(p[0] >= 0 && p[1] >= 0 && p[2] >= 0 && p[0] < float64(nx-1) && p[1] < float64(c.Shape[1]-1) && p[2] < float64(c.Shape[2]-1)) {
		*slopes = [3]shares{}
		return value
	}
	i, j, k := int(p[0]), int(p[1]), int(p[2])
	x, y, z := float32(p[0]-float64(i)), float32(p[1]-float64(j)), float32(p[2]-float64(k))
	at := k*plane + j*nx + i
	a, b, d, e := c.cells[at:at+2], c.cells[at+nx:at+nx+2], c.cells[at+plane:at+plane+2], c.cells[at+plane+nx:at+plane+nx+2]
	for n := range value {
		da, db, dd, de := a[1][n]-a[0][n], b[1][n]-b[0][n], d[1][n]-d[0][n], e[1][n]-e[0][n]
		va, vb, vd, ve := a[0][n]+x*da, b[0][n]+x*db, d[0][n]+x*dd, e[0][n]+x*de
		low, high := va+y*(vb-va), vd+y*(ve-vd)
		value[n] = low + z*(high-low)
		slopes[0][n] = (da+y*(db-da))*(1-z) + (dd+y*(de-dd))*z
		slopes[1][n], slopes[2][n] = (vb-va)*(1-z)+(ve-vd)*z, high-low
	}
	return value
}

// centroid is that of the head.
func (c *classes) centroid() [3]float64 {
	return centroid(c.Grid, func(at int) float32 {
		var sum float32
		for _, x := range c.cells[at][1:] {
			sum += x
		}
		return sum
	})
}

func centroid(g Grid, weight func(at int) float32) (p [3]float64) {
	total := 0.0
	for at := range g.voxels() {
		w := float64(weight(at))
		total += w
		for axis, i := range [3]int{at % g.Shape[0], at / g.Shape[0] % g.Shape[1], at / g.Shape[0] / g.Shape[1]} {
			p[axis] += w * float64(i)
		}
	}
	return g.World.Apply([3]float64{p[0] / total, p[1] / total, p[2] / total})
}
