package result

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"

	"github.com/vbimage/vbimage/internal/fault"
)

const workName = ".vbimage-partial"

var errBusy = errors.New("another vbimage is writing there")

// workspace is a hidden folder that one process holds. The lock ends with the process, which is how
// the leftovers of a killed run are told from a run in progress.
type workspace struct {
	path    string
	lock    *flock.Flock
	created []string // folders made on the way to path, innermost first
}

func (w *workspace) fresh() string   { return filepath.Join(w.path, "new") }
func (w *workspace) scratch() string { return filepath.Join(w.path, "scratch") }
func (w *workspace) old() string     { return filepath.Join(w.path, "old") }

func openWorkspace(path string) (*workspace, error) {
	w := &workspace{path: path, lock: flock.New(filepath.Join(path, "lock"), flock.SetPermissions(0o666), flock.SetFlag(os.O_CREATE|os.O_RDWR))}
	for dir := filepath.Dir(path); !exists(dir) && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		w.created = append(w.created, dir)
	}
	err := os.MkdirAll(filepath.Dir(path), 0o777)
	if err == nil {
		err = os.Mkdir(path, 0o777)
	}
	if errors.Is(err, os.ErrNotExist) && os.MkdirAll(filepath.Dir(path), 0o777) == nil { // a failed shard has just removed the parent
		err = os.Mkdir(path, 0o777)
	}
	made := err == nil
	if !made && !errors.Is(err, os.ErrExist) {
		w.removeParents()
		return nil, fault.New("cannot write there: %w", err).Hint("choose a place where you may write")
	}
	locked, err := w.lock.TryLock()
	if err != nil && made {
		return w, nil // some cluster file systems have no locks; making the folder is then the claim
	}
	if err != nil || !locked || !w.holdsCurrentLock() {
		_ = w.lock.Unlock()
		return nil, fault.New("%w", errBusy).
			Hint("wait for it or choose another folder; if none is running, remove %s", path)
	}
	return w, nil
}

// holdsCurrentLock guards against a lock on a file that its last holder has just removed.
func (w *workspace) holdsCurrentLock() bool {
	held, _ := w.lock.Stat()
	current, err := os.Stat(w.lock.Path())
	return err == nil && os.SameFile(held, current)
}

func (w *workspace) empty() error {
	return errors.Join(os.RemoveAll(w.old()), os.RemoveAll(w.fresh()), os.RemoveAll(w.scratch()))
}

func (w *workspace) reset() error {
	return errors.Join(w.empty(), os.Mkdir(w.fresh(), 0o777), os.Mkdir(w.scratch(), 0o777))
}

// close ignores failures: whatever stays behind is hidden, and the next run removes it.
func (w *workspace) close(remove bool) {
	if !remove || w.empty() != nil {
		_ = w.lock.Unlock()
		return
	}
	stillThere := os.Remove(w.lock.Path()) != nil // Windows cannot remove an open file
	_ = w.lock.Unlock()
	if stillThere {
		_ = os.Remove(w.lock.Path())
	}
	_ = os.Remove(w.path)
	w.removeParents()
}

// removeParents removes those of the folders that it made which are still empty.
func (w *workspace) removeParents() {
	for _, dir := range w.created {
		_ = os.Remove(dir)
	}
}

// workspaceOf is the workspace beside a file or folder.
func workspaceOf(path string) string {
	return filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+workName)
}

// Hold keeps any other vbimage from holding the same path, until release is called or the process ends.
func Hold(path string) (release func(), err error) {
	work, err := openWorkspace(workspaceOf(path))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", filepath.Dir(path), err)
	}
	return func() { work.close(true) }, nil
}
