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

// RefreshIndex writes the study's index if it is wanted, or if there is one that would go stale.
func RefreshIndex(dir string, wanted bool) error {
	if page, _ := os.ReadFile(filepath.Join(dir, result.ReportFile)); wanted || report.IsIndex(page) {
		return WriteIndex(dir)
	}
	return nil
}

// WriteIndex lists all the scans of a study. The tasks of a job array finish together, so each
// looks again after writing, in case it has replaced a fuller list.
func WriteIndex(dir string) error {
	path := filepath.Join(dir, result.ReportFile)
	for range 5 {
		present, err := os.ReadFile(path)
		if !errors.Is(err, fs.ErrNotExist) && !report.IsIndex(present) {
			return fault.New("%s was not written by vbimage, so it will not be replaced", path).
				Hint("move it away, and run vbimage report %s", dir)
		}
		page, err := renderIndex(dir)
		if err != nil || bytes.Equal(page, present) {
			return err
		}
		if err := result.WriteTogether(path, page); err != nil {
			return err
		}
	}
	return nil
}

func renderIndex(dir string) ([]byte, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	fits, unreadable := Finished(dir)
	study := report.Study{Name: filepath.Base(dir), Unreadable: unreadable, Missing: Unfinished(dir, fits)}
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
