// Package warp registers one brain with another, by an affine transform and then a smooth, invertible warp.
// Its transforms compose, so that an image is resampled once. It knows no file.
package warp

import (
	"context"
	"math"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/sched"
)

// Transform takes a point of one world to another, in millimetres. An image.Affine is one.
type Transform interface {
	Apply(point [3]float64) [3]float64
}

// Chain is several transforms, which a point goes through in order.
type Chain []Transform

// Apply moves a point.
func (c Chain) Apply(p [3]float64) [3]float64 {
	for _, t := range c {
		p = t.Apply(p)
	}
	return p
}

// Field is a transform that moves each point by a displacement. That is linear between the voxels of a grid,
// and beyond the grid is that of its edge.
type Field struct {
	grid     image.Grid
	toVoxels image.Affine
	shifts   [][3]float32
}

// NewField takes the displacement of each voxel, in millimetres along the axes of the world.
func NewField(grid image.Grid, shifts [][3]float32) *Field {
	return &Field{grid, grid.World.Inverse(), shifts}
}

// Apply moves a point.
func (f *Field) Apply(p [3]float64) [3]float64 {
	x, y, z := f.toVoxels.Move(p[0], p[1], p[2])
	nx, ny := f.grid.Shape[0], f.grid.Shape[1]
	i, di, u := image.Along(x, nx)
	j, dj, s := image.Along(y, ny)
	k, dk, t := image.Along(z, f.grid.Shape[2])
	shifts := f.shifts[i+nx*(j+ny*k):]
	var sx, sy, sz float32
	add := func(row int, weight float32) {
		a, b, first, second := &shifts[row], &shifts[row+di], weight*(1-u), weight*u
		sx, sy, sz = sx+first*a[0]+second*b[0], sy+first*a[1]+second*b[1], sz+first*a[2]+second*b[2]
	}
	dj, dk = dj*nx, dk*nx*ny
	add(0, (1-t)*(1-s))
	add(dj, (1-t)*s)
	add(dk, t*(1-s))
	add(dj+dk, t*s)
	return [3]float64{p[0] + float64(sx), p[1] + float64(sy), p[2] + float64(sz)}
}

// inverse solves for the point that the field takes to each voxel of its grid.
func (f *Field) inverse(ctx context.Context, pool sched.Pool) (*Field, error) {
	const tolerance, mostSteps = 0.01, 100 // millimetres
	shifts := make([][3]float32, len(f.shifts))
	return NewField(f.grid, shifts), EachPoint(ctx, pool, f.grid, image.Identity, func(at int, target [3]float64) {
		p, share, last := target, 1.0, math.Inf(1)
		for range mostSteps {
			q := f.Apply(p)
			miss := [3]float64{target[0] - q[0], target[1] - q[1], target[2] - q[2]}
			size := miss[0]*miss[0] + miss[1]*miss[1] + miss[2]*miss[2]
			if size < tolerance*tolerance {
				break
			}
			if size > 0.8*last { // where the field stretches, a full step overshoots
				share = max(share/2, 0.25)
			}
			p, last = [3]float64{p[0] + share*miss[0], p[1] + share*miss[1], p[2] + share*miss[2]}, size
		}
		shifts[at] = [3]float32{float32(p[0] - target[0]), float32(p[1] - target[1]), float32(p[2] - target[2])}
	})
}

// EachPoint shows where a transform takes each voxel of a grid. Several threads visit at once.
func EachPoint(ctx context.Context, pool sched.Pool, grid image.Grid, t Transform, visit func(at int, point [3]float64)) error {
	return pool.Each(ctx, "", grid.Shape[2], func(z int) error {
		at := z * grid.Stride(2)
		for y := range grid.Shape[1] {
			for x := range grid.Shape[0] {
				visit(at, t.Apply(grid.World.Apply([3]float64{float64(x), float64(y), float64(z)})))
				at++
			}
		}
		return nil
	})
}

// Resample gives each voxel of a grid the value that a volume has where a transform takes that voxel.
// It is linear, and carries the volume's edges outwards.
func Resample(ctx context.Context, pool sched.Pool, v image.Volume, grid image.Grid, t Transform) (image.Volume, error) {
	moved, toVoxels := image.Volume{Grid: grid, Values: make([]float32, grid.Voxels())}, v.World.Inverse()
	return moved, EachPoint(ctx, pool, grid, t, func(at int, p [3]float64) { moved.Values[at] = v.At(toVoxels.Apply(p)) })
}
