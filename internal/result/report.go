package result

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
)

// ReportFile is the one output that may be added or replaced after a run.
const ReportFile = "report.html"

// Name is the output's usual name, whatever a Naming has made of it.
func (o Output) Name() string { return cmp.Or(o.Native, o.File) }

// IsReport reports whether the output is the report.
func (o Output) IsReport() bool { return o.Name() == ReportFile }

// Report gives the file of the result's report, if it has one.
func (s *Saved) Report() (file string, ok bool) {
	i := slices.IndexFunc(s.Run.Outputs, Output.IsReport)
	if i < 0 {
		return "", false
	}
	return s.Run.Outputs[i].File, exists(s.Path(s.Run.Outputs[i].File))
}

// Staged lets what has been written so far be read, before Commit.
func (f *Folder) Staged(run Run) *Saved {
	run.Outputs, run.Columns = slices.Clone(f.outputs), f.columns
	return &Saved{Dir: f.work.fresh(), Run: &run}
}

// WriteReport adds the report to a result that is being written.
func (f *Folder) WriteReport(page []byte) error {
	out, err := f.create(ReportFile, writing(page))
	f.outputs = append(f.outputs, out)
	return err
}

// AddReport gives a finished result a report, or a new one, and returns its path. It holds the
// result meanwhile, so the page cannot be of maps that another run has just replaced.
func AddReport(result string, render func(*Saved) ([]byte, error)) (path string, err error) {
	if !exists(filepath.Join(result, workName)) { // after a kill, only prepare can tell what is there
		if _, err := Open(result); err != nil {
			return "", err
		}
	}
	record := recordOf(result)
	f := &Folder{dir: filepath.Dir(record), record: filepath.Base(record), exists: true}
	if f.record == RunFile {
		f.work, err = f.openWorkspace()
	} else {
		f.work, err = openWorkspace(workspaceOf(record))
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", result, err)
	}
	defer f.Release()
	if err := f.prepare(true); err != nil {
		return "", err
	}
	saved, err := Open(result)
	if err != nil {
		return "", err
	}
	name := strings.TrimSuffix(f.record, RunFile) + ReportFile
	path = saved.Path(name)
	if exists(path) && !slices.Contains(f.earlier, name) {
		return "", fault.New("%s is not one of this result's files, so it will not be replaced", path).
			Hint("move it away, or give --output FILE")
	}
	page, err := render(saved)
	if err != nil {
		return "", err
	}
	out, err := f.create(name, writing(page))
	if name != ReportFile {
		out.Native = ReportFile
	}
	text, readErr := os.ReadFile(record)
	if err := errors.Join(err, readErr); err != nil {
		return "", err
	}
	if text, err = withReport(text, out); err != nil {
		return "", fmt.Errorf("%s: %w", record, err)
	}
	if _, err := f.create(f.record, writing(text)); err != nil {
		return "", err
	}
	if err := force(f.work.fresh(), f.record, name); err != nil {
		return "", err
	}
	// The record goes first. If the page then never arrives it is merely missing, whereas an
	// unlisted page would outlive an --overwrite and show the old maps.
	return path, move(f.work.fresh(), f.dir, []string{f.record, name})
}

// withReport changes the outputs of a run.json. All else stays, even the keys of a later release.
func withReport(text []byte, report Output) ([]byte, error) {
	var record struct{ Outputs json.RawMessage }
	var outputs []json.RawMessage
	if err := fault.First(json.Unmarshal(text, &record), json.Unmarshal(record.Outputs, &outputs)); err != nil {
		return nil, err
	}
	outputs = slices.DeleteFunc(outputs, func(entry json.RawMessage) bool {
		var out Output
		return json.Unmarshal(entry, &out) == nil && out.IsReport()
	})
	entry, err := json.Marshal(report)
	if err != nil {
		return nil, err
	}
	list, err := json.MarshalIndent(append(outputs, entry), "  ", "  ")
	return bytes.Replace(text, record.Outputs, list, 1), err
}
