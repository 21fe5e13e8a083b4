package input

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"
)

// File is an input's entry in run.json.
type File struct {
	Option string `json:"option"`
	Path   string `json:"path"`
	Bytes  int64  `json:"bytes"`
	SHA256 string `json:"sha256"`
}

// checksums hashes files in the background, while another core decompresses the data.
type checksums struct {
	group errgroup.Group
	files []*File
	begun int // of the files
	eager bool
}

func (c *checksums) add(ctx context.Context, flag string, paths ...string) {
	for _, path := range paths {
		if absolute, err := filepath.Abs(path); err == nil {
			path = absolute
		}
		c.files = append(c.files, &File{Option: flag, Path: path})
	}
	if c.eager {
		c.begin(ctx)
	}
}

// begin starts the hashing, which before the first pass would only hold that up.
func (c *checksums) begin(ctx context.Context) {
	for _, file := range c.files[c.begun:] {
		c.group.Go(func() error { return file.Measure(ctx) })
	}
	c.begun, c.eager = len(c.files), true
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

// Record notes a file that was read by other means.
func (s *Scan) Record(flag, path string) { s.files.add(s.ctx, flag, path) }

// Files waits for the checksums of all that has been opened.
func (s *Scan) Files() ([]File, error) {
	s.files.begin(s.ctx)
	err := s.files.group.Wait()
	files := make([]File, len(s.files.files))
	for i, f := range s.files.files {
		files[i] = *f
	}
	return files, err
}
