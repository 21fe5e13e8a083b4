package region

import (
	"cmp"
	"encoding/csv"
	"encoding/json"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/vbimage/vbimage/internal/table"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Format is a way to write the table.
type Format string

// The formats.
const (
	TSV  Format = "tsv"
	CSV  Format = "csv"
	JSON Format = "json"
)

// Row is one parameter in one region.
type Row struct {
	Atlas                 string // a first column, in a table of several; or empty
	Label                 int
	Name, Parameter, Unit string
	Voxels                voxel.Index // those that have an estimate
	Excluded              int         // voxels of the region that have no estimate
	Summary
}

// cell is a value under its column's name. It is text unless it is a number, which may be missing.
type cell struct {
	column, value string
	number        bool
}

func (r Row) cells() []cell {
	whole := func(column string, n int) cell { return cell{column, strconv.Itoa(n), true} }
	measure := func(column string, x float64) cell {
		if math.IsNaN(x) {
			return cell{column, "", true}
		}
		return cell{column, strconv.FormatFloat(x, 'g', 7, 64), true} // the digits that a map has
	}
	cells := []cell{
		{"atlas", r.Atlas, false}, whole("label", r.Label), {"name", r.Name, false}, {"parameter", r.Parameter, false}, {"unit", r.Unit, false},
		whole("count", r.Count), whole("excluded", r.Excluded),
		measure("mean", r.Mean), measure("median", r.Median), measure("sd", r.SD), measure("weighted_mean", r.WeightedMean),
		measure("lower", r.Lower), measure("upper", r.Upper), {"interval", string(r.Over), false},
	}
	if r.Atlas == "" {
		return cells[1:]
	}
	return cells
}

// Write writes the rows in a format.
func Write(w io.Writer, format Format, rows []Row) error {
	if format == JSON {
		text, err := json.MarshalIndent(rows, "", "  ")
		if err == nil {
			_, err = w.Write(append(text, '\n'))
		}
		return err
	}
	out, missing := csv.NewWriter(w), ""
	if format == TSV {
		out.Comma, missing = '\t', "n/a" // as in BIDS
	}
	records := make([][]string, 1+len(rows))
	for _, c := range append(slices.Clip(rows), Row{})[0].cells() {
		records[0] = append(records[0], c.column)
	}
	for i, row := range rows {
		for _, c := range row.cells() {
			if !c.number {
				c.value = table.Inert(c.value)
			}
			records[1+i] = append(records[1+i], cmp.Or(c.value, missing))
		}
	}
	return out.WriteAll(records)
}

// MarshalJSON gives an object with the table's columns, in their order.
func (r Row) MarshalJSON() ([]byte, error) {
	var members []string
	for _, c := range r.cells() {
		if !c.number {
			quoted, err := json.Marshal(c.value)
			if err != nil {
				return nil, err
			}
			c.value = string(quoted)
		}
		members = append(members, `"`+c.column+`":`+cmp.Or(c.value, "null"))
	}
	return []byte("{" + strings.Join(members, ",") + "}"), nil
}
