package result

import (
	"context"
	"encoding/csv"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/table"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// EstimatesFile holds the maps of a table of curves, with a row for each curve and a column for each map. A map of
// several volumes has a file of its own, laid out like the data.
const EstimatesFile = "estimates.tsv"

// noValue stands where an image has 0 for want of an estimate, so that no mean of a column takes it in.
const noValue = "n/a"

// Column is a map in EstimatesFile.
type Column struct {
	Name string `json:"name"`
	Unit string `json:"unit,omitempty"`
}

// Spread gives the maps with a value for every voxel of the grid.
func (l Layout) Spread(maps []Map) ([]Map, error) {
	maps = slices.Clone(maps)
	for i, m := range maps {
		if m.Shared {
			continue
		}
		maps[i].Volumes, maps[i].fetch = make([][]float32, len(m.Volumes)), nil
		for t := range m.Volumes {
			values, err := m.Values(t)
			if err != nil {
				return nil, err
			}
			maps[i].Volumes[t] = make([]float32, l.Grid.Voxels())
			l.Index.Scatter(maps[i].Volumes[t], values)
		}
	}
	return maps, nil
}

// writeTables takes all the maps of a result at once.
func (f *Folder) writeTables(layout Layout, maps []Map) error {
	maps, err := layout.Spread(maps)
	if err != nil {
		return err
	}
	status := maps[slices.IndexFunc(maps, func(m Map) bool { return m.Name == "status" })].Volumes[0]
	cell := func(m Map, t, v int) string {
		if !vb.Status(status[v]).HasEstimate() && m.Name != "status" && !m.Shared {
			return noValue
		}
		return strconv.FormatFloat(float64(m.Volumes[t][v]), 'g', -1, 32)
	}
	write := func(name, unit string, rows [][]string) error {
		out, err := f.create(name, func(w io.Writer) error {
			tsv := csv.NewWriter(w)
			tsv.Comma = '\t'
			return tsv.WriteAll(rows)
		})
		out.Unit = unit
		f.outputs = append(f.outputs, out)
		return err
	}
	estimates, names := [][]string{{"curve"}}, []string{}
	for _, name := range layout.Curves {
		estimates, names = append(estimates, []string{table.Inert(name)}), append(names, table.Inert(name))
	}
	for _, m := range maps {
		rows := [][]string{names}
		for t := range m.Volumes {
			rows = append(rows, nil)
			for v := range names {
				rows[1+t] = append(rows[1+t], cell(m, t, v))
			}
		}
		if m.Series {
			err = fault.First(err, write(m.Name+".tsv", m.Unit, rows))
			continue
		}
		f.columns = append(f.columns, Column{m.Name, m.Unit})
		for i, text := range append([]string{m.Name}, rows[1]...) {
			estimates[i] = append(estimates[i], text)
		}
	}
	return fault.First(err, write(EstimatesFile, "", estimates))
}

// readTable is read for a table of curves.
func (s *Saved) readTable(ctx context.Context, name string, out Output, index voxel.Index) (m maskedMap, err error) {
	if err := s.Verify(ctx, out); err != nil {
		return m, err
	}
	file, err := os.Open(s.Path(out.File))
	if err != nil {
		return m, err
	}
	defer func() { _ = file.Close() }()
	tsv := csv.NewReader(file)
	tsv.Comma = '\t'
	rows, err := tsv.ReadAll()
	if err != nil || len(rows) < 2 {
		return m, fmt.Errorf("%s is damaged", file.Name())
	}
	volumes := rows[1:]
	if j := 1 + slices.Index(rows[0][1:], name); out.File == EstimatesFile {
		volumes = [][]string{nil}
		for _, row := range rows[1:] {
			volumes[0] = append(volumes[0], row[j])
		}
	}
	s.Grid.Shape, s.Curves = [3]int{len(s.Run.Curves), 1, 1}, s.Run.Curves
	m = maskedMap{Map{Name: name, Unit: out.Unit, Series: out.File != EstimatesFile}, index}
	for _, cells := range volumes {
		values := make([]float32, len(cells))
		for v, cell := range cells {
			x, _ := strconv.ParseFloat(cell, 32) // noValue becomes 0, as in an image
			values[v] = float32(x)
		}
		if len(values) != len(s.Curves) {
			return m, fmt.Errorf("%s does not have the curves that %s lists", file.Name(), RunFile)
		}
		if m.Index == nil {
			m.Index = voxel.Inside(values)
		}
		m.Volumes = append(m.Volumes, m.Index.Gather(values))
	}
	return m, nil
}
