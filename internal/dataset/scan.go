// Package dataset reads a series and the files that go with it, and puts all images on one grid.
package dataset

import (
	"context"
	"fmt"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/table"
)

// Metadata is what is known of a series without reading its voxels, with the reader of the files that go
// with it. When a series is simulated it has a grid but no file, and Volumes is 0 if the model's options are to decide.
type Metadata struct {
	nifti.Header
	Reader
	Path      string
	Parts     []Part         // the images that it is made of, if it has files
	Excluded  []int          // volumes that take no part, from 0 and rising
	Unrelated bool           // its voxels are curves without neighbours
	Settings  []table.Series // the columns of a table that describe its rows, such as their times
	Simulated bool           // it has no data
}

// Scan is a 4D image, which is read in passes.
type Scan struct {
	Metadata
	Cores int // that may inflate it, which takes up to 30 MB

	flag     string // that names it
	progress *sched.Progress
	reader   *nifti.Reader
	layers   []*layer    // in place of reader
	curves   [][]float32 // likewise
	passes   int
	held     [][]float32    // the whole series, after any motions; or nil
	motions  []image.Affine // or nil
}

const dataFlag = "data"

// Part is one image of a series.
type Part struct {
	Path string
	At   []int // the place of each of its volumes in the series
}

// Open reads the header of a series. The context and the progress bar serve all later reading.
func Open(ctx context.Context, log *journal.Journal, path string, progress *sched.Progress) (*Scan, error) {
	reader, err := nifti.Open(path)
	if err != nil {
		return nil, fmt.Errorf("--data: %w", err)
	}
	log.Record("data", reader.Files...)
	s := &Scan{Metadata: Metadata{Header: reader.Header, Reader: NewReader(ctx, log, reader.Header.Grid), Path: reader.Files[0]}, flag: dataFlag, progress: progress, reader: reader}
	s.Parts = []Part{{Path: s.Path, At: make([]int, s.Volumes)}}
	for t := range s.Volumes {
		s.Parts[0].At[t] = t
	}
	return s, nil
}

// Blank is a scan without data.
func Blank(ctx context.Context, log *journal.Journal, grid nifti.Grid, volumes int) *Scan {
	header := nifti.Header{Grid: grid, Volumes: volumes, SliceAxis: -1}
	return &Scan{Metadata: Metadata{Header: header, Reader: NewReader(ctx, log, grid), Path: "the simulated series", Simulated: true}}
}

// Close releases the file. Nothing was written to it, so nothing can fail that matters.
func (s *Scan) Close() {
	if s.reader != nil {
		_ = s.reader.Close()
	}
	for _, l := range s.layers {
		l.rewind()
	}
}

// CheckAxes refuses volumes that lie along two axes. A model that understands them sets Inner to 0.
func CheckAxes(path string, h nifti.Header) error {
	if h.Inner == 0 {
		return nil
	}
	return fault.New("%s has more than one axis after the three of space: %d × %d", path, h.Inner, h.Volumes/h.Inner).
		Hint("save a 4D image, with one series per voxel; for multi-echo ASL, list the echoes as --te")
}

// Exclude leaves out further volumes.
func (s *Metadata) Exclude(volumes ...int) {
	s.Excluded = slices.Compact(slices.Sorted(slices.Values(slices.Concat(s.Excluded, volumes))))
}
