package derivative

import (
	"bytes"
	"encoding/csv"
	"io"
	"os"
	"slices"
	"strconv"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/table"
)

// The tables of a study. Each scan has its own part of the second under the same name.
const QualityFile, RegionsFile = "quality.tsv", "regions.tsv"

var scanColumns = []string{"participant_id", "scan"}

func (f Fit) cells() []string {
	return []string{"sub-" + bids.ParseName(f.Name+"_asl").Entity("sub"), table.Inert(f.Name)}
}

func tsv(w io.Writer) *csv.Writer {
	out := csv.NewWriter(w)
	out.Comma = '\t'
	return out
}

func writeQuality(w io.Writer, fits []Fit) error {
	const first = 9 // figures, which come before the columns anatomy and warnings, so that those keep their place
	var keys []string
	for _, figure := range (*result.Quality)(nil).Figures() {
		keys = append(keys, figure.Key)
	}
	records := [][]string{slices.Concat(scanColumns, slices.Insert(keys, first, "anatomy", "warnings"))}
	for _, fit := range fits {
		var cells []string
		for _, figure := range fit.Run.Quality.Figures() {
			if cells = append(cells, "n/a"); figure.Value != nil {
				cells[len(cells)-1] = strconv.FormatFloat(*figure.Value, 'f', -1, 64)
			}
		}
		anatomy := "none"
		if fit.Run.Anatomy != nil {
			anatomy = "aligned"
		}
		records = append(records, slices.Concat(fit.cells(), slices.Insert(cells, first, anatomy, strconv.Itoa(len(fit.Run.Warnings)))))
	}
	return tsv(w).WriteAll(records)
}

// regionsFile is the path of the scan's regional table, or "".
func (f Fit) regionsFile() string {
	if i := slices.IndexFunc(f.Run.Outputs, func(out result.Output) bool { return out.Name() == RegionsFile }); i >= 0 {
		return f.Path(f.Run.Outputs[i].File)
	}
	return ""
}

// writeRegions joins the tables of the scans, and holds one at a time.
func writeRegions(w io.Writer, fits []Fit) error {
	out, headed := tsv(w), false
	for _, fit := range fits {
		text, err := os.ReadFile(fit.regionsFile())
		if os.IsNotExist(err) {
			continue // it has none; or another task is replacing the result, and will write this table again
		} else if err != nil {
			return err
		}
		in := csv.NewReader(bytes.NewReader(text))
		in.Comma = '\t'
		rows, _ := in.ReadAll() // the next run of a damaged scan replaces it
		if len(rows) == 0 {
			continue
		}
		scan := fit.cells()
		for k, row := range rows {
			if rows[k] = slices.Concat(scan, row); k == 0 {
				copy(rows[k], scanColumns)
			}
		}
		if headed {
			rows = rows[1:]
		}
		if err := out.WriteAll(rows); err != nil {
			return err
		}
		headed = true
	}
	if !headed {
		return out.WriteAll([][]string{scanColumns})
	}
	return nil
}
