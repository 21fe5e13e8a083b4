package result

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/vbimage/vbimage/internal/nifti"
)

// Naming lets several results lie together in one folder, each under names of its own.
type Naming interface {
	// Record is the path of the result's run.json. Its name ends in that.
	Record() string
	// File is the name of what is otherwise called native.
	File(native string) string
	// Sidecar is the content of the .json file that goes with a map.
	Sidecar(run *Run, out Output) ([]byte, error)
}

// ClaimNamed reserves one result's place in a folder that others may be writing to. Commit replaces
// any earlier result in that place. Call Release when done.
func ClaimNamed(naming Naming) (f *Folder, err error) {
	path := naming.Record()
	f = &Folder{dir: filepath.Dir(path), record: filepath.Base(path), naming: naming, exists: true}
	if f.work, err = openWorkspace(workspaceOf(path)); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if err := f.prepare(true); err != nil {
		f.Release()
		return nil, err
	}
	return f, nil
}

// applyNaming renames the outputs while they are still in the workspace, and adds their sidecars.
func (f *Folder) applyNaming(run *Run) error {
	if f.naming == nil {
		return nil
	}
	run.Outputs = nil
	for _, out := range f.outputs {
		out.File, out.Native = f.naming.File(out.File), out.File
		target := filepath.Join(f.work.fresh(), out.File)
		if exists(target) {
			return fmt.Errorf("two outputs would be called %s", out.File)
		}
		if err := os.Rename(filepath.Join(f.work.fresh(), out.Native), target); err != nil {
			return err
		}
		run.Outputs = append(run.Outputs, out)
		if nifti.Stem(out.File) == out.File {
			continue
		}
		content, err := f.naming.Sidecar(run, out)
		if err != nil {
			return err
		}
		sidecar, err := f.create(nifti.Stem(out.File)+".json", writing(content))
		if err != nil {
			return err
		}
		run.Outputs = append(run.Outputs, sidecar)
	}
	return nil
}

func writing(content []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	}
}

// WriteTogether is WriteAtomically for a file that many jobs write alike, perhaps at the same time.
func WriteTogether(path string, content []byte) error {
	_, err := StreamTogether(path, writing(content))
	return err
}

// StreamTogether is WriteTogether for content that need not fit in memory. It calls write several times, and
// reports whether the file had to be changed.
func StreamTogether(path string, write func(io.Writer) error) (changed bool, err error) {
	wanted := sha256.New()
	if err := write(wanted); err != nil {
		return false, err
	}
	written := func() bool {
		file, err := os.Open(path)
		if err != nil {
			return false
		}
		present := sha256.New()
		_, err = io.Copy(present, file)
		return errors.Join(err, file.Close()) == nil && bytes.Equal(present.Sum(nil), wanted.Sum(nil))
	}
	if changed = !written(); !changed && !exists(workspaceOf(path)) {
		return false, nil
	}
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		if err = WriteAtomically(path, write); err == nil || written() {
			return changed, nil
		}
		if !errors.Is(err, errBusy) || time.Now().After(deadline) {
			return changed, err
		}
	}
}
