package derivative

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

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
		fits, unreadable := finished(dir, keepSummary)
		files := map[string]func(io.Writer) error{QualityFile: func(w io.Writer) error { return writeQuality(w, fits) }}
		if _, absent := os.Stat(filepath.Join(dir, RegionsFile)); absent == nil || slices.ContainsFunc(fits, func(f Fit) bool { return f.regionsFile() != "" }) {
			files[RegionsFile] = func(w io.Writer) error { return writeRegions(w, fits) }
		}
		var err error
		if index || report.IsIndex(page) {
			page, err = renderIndex(dir, fits, Unfinished(dir, fits), unreadable)
			files[result.ReportFile] = func(w io.Writer) error { _, err := w.Write(page); return err }
		}
		changed := false
		for name, write := range files {
			if err == nil {
				var written bool
				written, err = result.StreamTogether(filepath.Join(dir, name), write)
				changed = changed || written
			}
		}
		if err != nil || !changed {
			return errors.Join(err, refusal)
		}
	}
	return refusal
}

// keepSummary drops what the tables and the index do not show, which is most of a record.
func keepSummary(run *result.Run) {
	run.Command, run.Options, run.Inputs = nil, nil, nil
	run.Outputs = slices.Clone(slices.DeleteFunc(run.Outputs, func(out result.Output) bool { return out.Name() != RegionsFile && !out.IsReport() }))
}

// Withdraw removes the tables of a study before a result in them is replaced, so that a killed run leaves no stale row.
func Withdraw(dir string) error {
	for _, name := range []string{QualityFile, RegionsFile} {
		if err := os.Remove(filepath.Join(dir, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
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
