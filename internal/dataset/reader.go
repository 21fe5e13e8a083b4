package dataset

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/table"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Reader reads the further images and tables of a run, and records them in its journal.
type Reader struct {
	Names []string // of the curves, if the data are a table
	// IdentityIsNoPosition has an image with the identity as its affine matched to the data voxel by voxel. Fabber's
	// clients save arrays so, and Fabber reads no positions.
	IdentityIsNoPosition bool

	ctx     context.Context
	log     *journal.Journal
	grid    nifti.Grid
	anatomy *anatomy // or nil
	arrays  map[string]Array
}

// NewReader returns one that puts images on a grid.
func NewReader(ctx context.Context, log *journal.Journal, grid nifti.Grid) Reader {
	return Reader{ctx: ctx, log: log, grid: grid}
}

// Context ends with the run.
func (r Reader) Context() context.Context { return r.ctx }

// Region reads a mask that must not be empty.
func (r Reader) Region(flag, path string) (voxel.Index, error) {
	values, err := r.MapOf(Masked, flag, path)
	if err != nil {
		return nil, err
	}
	region := voxel.Inside(values)
	if len(region) == 0 {
		return nil, fault.New("--%s: %s is empty: no voxel is above 0", flag, path).Hint("check the step that made it")
	}
	return region, nil
}

// Matrix reads a table of numbers.
func (r Reader) Matrix(flag, path string) (table.Matrix, error) {
	if r.InMemory(path) {
		return r.arrays[path].matrix(flag)
	}
	return readText(r, flag, path, table.ReadMatrix)
}

// Sparse reads a large square matrix that is mostly zeros.
func (r Reader) Sparse(flag, path string) (*table.Sparse, error) {
	return readText(r, flag, path, table.ReadSparse)
}

// Curve reads a column of numbers, perhaps with their times.
func (r Reader) Curve(flag, path string) (table.Curve, error) {
	if r.InMemory(path) {
		return r.arrays[path].curve(flag)
	}
	return readText(r, flag, path, table.ReadCurve)
}

// ClockTimes reads times of day, or gives nil if the file holds something else.
func (r Reader) ClockTimes(flag, path string) ([]float64, error) {
	return readText(r, flag, path, table.ReadClock)
}

func readText[T any](r Reader, flag, path string, read func(string) (T, error)) (T, error) {
	content, err := sched.Await(r.ctx, func() (T, error) { return read(path) })
	if err != nil {
		return content, fmt.Errorf("--%s: %w", flag, err)
	}
	r.log.Record(flag, path)
	if note := table.GuessedEncoding(path); note != "" {
		r.log.Note("%s", note)
	}
	return content, nil
}

// Labels reads a label image, and gives the voxels of each label above 0. A region of the anatomical grid that
// wins no voxel of the data is there too, without any.
func (r Reader) Labels(flag, path string) (map[int]voxel.Index, error) {
	const (
		tolerance = 1e-3    // scaled integers come back as 0.99999
		largest   = 1 << 24 // from here on, float32 would join neighbouring labels
	)
	values, err := r.MapOf(Labelled, flag, path)
	if err != nil {
		return nil, err
	}
	regions := map[int]voxel.Index{}
	if r.anatomy != nil {
		_, own, err := r.Whole(flag, path)
		if err != nil {
			return nil, err
		}
		for _, x := range own {
			if label := math.Round(float64(x)); 0 < label && label < largest && math.Abs(float64(x)-label) <= tolerance {
				regions[int(label)] = nil
			}
		}
	}
	for _, at := range voxel.Inside(values) {
		x := float64(values[at])
		switch label := math.Round(x); {
		case label >= largest:
			return nil, fault.New("--%s: %s holds %g, and labels must be below %d", flag, path, x, largest).
				Hint("number the regions from 1")
		case math.Abs(x-label) > tolerance:
			return nil, fault.New("--%s: %s holds %.6g, which is not a whole number", flag, path, x).
				Hint("resample labels by nearest neighbour, and threshold a probability map")
		case label > 0:
			regions[int(label)] = append(regions[int(label)], at)
		}
	}
	if len(regions) == 0 {
		return nil, fault.New("--%s: %s is empty: no voxel has a label above 0", flag, path).Hint("check the step that made it")
	}
	return regions, nil
}

// LabelNames reads the names of the values of a label image.
func (r Reader) LabelNames(flag, path string) (map[int]string, error) {
	return readText(r, flag, path, table.ReadLabelNames)
}

// MVNMeans reads the first means of a finalMVN image. They are NaN where it has no estimate.
func (r Reader) MVNMeans(flag, path string, count int) (means [][]float32, err error) {
	var first, last int // the volumes of the last row, which has the means and a 1
	err = r.EachVolumeOf(flag, path, func(volumes int) error {
		rows := int(math.Sqrt(float64(2 * volumes)))
		if first, last = volumes-rows, volumes-1; rows*(rows+1)/2 != volumes || rows < count+2 {
			return fault.New("%s has %d volumes, so it is not the finalMVN of %d parameters and the noise", path, volumes, count).
				Hint("give the finalMVN of a fit with the same parameters")
		}
		return nil
	}, func(t int, volume []float32) {
		if t >= first && len(means) < count {
			means = append(means, slices.Clone(volume))
		}
		for at := 0; t == last && at < len(volume); at++ {
			for i := 0; volume[at] != 1 && i < count; i++ {
				means[i][at] = float32(math.NaN())
			}
		}
	})
	return means, err
}
