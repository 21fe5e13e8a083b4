package derivative

import (
	"bytes"
	"encoding/csv"
	"os"
	"path/filepath"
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

func tsv(records [][]string) []byte {
	var text bytes.Buffer
	out := csv.NewWriter(&text)
	out.Comma = '\t'
	_ = out.WriteAll(records) // a write to memory cannot fail
	return text.Bytes()
}

func qualityTable(fits []Fit) []byte {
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
	return tsv(records)
}

// regionsTable joins those of the scans. It is nil if there is none, and never was.
func regionsTable(dir string, fits []Fit) ([]byte, error) {
	records := [][]string{scanColumns}
	for _, fit := range fits {
		i := slices.IndexFunc(fit.Run.Outputs, func(out result.Output) bool { return out.Name() == RegionsFile })
		if i < 0 {
			continue
		}
		text, err := os.ReadFile(fit.Path(fit.Run.Outputs[i].File))
		if os.IsNotExist(err) {
			continue // another task is replacing the result, and will write this table again
		} else if err != nil {
			return nil, err
		}
		in := csv.NewReader(bytes.NewReader(text))
		in.Comma = '\t'
		rows, _ := in.ReadAll() // the next run of a damaged scan replaces it
		for k, row := range rows {
			if k == 0 {
				records[0] = slices.Concat(scanColumns, row)
			} else {
				records = append(records, append(fit.cells(), row...))
			}
		}
	}
	if _, err := os.Stat(filepath.Join(dir, RegionsFile)); len(records) == 1 && os.IsNotExist(err) {
		return nil, nil
	}
	return tsv(records), nil
}
