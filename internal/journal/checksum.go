package journal

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"os"
	"path/filepath"
)

// File is an input's entry in run.json.
type File struct {
	Option string `json:"option"`
	Path   string `json:"path"`
	Bytes  int64  `json:"bytes"`
	SHA256 string `json:"sha256"`
}

// Measure finds the size and checksum of the file at Path.
func (f *File) Measure(ctx context.Context) error {
	// A pipe cannot be read twice, so it goes without a checksum.
	if info, err := os.Stat(f.Path); err != nil || !info.Mode().IsRegular() {
		return err
	}
	in, err := os.Open(f.Path)
	if err != nil {
		return err
	}
	defer func() { _ = in.Close() }()
	hash, buffer := sha256.New(), make([]byte, 128<<10)
	for ctx.Err() == nil {
		n, err := io.CopyBuffer(hash, io.LimitReader(in, 16<<20), buffer)
		f.Bytes += n
		if n == 0 || err != nil {
			f.SHA256 = hex.EncodeToString(hash.Sum(nil))
			return err
		}
	}
	return context.Cause(ctx)
}

// Record notes the files that an option has named.
func (j *Journal) Record(flag string, paths ...string) {
	for _, path := range paths {
		if absolute, err := filepath.Abs(path); err == nil {
			path = absolute
		}
		j.files = append(j.files, &File{Option: flag, Path: path})
	}
	if j.begun > 0 {
		j.BeginChecksums()
	}
}

// BeginChecksums hashes the files in the background from now on. Before the first pass over the
// series, that would only hold the pass up.
func (j *Journal) BeginChecksums() {
	for _, file := range j.files[j.begun:] {
		j.hashing.Go(func() error { return file.Measure(j.ctx) })
	}
	j.begun = len(j.files)
}

// Files waits for the checksums of all that has been recorded.
func (j *Journal) Files() ([]File, error) {
	j.BeginChecksums()
	err := j.hashing.Wait()
	files := make([]File, len(j.files))
	for i, f := range j.files {
		files[i] = *f
	}
	return files, err
}
