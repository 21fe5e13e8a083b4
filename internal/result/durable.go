package result

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sync/errgroup"
)

// force is a variable so that tests can see when it is called.
var force = forceToDisk

// forceToDisk waits until some files of a folder, and its list of them, would outlast a power cut.
func forceToDisk(dir string, names ...string) error {
	var group errgroup.Group
	group.SetLimit(8) // a disk takes several at once in about the time of one
	for _, name := range names {
		group.Go(func() error {
			file, err := os.OpenFile(filepath.Join(dir, name), os.O_RDWR, 0) // Windows wants to write
			if errors.Is(err, os.ErrPermission) {
				file, err = os.Open(filepath.Join(dir, name))
			}
			if err != nil {
				return err
			}
			if err = file.Sync(); errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) {
				err = nil
			}
			return errors.Join(err, file.Close())
		})
	}
	if err := group.Wait(); err != nil {
		return fmt.Errorf("cannot force the result to disk: %w", err)
	}
	if folder, err := os.Open(dir); err == nil {
		_, _ = folder.Sync(), folder.Close() // not every system can do that for a folder
	}
	return nil
}
