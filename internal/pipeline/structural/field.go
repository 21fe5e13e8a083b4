package structural

import (
	"context"
	"math"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/register/warp"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
)

// itkSigns turn a displacement from NIfTI's axes to those of ITK, which run left, back and up, and back again.
var itkSigns = [3]float32{-1, -1, 1}

// Displacements is where a transform takes each voxel of a grid, as a displacement field in ITK's convention.
func Displacements(ctx context.Context, pool sched.Pool, name string, grid nifti.Grid, t warp.Transform) (result.Map, error) {
	const steps = 128 // in a millimetre; finer ones would only make the file larger and slower to write
	m, space := result.Map{Name: name, Unit: "mm", Series: true, Intent: nifti.Vector, Shared: true}, grid.Space()
	for range 3 {
		m.Volumes = append(m.Volumes, make([]float32, grid.Voxels()))
	}
	return m, warp.EachPoint(ctx, pool, space, displacement{t}, func(at int, shift [3]float64) {
		for axis, x := range shift {
			m.Volumes[axis][at] = itkSigns[axis] * float32(math.RoundToEven(steps*x)/steps)
		}
	})
}

// displacement gives how far a transform moves a point.
type displacement struct{ warp.Transform }

func (d displacement) Apply(p [3]float64) [3]float64 {
	q := d.Transform.Apply(p)
	return [3]float64{q[0] - p[0], q[1] - p[1], q[2] - p[2]}
}

// FieldOf is the transform that Displacements has sampled.
func FieldOf(grid nifti.Grid, m result.Map) warp.Transform {
	shifts := make([][3]float32, grid.Voxels())
	for axis, volume := range m.Volumes {
		enter(shifts, axis, volume)
	}
	return warp.NewField(grid.Space(), shifts)
}

func enter(shifts [][3]float32, axis int, volume []float32) {
	for at, x := range volume {
		shifts[at][axis] = itkSigns[axis] * x
	}
}

// ReadField reads a displacement field of a result. It moves the points of its own grid.
func ReadField(ctx context.Context, saved *result.Saved, name string) (warp.Transform, error) {
	var shifts [][3]float32
	grid, err := saved.EachVolume(ctx, name, func(axis int, volume []float32) {
		if axis == 0 {
			shifts = make([][3]float32, len(volume))
		}
		enter(shifts, axis%3, volume)
	})
	if err != nil {
		return nil, err
	}
	return warp.NewField(grid.Space(), shifts), nil
}

// ToTemplate takes a point of a result's maps to its template.
func ToTemplate(ctx context.Context, saved *result.Saved) (warp.Transform, error) {
	if saved.Run.Template == nil {
		return nil, fault.New("the result in %s was not registered to a template", saved.Dir).Hint("run it again with --template")
	}
	return ReadField(ctx, saved, result.FromTemplate)
}
