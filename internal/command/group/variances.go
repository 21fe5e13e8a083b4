package group

import (
	"slices"

	"github.com/vbimage/vbimage/internal/cohort"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/stat/gp"
	"github.com/vbimage/vbimage/internal/table"
	"github.com/vbimage/vbimage/internal/voxel"
)

// varianceColumn is the column that --data-var names, if it names one.
func (g *Command) varianceColumn(frame *table.Frame) string {
	if !g.dataVar.Given() || g.dataVar.Value == missingNone {
		return ""
	}
	column, _ := frame.Find(g.dataVar.Value)
	return column.Name
}

// openVariances finds each subject's own variance, if there is any.
func (g *Command) openVariances(in *family.Input) (err error) {
	given, want := &g.subjects.Variances, len(g.subjects.Rows)
	paths := given.Images
	switch {
	case g.dataVar.Value == missingNone || g.chosenFamily() != gp.Gaussian:
	case !g.dataVar.Given():
		given.Images = g.variancesBeside(in)
		paths = given.Images
	case g.terms.Variances == "":
		paths, want = []string{g.dataVar.Value}, want+g.subjects.Dropped()
	}
	if g.subjects.Design.Known = paths != nil || given.Numbers != nil; paths == nil {
		return nil
	}
	if g.variances, err = in.Beside(g.dataVar.Name, paths); err != nil {
		return err
	}
	if g.variances.Volumes != want {
		return fault.New("--data-var: %s has %d volumes, but %s has %d rows", paths[0], g.variances.Volumes, g.design.Value, want).
			Hint("give one volume for each row, in the same order")
	}
	if slices.Equal(paths, g.subjects.Images) || paths[0] == g.data.Value {
		return fault.New("--data-var names the same images as --data").Hint("give their variances, such as the var_ maps of the fits")
	}
	return nil
}

// variancesBeside gives the var_ maps of the listed maps, if every one has its own on the same grid.
func (g *Command) variancesBeside(in *family.Input) (paths []string) {
	var lacking []string
	for _, path := range g.subjects.Images {
		if beside := cohort.VarianceBeside(path); beside != "" && in.IsOnGrid(beside) {
			paths = append(paths, beside)
		} else {
			lacking = append(lacking, path)
		}
	}
	if paths == nil {
		return nil
	}
	if lacking != nil {
		in.Warn("the subjects are not weighted by their variance maps, because %d of %d have none on the same grid, such as %s; add those, or give --data-var none",
			len(lacking), len(g.subjects.Images), lacking[0])
		return nil
	}
	g.dataVar.Suggest(paths[0], option.FromData)
	in.Note("each subject is weighted by its own variance map, such as %s; --data-var none weighs all alike", paths[0])
	return paths
}

// variancesAt gives a volume for each subject that takes part, or none.
func (g *Command) variancesAt(index voxel.Index) (volumes [][]float32, err error) {
	for _, variance := range g.subjects.Variances.Numbers {
		volumes = append(volumes, slices.Repeat([]float32{float32(variance)}, len(index)))
	}
	if g.variances == nil {
		return volumes, nil
	}
	series, err := g.variances.SeriesOf(index)
	if err != nil {
		return nil, err
	}
	return g.kept(series.Volumes, g.subjects.Variances.Images != nil), nil
}
