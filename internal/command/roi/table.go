package roi

import (
	"context"
	"maps"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/pipeline/replay"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/stat/region"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// tabulate gives a row for each region and parameter, by rising label.
func tabulate(ctx context.Context, saved *result.Saved, regions map[int]voxel.Index) ([]region.Row, error) {
	// Each map is put back on the grid, where the regions' voxels are listed.
	read := func(name string, volume []float32) error {
		m, err := saved.Read(ctx, name)
		if err == nil {
			saved.Index.Scatter(volume, m.Volumes[0])
		}
		return err
	}
	voxels, params := saved.Grid.Voxels(), saved.Run.Parameters
	status, mean, variance := make([]float32, voxels), make([]float32, voxels), make([]float32, voxels)
	if err := read("status", status); err != nil {
		return nil, err
	}
	lacking := func(at int32) bool {
		// Among candidate models, the winner may not have the parameter.
		return !vb.Status(status[at]).HasEstimate() || len(saved.Run.Choices) > 0 && mean[at] == 0 && variance[at] == 0
	}
	labels := slices.Sorted(maps.Keys(regions))
	rows := make([]region.Row, len(labels)*len(params))
	for j, p := range params {
		if err := fault.First(read("mean_"+p.Name, mean), read("var_"+p.Name, variance)); err != nil {
			return nil, err
		}
		for i, label := range labels {
			kept := slices.DeleteFunc(slices.Clone(regions[label]), lacking)
			rows[i*len(params)+j] = region.Row{
				Label: label, Parameter: p.Name, Unit: p.Unit, Voxels: kept, Excluded: len(regions[label]) - len(kept),
				Summary: region.Summarise(kept.Gather(mean), kept.Gather(variance)),
			}
		}
	}
	return rows, nil
}

// jackknife replaces the rows' intervals by those over the repeats of the series.
func jackknife(ctx context.Context, saved *result.Saved, rows []region.Row, pool sched.Pool, room *pipeline.Room) error {
	volume := make([]float32, saved.Grid.Voxels())
	for _, row := range rows {
		for _, at := range row.Voxels {
			volume[at] = 1
		}
	}
	wanted, leftOut := voxel.Inside(volume), make([][]float64, len(rows))
	if len(wanted) == 0 {
		return nil
	}
	err := replay.Jackknife(ctx, saved, wanted, pool, room, func(index voxel.Index, fit *vb.Result) {
		for _, e := range slices.Concat(fit.Params, fit.Derived) {
			for v, at := range index {
				if volume[at] = e.Mean[v]; !fit.Status[v].HasEstimate() {
					volume[at] = float32(math.NaN())
				}
			}
			for i, row := range rows {
				if row.Parameter == e.Name {
					leftOut[i] = append(leftOut[i], meanOf(row.Voxels.Gather(volume)))
				}
			}
		}
	})
	for i := 0; i < len(rows) && err == nil; i++ {
		rows[i].OverRepeats(leftOut[i])
	}
	return err
}

// meanOf leaves out NaN.
func meanOf(values []float32) float64 {
	sum, count := 0.0, 0.0
	for _, x := range values {
		if !math.IsNaN(float64(x)) {
			sum, count = sum+float64(x), count+1
		}
	}
	return sum / count
}
