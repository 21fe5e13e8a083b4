package pipeline

import (
	"context"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/pipeline/structural"
	"github.com/vbimage/vbimage/internal/register/warp"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// writeTemplate writes the displacement fields, and unless the run is a shard the maps that are wanted in the template.
func (p *Pipeline) writeTemplate(ctx context.Context, pool sched.Pool) error {
	a := p.Plan.Anatomy
	if !a.HasTemplate() {
		return nil
	}
	if err := p.folder.WriteMaps(ctx, pool, p.whole().Layout, []result.Map{*a.FromTemplate}); err != nil || a.ToTemplate == nil {
		return err
	}
	grid := p.Record.Template.Grid
	if err := p.folder.WriteMaps(ctx, pool, result.Layout{Grid: grid}, []result.Map{*a.ToTemplate}); err != nil || p.Record.Shard != nil {
		return err
	}
	toMaps := structural.FieldOf(grid, *a.ToTemplate) // as a merge would read it
	a.ToTemplate = nil
	return p.whole().WriteInTemplate(ctx, pool, p.folder, &p.Record, toMaps)
}

// WriteInTemplate writes each mean_ and var_ map on the grid of the template, and a mask of where they have values.
// It interpolates linearly among the voxels that have an estimate, so that nothing fades at their edge.
// The transform takes a point of the template to the maps.
func (w Whole) WriteInTemplate(ctx context.Context, pool sched.Pool, folder *result.Folder, run *result.Run, toMaps warp.Transform) error {
	data, layout := w.Grid.Space(), result.Layout{Grid: run.Template.Grid}
	toVoxels, space := warp.Chain{toMaps, data.World.Inverse()}, layout.Grid.Space()
	estimated, err := w.spread("status")
	covered := make([]float32, space.Voxels())
	if err := fault.First(err, warp.EachPoint(ctx, pool, space, toVoxels, func(at int, p [3]float64) {
		if estimated != nil && !math.IsNaN(data.Interpolate(estimated, p)) {
			covered[at] = 1
		}
	})); err != nil {
		return err
	}
	layout.Index = voxel.Inside(covered)
	points := make([][3]float64, len(layout.Index))
	for v, at := range layout.Index {
		points[v] = toVoxels.Apply(space.World.Apply(space.Point(int(at))))
	}
	for _, p := range run.Parameters {
		maps := []result.Map{result.Volume("mean_"+p.Name, p.Unit, nil), result.Volume("var_"+p.Name, Squared(p.Unit), nil)}
		for i, interpolate := range []func([]float32, [3]float64) float64{data.Interpolate, varianceOfInterpolation(data)} {
			volume, err := w.spread(maps[i].Name)
			if err != nil {
				return err
			}
			values := make([]float32, len(points))
			for v, point := range points {
				values[v] = float32(interpolate(volume, point))
			}
			maps[i].Name, maps[i].Volumes[0] = result.InTemplate+maps[i].Name, finite(values)
		}
		if err := folder.WriteMaps(ctx, pool, layout, maps); err != nil {
			return err
		}
	}
	return folder.WriteMaps(ctx, pool, layout, []result.Map{result.Labels(result.InTemplate+"mask", slices.Repeat([]float32{1}, len(points)))})
}

// varianceOfInterpolation gives the variance of what Interpolate makes of independent voxels, from their variances.
// Between voxels it is about a third of theirs, and to interpolate those would make a group's tests too cautious.
func varianceOfInterpolation(g image.Grid) func(variances []float32, point [3]float64) float64 {
	return func(variances []float32, point [3]float64) float64 {
		first, steps, shares := g.Cell(point)
		var sum, total float64
		for corner := range 8 {
			at, weight := first, 1.0
			for axis, share := range shares {
				if corner>>axis&1 == 0 {
					weight *= float64(1 - share)
				} else {
					at, weight = at+steps[axis], weight*float64(share)
				}
			}
			if variance := float64(variances[at]); !math.IsNaN(variance) {
				sum, total = sum+weight*weight*variance, total+weight
			}
		}
		return sum / (total * total)
	}
}
