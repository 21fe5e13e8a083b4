package result

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
)

// Folder is an output folder that is being written. Files gather in a hidden workspace, and reach
// the folder only in Commit: by one rename if the folder is new, and otherwise by a short series of
// renames that the next run can undo.
type Folder struct {
	Uncompressed bool // maps are .nii

	dir     string
	record  string // the name of run.json
	naming  Naming // nil if the folder holds this result alone
	exists  bool
	earlier []string // files of the result that is being replaced
	work    *workspace
	outputs []Output
	columns []Column
}

// Claim reserves a folder. It must be new or empty, unless overwrite is set. Call Release when done.
func Claim(dir string, overwrite bool) (*Folder, error) {
	f := &Folder{dir: filepath.Clean(dir), record: RunFile}
	info, err := os.Stat(f.dir)
	f.exists = err == nil
	if f.exists && !info.IsDir() {
		return nil, fault.New("--output: %s is a file, not a folder", dir).Hint("choose another name")
	}
	if !f.exists && exists(f.dir) {
		return nil, fault.New("--output: %s is a link to a folder that does not exist", dir).
			Hint("make that folder, or choose another name")
	}
	// After a kill, only prepare can tell what the folder holds.
	if !exists(filepath.Join(f.dir, workName)) {
		if err := f.checkVacant(overwrite); err != nil {
			return nil, err
		}
	}
	if f.work, err = f.openWorkspace(); err != nil {
		return nil, fmt.Errorf("--output: %s: %w", dir, err)
	}
	if err := f.prepare(overwrite); err != nil {
		f.Release()
		return nil, err
	}
	return f, nil
}

// openWorkspace works beside a new folder, and inside one that exists.
func (f *Folder) openWorkspace() (*workspace, error) {
	beside := workspaceOf(f.dir)
	if !f.exists {
		return openWorkspace(beside)
	}
	if exists(beside) { // of a run that began before the folder was there
		earlier, err := openWorkspace(beside)
		if err != nil {
			return nil, err
		}
		earlier.close(true)
	}
	return openWorkspace(filepath.Join(f.dir, workName))
}

func (f *Folder) checkVacant(overwrite bool) error {
	if overwrite || !exists(f.dir) || isEmpty(f.dir) {
		return nil
	}
	return fault.New("--output: %s already exists", f.dir).Hint("choose another folder, or add --overwrite to replace the result in it")
}

// Adopt takes the named files for the earlier result, unless the folder holds one of vbimage's.
func (f *Folder) Adopt(names []string) {
	if f.earlier == nil {
		f.earlier = names
	}
}

// Orphaned reports whether a folder has files that no run could tell to be vbimage's.
func Orphaned(dir string) bool {
	_, err := ReadRun(dir)
	return err != nil && exists(dir) && !isEmpty(dir) && !exists(filepath.Join(dir, workName))
}

func isEmpty(dir string) bool {
	entries, err := os.ReadDir(dir)
	return err == nil && !slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() != workName })
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// prepare clears up after a killed run, and learns which files may be replaced.
func (f *Folder) prepare(overwrite bool) error {
	if err := f.undo(); err != nil {
		return err
	}
	if err := f.checkVacant(overwrite); err != nil {
		return err
	}
	if err := f.work.reset(); err != nil {
		return err
	}
	switch run, err := f.readRun(f.dir); {
	case err == nil:
		f.earlier = append([]string{f.record}, run.files()...)
	case !errors.Is(err, fs.ErrNotExist):
		return fault.New("--output: cannot tell which files may be replaced: %w", err).
			Hint("remove that result's files, or choose another folder")
	}
	return nil
}

func (f *Folder) readRun(dir string) (*Run, error) { return readRecord(filepath.Join(dir, f.record)) }

// Commit writes run.json and puts the result in place.
func (f *Folder) Commit(run *Run) error {
	run.Outputs, run.Columns = f.outputs, f.columns
	if err := f.applyNaming(run); err != nil {
		return err
	}
	if err := f.checkReplaceable(run); err != nil {
		return err
	}
	if err := run.write(filepath.Join(f.work.fresh(), f.record)); err != nil {
		return err
	}
	if !f.exists {
		if err := rename(f.work.fresh(), f.dir); err != nil {
			return fmt.Errorf("cannot put the result in place: %w", err)
		}
		return nil
	}
	replaces := f.earlier != nil
	if replaces {
		if err := force(f.work.fresh(), append(run.files(), f.record)...); err != nil {
			return err
		}
	}
	// The old run.json goes first and the new one comes last, so no mixture looks complete.
	if err := os.Mkdir(f.work.old(), 0o777); err != nil {
		return err
	}
	if err := move(f.dir, f.work.old(), f.earlier); err != nil {
		return err
	}
	if err := move(f.work.fresh(), f.dir, append(run.files(), f.record)); err != nil || !replaces {
		return err
	}
	return force(f.dir)
}

func (f *Folder) checkReplaceable(run *Run) error {
	for _, name := range run.files() {
		path, inner := filepath.Join(f.dir, name), filepath.Join(f.dir, InTemplate)
		if info, err := os.Stat(inner); strings.HasPrefix(name, InTemplate) && exists(inner) && (err != nil || !info.IsDir()) {
			path = inner
		}
		if exists(path) && !slices.Contains(f.earlier, name) {
			return fault.New("--output: %s was not written by vbimage, so it will not be replaced", path).
				Hint("move it away, or choose another folder")
		}
	}
	for _, in := range run.Inputs {
		source, _ := os.Stat(in.Path)
		for _, name := range f.earlier {
			if old, err := os.Stat(filepath.Join(f.dir, name)); err == nil && os.SameFile(source, old) && in.Option != StartOption && in.Option != MVNOption {
				return fault.New("--overwrite would delete %s, which is the input of --%s", in.Path, in.Option).
					Hint("choose another folder")
			}
		}
	}
	return nil
}

// rename is a variable so that tests can stop a Commit at every step.
var rename = os.Rename

// move renames those of the files that exist.
func move(from, to string, names []string) error {
	for _, name := range names {
		if path := filepath.Join(from, name); exists(path) {
			if err := makeRoom(to, name); err != nil {
				return err
			}
			if err := rename(path, filepath.Join(to, name)); err != nil {
				return err
			}
		}
		tidy(from, name)
	}
	return nil
}

// makeRoom makes the inner folder that a file of a result lies in, if there is one.
func makeRoom(dir, name string) error {
	if !strings.HasPrefix(name, InTemplate) {
		return nil
	}
	return os.MkdirAll(filepath.Join(dir, InTemplate), 0o777)
}

// tidy removes that folder if it is empty.
func tidy(dir, name string) {
	inner := filepath.Join(dir, InTemplate)
	if info, err := os.Lstat(inner); strings.HasPrefix(name, InTemplate) && err == nil && info.IsDir() {
		_ = os.Remove(inner)
	}
}

// undo restores the earlier result if a Commit has begun and not finished. It may itself be cut
// short and run again.
func (f *Folder) undo() error {
	if !exists(f.work.old()) || exists(filepath.Join(f.dir, f.record)) {
		return nil
	}
	if run, err := f.readRun(f.work.fresh()); err == nil {
		arrived := slices.DeleteFunc(run.files(), func(name string) bool { return exists(filepath.Join(f.work.fresh(), name)) })
		if err := move(f.dir, f.work.fresh(), arrived); err != nil {
			return err
		}
	}
	if run, err := f.readRun(f.work.old()); err == nil {
		return move(f.work.old(), f.dir, append(run.files(), f.record))
	}
	return nil
}

// Release gives the folder up. Without a successful Commit it is left as it was found.
func (f *Folder) Release() {
	// If the earlier result cannot be put back now, the workspace keeps it for the next run.
	f.work.close(f.undo() == nil)
}
