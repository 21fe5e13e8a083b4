package job

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/derivative"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/report"
	"github.com/vbimage/vbimage/internal/result"
)

// reportStudy writes the page of every scan, and then the index. A damaged scan stops no other.
func (r *Report) reportStudy(ctx context.Context, env Env, dir string) (path string, failures error) {
	fits, _ := derivative.Finished(dir) // the index names those that cannot be read
	for _, fit := range fits {
		_, err := r.attachReport(ctx, env, fit.Record)
		failures = errors.Join(failures, err)
		if ctx.Err() != nil {
			return "", context.Cause(ctx)
		}
	}
	return filepath.Join(dir, result.ReportFile), errors.Join(failures, writeIndex(dir))
}

// NoReport is what a result lacks if its report is wanted and is not there.
const NoReport = "it has no report"

// LacksReport reports whether a scan has a result without the report that is wanted.
func (s *Study) LacksReport(scan bids.Scan) bool {
	return s.report.Value && Unreported(s.Dataset.Names(scan).Record())
}

// Unreported reports whether there is a result in a place, and it has no report.
func Unreported(place string) bool {
	saved, err := result.Open(place)
	if err != nil {
		return false
	}
	_, ok := saved.Report()
	return !ok
}

// refreshIndex writes the study's index if reports are wanted, or if there is one that would go stale.
func (s *Study) refreshIndex() error {
	if page, _ := os.ReadFile(filepath.Join(s.Dataset.Dir, result.ReportFile)); s.report.Value || report.IsIndex(page) {
		return writeIndex(s.Dataset.Dir)
	}
	return nil
}

// writeIndex lists all the scans of a study. The tasks of a job array finish together, so each
// looks again after writing, in case it has replaced a fuller list.
func writeIndex(dir string) error {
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
	fits, unreadable := derivative.Finished(dir)
	study := report.Study{Name: filepath.Base(dir), Unreadable: unreadable, Missing: derivative.Unfinished(dir, fits)}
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
