package derivative

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/report"
	"github.com/vbimage/vbimage/internal/result"
)

// Refresh writes the tables of a study, and its index if that is wanted or would go stale. The tasks of a job
// array finish together, so each looks again after writing, in case it has replaced a fuller list.
func Refresh(dir string, index bool) error {
	const mostLooks = 20
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	var refusal error
	page, err := os.ReadFile(filepath.Join(dir, result.ReportFile))
	if index && !errors.Is(err, fs.ErrNotExist) && !report.IsIndex(page) {
		index, refusal = false, fault.New("%s was not written by vbimage, so it will not be replaced", filepath.Join(dir, result.ReportFile)).
			Hint("move it away, and run vbimage report %s", dir)
	}
	for range mostLooks {
		fits, unreadable := Finished(dir)
		missing := Unfinished(dir, fits)
		files := map[string][]byte{QualityFile: qualityTable(fits)}
		files[RegionsFile], err = regionsTable(dir, fits)
		if err == nil && (index || report.IsIndex(page)) {
			files[result.ReportFile], err = renderIndex(dir, fits, missing, unreadable)
		}
		changed := false
		for name, content := range files {
			if present, _ := os.ReadFile(filepath.Join(dir, name)); err == nil && !bytes.Equal(content, present) {
				changed, err = true, result.WriteTogether(filepath.Join(dir, name), content)
			}
		}
		if err != nil || !changed {
			return errors.Join(err, refusal)
		}
	}
	return refusal
}

func renderIndex(dir string, fits []Fit, missing []string, unreadable error) (_ []byte, err error) {
	study := report.Study{Name: filepath.Base(dir), Unreadable: unreadable, Missing: missing}
	for _, fit := range fits {
		scan := report.Scan{Name: fit.Name, Run: fit.Run}
		if file, ok := fit.Report(); ok {
			if scan.Page, err = filepath.Rel(dir, fit.Path(file)); err != nil {
				return nil, err
			}
		}
		study.Scans = append(study.Scans, scan)
	}
	return report.RenderIndex(study)
}
