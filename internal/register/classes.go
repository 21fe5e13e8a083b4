package register

import (
	"math"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/voxel"
)

// classCount is the number of classes of brightness in an anatomical image, besides the dark one. With it,
// grey matter, white matter and CSF each have about one of their own.
const classCount = 4

type fractions [classCount]float32

// classes holds the fraction of each class in the cells of a grid. The signal of any other contrast is about
// a weighted sum of them, also where a voxel holds several tissues.
type classes struct {
	image.Grid
	cells   []float32 // the fractions of each, side by side
	toIndex image.Affine
}

func (c *classes) cell(at int) *fractions { return (*fractions)(c.cells[classCount*at:]) }

// bin averages what add gives for each voxel of a grid, in cells of about some millimetres.
func bin(g image.Grid, millimetres float64, add func(cell *fractions, at int, weight float32)) *classes {
	var factor [3]int
	for axis, n := range g.Shape {
		factor[axis] = max(1, min(int(math.Round(millimetres/g.World.Step(axis))), n/2))
	}
	coarse := g.Binned(factor)
	c := &classes{Grid: coarse, cells: make([]float32, classCount*coarse.Voxels()), toIndex: coarse.World.Inverse()}
	weight := 1 / float32(factor[0]*factor[1]*factor[2])
	for z := range coarse.Shape[2] * factor[2] {
		for y := range coarse.Shape[1] * factor[1] {
			row, at := (z/factor[2]*coarse.Shape[1]+y/factor[1])*coarse.Shape[0], (z*g.Shape[1]+y)*g.Shape[0]
			for x := range coarse.Shape[0] {
				cell := c.cell(row + x)
				for range factor[0] {
					add(cell, at, weight)
					at++
				}
			}
		}
	}
	return c
}

// classify shares each voxel between the two classes that are nearest to its brightness.
func classify(g image.Grid, volume []float32, millimetres float64) *classes {
	const sampled = 50_000
	var sample []float32
	for at := 0; at < len(volume); at += len(volume)/sampled | 1 {
		if volume[at] > 0 {
			sample = append(sample, volume[at])
		}
	}
	air := voxel.Quantile(sample, 0.99) / 8
	for i := range sample {
		sample[i] -= air
	}
	scale := classCount / (air + voxel.PositiveQuantile(sample, 0.95))
	return bin(g, millimetres, func(cell *fractions, at int, weight float32) {
		switch x := volume[at] * scale; {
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
	return bin(c.Grid, millimetres, func(cell *fractions, at int, weight float32) {
		for k, x := range c.cell(at) {
			cell[k] += weight * x
		}
	})
}

// matchResolution blurs the cells until they are as soft as the voxels of a grid that has a further variance in mm²
// along each of its axes.
func (c *classes) matchResolution(g image.Grid, further [3]float64) {
	for axis := range 3 {
		size, variance := c.World.Step(axis), 0.0
		for j, own := range further {
			var cosine float64
			for i := range 3 {
				cosine += c.World[i][axis] * g.World[i][j] / size / g.World.Step(j)
			}
			variance += cosine * cosine * (own + g.World.Step(j)*g.World.Step(j)/12)
		}
		const already = 0.25 // cells squared, from their width and from interpolation
		c.Diffuse(c.cells, axis, max(variance/(size*size)-already, 0))
	}
}

// sample interpolates the fractions at a place, and gives their slopes along the axes of the cells. Beyond the
// image all is dark.
func (c *classes) sample(p [3]float64, slopes *[3]fractions) (value fractions) {
	nx, plane := c.Shape[0], c.Shape[0]*c.Shape[1]
	if !(p[0] >= 0 && p[1] >= 0 && p[2] >= 0 && p[0] < float64(nx-1) && p[1] < float64(c.Shape[1]-1) && p[2] < float64(c.Shape[2]-1)) {
		*slopes = [3]fractions{}
		return value
	}
	i, j, k := int(p[0]), int(p[1]), int(p[2])
	x, y, z := float32(p[0]-float64(i)), float32(p[1]-float64(j)), float32(p[2]-float64(k))
	at := k*plane + j*nx + i
	pair := func(at int) *[2 * classCount]float32 { return (*[2 * classCount]float32)(c.cells[classCount*at:]) }
	a, b, d, e := pair(at), pair(at+nx), pair(at+plane), pair(at+plane+nx)
	for n := range value {
		da, db, dd, de := a[classCount+n]-a[n], b[classCount+n]-b[n], d[classCount+n]-d[n], e[classCount+n]-e[n]
		va, vb, vd, ve := a[n]+x*da, b[n]+x*db, d[n]+x*dd, e[n]+x*de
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
		for _, x := range c.cell(at)[1:] {
			sum += x
		}
		return sum
	})
}

func centroid(g image.Grid, weight func(at int) float32) (p [3]float64) {
	total := 0.0
	for at := range g.Voxels() {
		w := float64(weight(at))
		total += w
		for axis, i := range g.Point(at) {
			p[axis] += w * i
		}
	}
	return g.World.Apply([3]float64{p[0] / total, p[1] / total, p[2] / total})
}
