// Package regions sums up a saved fit, or one map, in the regions of label images.
package regions

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/brain"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/pipeline/replay"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/stat/region"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Atlas is a label image, and perhaps a table of its regions' names.
type Atlas struct {
	Name          string // for a table of several; or empty
	Labels, Names string
	InTemplate    bool // the labels are in a template's space, and not in the subject's
}

// Table is what is wanted of a fit.
type Table struct {
	Atlases     []Atlas
	Tissue      string // the fit's map of the tissue to keep to, or empty
	OverRepeats bool   // the intervals are to come from fitting the series again
	Memory      *option.Option[int64]
	Pool        sched.Pool
}

// voxelBytes is the memory for each fitted voxel: its place, a mean and a variance, and their copies in float64.
const voxelBytes = 36

// budget adds what any atlas in a template's space takes to some bytes for each voxel of the maps, and some more.
func (t Table) budget(shape [3]int, perVoxel, more int64) (*pipeline.MemoryBudget, error) {
	const carried, perAtlasVoxel = 24, 12 // the transform, the labels and their checks; the atlas as read and as sorted
	for _, atlas := range t.Atlases {
		if atlas.InTemplate {
			grid, err := atlas.grid()
			if err != nil {
				return nil, err
			}
			perVoxel, more = perVoxel+carried, more+perAtlasVoxel*int64(grid.Voxels())
		}
	}
	return pipeline.NewBudgetFor(t.Memory, shape, "this table", perVoxel, more)
}

// Rows gives one for each atlas, region and map.
func (t Table) Rows(ctx context.Context, saved *result.Saved, log *journal.Journal) (all []region.Row, err error) {
	budget, err := t.budget(saved.Run.Shape, pipeline.GridBytes, voxelBytes*int64(saved.Run.Status.Masked()))
	if err != nil {
		return nil, err
	}
	budget.Enter()
	defer budget.Release()
	if err := saved.LoadLayout(ctx); err != nil {
		return nil, err
	}
	files := dataset.NewReader(ctx, log, saved.Grid)
	if anatomy := saved.Run.Anatomy; anatomy != nil {
		files.UseAnatomy(anatomy.Grid, anatomy.Transform)
		if _, ok := saved.File(result.AnatomyMap); ok {
			image, err := saved.ReadAt(ctx, result.AnatomyMap, voxel.All(saved.Grid.Voxels()))
			if err != nil {
				return nil, err
			}
			files.JudgeBy(image.Volumes[0])
		}
	}
	for _, atlas := range t.Atlases {
		var regions map[int]voxel.Index
		var place inTemplate
		if !atlas.InTemplate {
			regions, err = files.Labels("labels", atlas.Labels)
		} else if place, err = placeFit(ctx, saved); err == nil {
			regions, err = place.regions(ctx, t.Pool, log, atlas)
		}
		if err == nil && t.Tissue != "" {
			err = keepTo(ctx, saved, t.Tissue, regions)
		}
		if err != nil {
			return nil, err
		}
		rows, err := tabulate(ctx, saved, regions)
		if err == nil {
			err = atlas.name(files, log, regions, rows)
		}
		if err != nil {
			return nil, err
		}
		all = append(all, rows...)
	}
	if t.OverRepeats {
		if err := jackknife(ctx, saved, all, t.Pool, budget); err != nil && ctx.Err() == nil && !errors.Is(err, replay.ErrNoRepeats) {
			log.Warn("the intervals are too narrow, as the series cannot be fitted again: %s", fault.FirstLine(err))
		}
	}
	return all, context.Cause(ctx)
}

func keepTo(ctx context.Context, saved *result.Saved, tissue string, regions map[int]voxel.Index) error {
	if _, ok := saved.File(tissue); !ok {
		return fault.New("--tissue: %s has no map %s", saved.Dir, tissue).Hint("fit with --gm and --wm")
	}
	fraction, err := saved.ReadAt(ctx, tissue, voxel.All(saved.Grid.Voxels()))
	for label, voxels := range regions {
		if err == nil {
			regions[label] = slices.DeleteFunc(voxels, func(at int32) bool { return !(fraction.Volumes[0][at] > brain.Pure) })
		}
	}
	return err
}

// name completes the rows of an atlas, and warns if all are empty.
func (a Atlas) name(files dataset.Reader, log *journal.Journal, regions map[int]voxel.Index, rows []region.Row) error {
	names, err := a.names(files, log, regions)
	if err != nil {
		return err
	}
	for i, row := range rows {
		rows[i].Atlas, rows[i].Name = a.Name, names[row.Label]
	}
	if !slices.ContainsFunc(rows, func(row region.Row) bool { return row.Count > 0 }) {
		files.Mismatch(a.Labels, "the maps", "no voxel of any region has an estimate; check that it belongs to this scan")
	}
	return nil
}

// names reads any table of them. One table may serve many atlases, so a region that only it has gets no row.
func (a Atlas) names(files dataset.Reader, log *journal.Journal, regions map[int]voxel.Index) (map[int]string, error) {
	if a.Names == "" {
		return nil, nil
	}
	names, err := files.LabelNames("names", a.Names)
	if err != nil {
		return nil, err
	}
	unnamed := slices.DeleteFunc(slices.Sorted(maps.Keys(regions)), func(label int) bool { return names[label] != "" })
	if len(unnamed) > 0 {
		log.Warn("%s has no name for %d of the labels, the first being %d; check that it belongs to %s", a.Names, len(unnamed), unnamed[0], a.Labels)
	}
	absent := slices.DeleteFunc(slices.Collect(maps.Keys(names)), func(label int) bool { _, present := regions[label]; return present || label <= 0 })
	if len(absent) > 0 {
		first := slices.Min(absent)
		log.Note("%s names regions that are not in %s, and get no row: %d in all, the first being label %d (%.40s)", a.Names, a.Labels, len(absent), first, names[first])
	}
	return names, nil
}

// furtherMaps lists the saved maps that measure something but are no parameters, such as iAUC.
func furtherMaps(saved *result.Saved) (further []result.Parameter) {
	model, _ := catalog.Find(saved.Run.Model)
	for _, name := range model.Extras {
		if file, ok := saved.File(name); ok {
			if header, err := nifti.ReadHeader(saved.Path(file)); err != nil || header.Volumes == 1 { // Read says what is wrong
				further = append(further, result.Parameter{Name: name})
			}
		}
	}
	return further
}

// tabulate gives a row for each region and map, by rising label.
func tabulate(ctx context.Context, saved *result.Saved, regions map[int]voxel.Index) ([]region.Row, error) {
	// Each map is put back on the grid, where the regions' voxels are listed.
	read := func(name string, volume []float32) (unit string, err error) {
		m, err := saved.Read(ctx, name)
		if err == nil {
			saved.Index.Scatter(volume, m.Volumes[0])
		}
		return m.Unit, err
	}
	voxels, params := saved.Grid.Voxels(), slices.Concat(saved.Run.Parameters, furtherMaps(saved))
	status, mean, variance := make([]float32, voxels), make([]float32, voxels), make([]float32, voxels)
	if _, err := read("status", status); err != nil {
		return nil, err
	}
	model, _ := catalog.Find(saved.Run.Model)
	labels := slices.Sorted(maps.Keys(regions))
	rows := make([]region.Row, len(labels)*len(params))
	for j, p := range params {
		var err error
		estimated := j < len(saved.Run.Parameters)
		if !estimated {
			clear(variance)
			p.Unit, err = read(p.Name, mean)
		} else if _, err = read("mean_"+p.Name, mean); err == nil {
			_, err = read("var_"+p.Name, variance)
		}
		if err != nil {
			return nil, err
		}
		// Among candidate models, the winner may not have the parameter.
		optional := estimated && len(saved.Run.Choices) > 0 && !slices.Contains(model.Judgement.Amounts, p.Name)
		lacking := func(at int32) bool {
			return !vb.Status(status[at]).HasEstimate() || optional && mean[at] == 0 && variance[at] == 0
		}
		for i, label := range labels {
			kept := slices.DeleteFunc(slices.Clone(regions[label]), lacking)
			rows[i*len(params)+j] = summarise(label, p.Name, p.Unit, regions[label], kept, mean, variance)
		}
	}
	return rows, nil
}

// summarise makes the row of a region, of whose voxels some are kept.
func summarise(label int, name, unit string, voxels, kept voxel.Index, mean, variance []float32) region.Row {
	return region.Row{
		Label: label, Parameter: name, Unit: unit, Voxels: kept, Excluded: len(voxels) - len(kept),
		Summary: region.Summarise(kept.Gather(mean), kept.Gather(variance)),
	}
}

// jackknife replaces the rows' intervals by those over the repeats of the series.
func jackknife(ctx context.Context, saved *result.Saved, rows []region.Row, pool sched.Pool, budget *pipeline.MemoryBudget) error {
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
	err := replay.Jackknife(ctx, saved, wanted, pool, budget, func(index voxel.Index, fit *vb.Result) {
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
