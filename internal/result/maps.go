package result

import (
	"bufio"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Map is an image that has values only for the listed voxels.
type Map struct {
	Name, Unit string
	Volumes    [][]float32
	Series     bool // 4D, even with one volume
	Type       nifti.Datatype
	Intent     nifti.Intent
	TimeStep   float64
	Shared     bool // it covers the whole image, whichever shard writes it

	fetch func(t int) ([]float32, error) // if it is set, Volumes only count
}

// Values gives one volume, which may come from a scratch file.
func (m Map) Values(t int) ([]float32, error) {
	if m.fetch != nil {
		return m.fetch(t)
	}
	return m.Volumes[t], nil
}

// Volume is a 3D map.
func Volume(name, unit string, values []float32) Map {
	return Map{Name: name, Unit: unit, Volumes: [][]float32{values}}
}

// Labels is a 3D map of whole numbers up to 255.
func Labels(name string, values []float32) Map {
	return Map{Name: name, Volumes: [][]float32{values}, Type: nifti.Uint8}
}

// The maps of a group's tests have these before the name of the effect.
const (
	Uncorrected = "pval_"
	FamilyWise  = "pfwe_"
	Discovery   = "qfdr_"
	Permuted    = "permstat_"
)

// NullFile holds the largest statistic of each permutation.
const NullFile = "permutations.tsv"

// IsPValue reports whether a map holds p-values, which are 1 where all other maps are 0.
func IsPValue(name string) bool {
	return strings.HasPrefix(name, Uncorrected) || strings.HasPrefix(name, FamilyWise) || strings.HasPrefix(name, Discovery)
}

// Layout says where a map's values lie.
type Layout struct {
	Grid   nifti.Grid
	Index  voxel.Index
	Curves []string // the name of each voxel of the grid, if the maps are written as tables
}

// Encode writes a map as a NIfTI image.
func (l Layout) Encode(ctx context.Context, w *nifti.Writer, dst io.Writer, m Map, compress bool) error {
	spec := nifti.Spec{Grid: l.Grid, Type: m.Type, Intent: m.Intent, TimeStep: m.TimeStep, Description: "vbimage " + m.Name}
	if m.Unit != "" {
		spec.Description += " [" + m.Unit + "]"
	}
	if m.Series {
		spec.Volumes = len(m.Volumes)
	}
	return w.Write(dst, spec, compress, func(t int, volume []float32) error {
		values, err := m.Values(t)
		if err != nil {
			return err
		}
		if m.Shared {
			copy(volume, values)
		} else if IsPValue(m.Name) { // so that no threshold lets a voxel pass that was not tested
			for at := range volume {
				volume[at] = 1
			}
			for v, at := range l.Index {
				volume[at] = values[v]
			}
		} else {
			l.Index.Scatter(volume, values)
		}
		return context.Cause(ctx)
	})
}

// WriteMaps compresses the maps in parallel.
func (f *Folder) WriteMaps(ctx context.Context, pool sched.Pool, layout Layout, maps []Map) error {
	if layout.Curves != nil {
		return f.writeTables(layout, maps)
	}
	outputs, extension := make([]Output, len(maps)), ".nii.gz"
	if f.Uncompressed {
		extension = ".nii"
	}
	err := pool.Run(ctx, sched.Job{Label: "writing", Items: len(maps), Block: 1, NewWorker: func() sched.Worker {
		writer := nifti.NewWriter()
		return sched.Func(func(i, _ int) (err error) {
			outputs[i], err = f.create(maps[i].Name+extension, func(dst io.Writer) error {
				return layout.Encode(ctx, writer, dst, maps[i], !f.Uncompressed)
			})
			outputs[i].Unit, outputs[i].Shared = maps[i].Unit, maps[i].Shared
			return err
		})
	}})
	f.outputs = append(f.outputs, outputs...)
	return err
}

// WriteText adds a text file, which must be the same in every shard.
func (f *Folder) WriteText(name string, content []byte) error {
	out, err := f.create(name, writing(content))
	out.Shared = true
	f.outputs = append(f.outputs, out)
	return err
}

func (f *Folder) create(name string, write func(io.Writer) error) (Output, error) {
	if err := makeRoom(f.work.fresh(), name); err != nil {
		return Output{}, err
	}
	// Exclusive, so that two names that differ only in case cannot share a file on any system.
	file, err := os.OpenFile(filepath.Join(f.work.fresh(), name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return Output{}, err
	}
	hash := sha256.New()
	buffered := bufio.NewWriterSize(io.MultiWriter(file, hash), 64<<10)
	if err = write(buffered); err == nil {
		err = buffered.Flush()
	}
	size, seekErr := file.Seek(0, io.SeekCurrent)
	if err = errors.Join(err, seekErr, file.Close()); err != nil {
		return Output{}, fmt.Errorf("writing %s: %w", filepath.Join(f.dir, name), err)
	}
	return Output{File: name, Bytes: size, SHA256: hex.EncodeToString(hash.Sum(nil))}, nil
}

// WriteAtomically makes or replaces one file, which is never seen incomplete.
func WriteAtomically(path string, write func(io.Writer) error) error {
	work, err := openWorkspace(workspaceOf(path))
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	defer work.close(true)
	if err := work.reset(); err != nil {
		return err
	}
	folder := Folder{dir: filepath.Dir(path), work: work}
	out, err := folder.create(filepath.Base(path), write)
	if err == nil && exists(path) {
		err = force(work.fresh(), out.File)
	}
	if err != nil {
		return err
	}
	return os.Rename(filepath.Join(work.fresh(), out.File), path)
}

// WriteImage writes one map that covers its grid, outside any output folder.
func WriteImage(ctx context.Context, path string, grid nifti.Grid, m Map, compress bool) error {
	layout := Layout{Grid: grid, Index: voxel.All(grid.Voxels())}
	return WriteAtomically(path, func(w io.Writer) error { return layout.Encode(ctx, nifti.NewWriter(), w, m, compress) })
}
