package journal

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/vbimage/vbimage/internal/fault"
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

// input is a file of a run, with what shows whether it has changed.
type input struct {
	File
	opened stamp
	steady bool // it was still as it was opened when its checksum had been taken
}

// stamp changes with every write to a file, and when another takes its name.
type stamp struct {
	info    fs.FileInfo // nil for a pipe, or a file that is gone
	changed int64
}

func stampOf(path string) stamp {
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
		return stamp{info, changeTime(path)}
	}
	return stamp{}
}

func (in *input) untouched() bool {
	then, now := in.opened, stampOf(in.Path)
	return then.info == nil || now.info != nil && os.SameFile(then.info, now.info) &&
		then.info.Size() == now.info.Size() && then.info.ModTime().Equal(now.info.ModTime()) && then.changed == now.changed
}

// check allows a file that has only been touched, or linked.
func (in *input) check(ctx context.Context) error {
	if again := (File{Path: in.Path}); in.untouched() || in.steady && again.Measure(ctx) == nil && again.SHA256 == in.SHA256 {
		return nil
	}
	return fault.New("--%s: %s changed during the run, so the maps could be of a mixture", in.Option, in.Path).
		Hint("run again when nothing is writing to it")
}

// Record notes the files that an option has named, as soon as they are opened.
func (j *Journal) Record(flag string, paths ...string) {
	for _, path := range paths {
		if absolute, err := filepath.Abs(path); err == nil {
			path = absolute
		}
		j.files = append(j.files, &input{File: File{Option: flag, Path: path}, opened: stampOf(path)})
	}
	if j.begun > 0 {
		j.BeginChecksums()
	}
}

// BeginChecksums hashes the files in the background from now on. Before the first pass over the
// series, that would only hold the pass up.
func (j *Journal) BeginChecksums() {
	for _, file := range j.files[j.begun:] {
		j.hashing.Go(func() error {
			err := file.Measure(j.ctx)
			file.steady = file.untouched()
			return err
		})
	}
	j.begun = len(j.files)
}

// Files waits for the checksums of all that has been recorded, and refuses a file that has changed since.
func (j *Journal) Files() ([]File, error) {
	j.BeginChecksums()
	err := j.hashing.Wait()
	files := make([]File, len(j.files))
	for i, f := range j.files {
		files[i], err = f.File, fault.First(context.Cause(j.ctx), f.check(j.ctx), err)
	}
	return files, err
}
