package dataset

import (
	"context"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/table"
)

// OpenTable is Open for a table with a column for each curve. Any column of times, and those that settings name,
// become the scan's Settings. A column for which isInput holds is not fitted, and stands in for the file of its name.
func OpenTable(ctx context.Context, log *journal.Journal, path string, settings []string, isInput func(name string) bool) (*Scan, error) {
	columns, err := NewReader(ctx, log, nifti.Grid{}).readCurves(dataFlag, path, settings)
	if err != nil {
		return nil, err
	}
	c := Curves{Arrays: map[string]Array{}}
	var names []string
	var described []table.Series
	for _, column := range columns {
		switch {
		case column.IsTime || slices.Contains(settings, column.Stem()):
			described = append(described, column)
			seconds := make([]float64, len(column.Values))
			for t, x := range column.Values {
				seconds[t] = x * column.Unit.Seconds()
			}
			c.Arrays[column.Name] = Array{seconds}
		case isInput(column.Name):
			c.Arrays[column.Name] = Array{column.Values}
		default:
			if names = append(names, column.Name); c.Volumes == nil {
				c.Volumes = make([][]float32, len(column.Values))
			}
			for t, x := range column.Values {
				c.Volumes[t] = append(c.Volumes[t], float32(x))
			}
		}
	}
	if names == nil {
		return nil, fault.New("--data: %s has no curve to fit", path).Hint("add a column for each curve")
	}
	s, err := FromCurves(ctx, log, path, c)
	if err == nil {
		s.Names, s.Settings = names, described
	}
	return s, err
}

func (r Reader) readCurves(flag, path string, settings []string) ([]table.Series, error) {
	return readText(r, flag, path, func(path string) ([]table.Series, error) { return table.ReadCurves(path, settings) })
}

// byName reads a table that stands in for an image. It has the curves' names, and a row for each volume.
func (r Reader) byName(flag, path string) (a Array, err error) {
	columns, err := r.readCurves(flag, path, nil)
	if err != nil {
		return nil, err
	}
	values := map[string][]float64{}
	for _, column := range columns {
		values[column.Name] = column.Values
	}
	a = make(Array, len(values[r.Names[0]]))
	for _, name := range r.Names {
		if values[name] == nil {
			return nil, fault.New("--%s: %s has no column %q", flag, path, name).Hint("give a line with the names of the curves, and a line with their values")
		}
		for t, x := range values[name] {
			a[t] = append(a[t], x)
		}
	}
	return a, nil
}
