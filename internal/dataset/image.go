package dataset

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/table"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Image is the series or a secondary image, as volumes on the grid of the data.
type Image struct {
	Path    string
	Volumes int
	// each visits the volumes up to the last, and reuses their memory.
	each func(last int, visit func(t int, volume []float32)) error
}

// Mean averages some volumes, which are in rising order. It also gives the root mean square of each.
func (im Image) Mean(volumes []int) (mean []float32, levels []float64, err error) {
	if len(volumes) == 0 {
		return nil, nil, nil
	}
	err = im.each(volumes[len(volumes)-1], func(t int, volume []float32) {
		if _, wanted := slices.BinarySearch(volumes, t); !wanted {
			return
		}
		if mean == nil {
			mean = make([]float32, len(volume))
		}
		var squares, finite float64
		n := float32(len(levels) + 1)
		for at, x := range volume {
			if mean[at] += (x - mean[at]) / n; x-x == 0 {
				squares, finite = squares+float64(x)*float64(x), finite+1
			}
		}
		levels = append(levels, math.Sqrt(squares/max(finite, 1)))
	})
	return mean, levels, err
}

func (r Reader) upTo(last int, source voxel.Source, voxels int, visit func(t int, volume []float32)) error {
	if voxels > largeVolume {
		runtime.GC() // or it would come on top of the last one
	}
	volume := make([]float32, voxels)
	for t := 0; t <= last; t++ {
		if err := fault.First(context.Cause(r.ctx), source.ReadVolume(volume)); err != nil {
			return err
		}
		visit(t, volume)
	}
	return nil
}

// Image is the whole series. Each use of it is a pass of its own.
func (s *Scan) Image() Image {
	return Image{s.Path, s.Volumes, func(last int, visit func(int, []float32)) error {
		return s.pass(func(source voxel.Source, _ func()) error { return s.upTo(last, source, s.Grid.Voxels(), visit) })
	}}
}

// Kind says whether an image may have a grid of its own.
type Kind int

// The kinds.
const (
	Exact    Kind = iota // it may not
	Masked               // nor may a mask
	Labelled             // or labels, unless there is an anatomical image
	Smooth               // it may be resampled
	Positive             // likewise, and 0 stands for no value, as in a map of T1
	Fraction             // likewise, and it is of a tissue
)

// SmoothImage opens an image that may have a grid of its own, such as M0.
func (r Reader) SmoothImage(flag, path string) (Image, error) {
	return r.secondary(flag, path, Smooth, func(nifti.Header) error { return nil })
}

// Map reads an image of one volume, and returns it on the grid of the data.
func (r Reader) Map(flag, path string) ([]float32, error) { return r.MapOf(Exact, flag, path) }

// MapOf is Map for any kind of image.
func (r Reader) MapOf(kind Kind, flag, path string) (values []float32, err error) {
	im, err := r.secondary(flag, path, kind, func(h nifti.Header) error {
		if h.Volumes != 1 && r.Names != nil {
			return fault.New("%s has %d values for each curve, but one is needed", path, h.Volumes).Hint("give a line of names, and one line of values")
		} else if h.Volumes != 1 {
			return fault.New("%s has %d volumes of %v, but one is needed", path, h.Volumes, h.Grid).Hint("give a 3D image of shape %v", r.grid)
		}
		return nil
	})
	if err == nil {
		err = im.each(0, func(_ int, volume []float32) { values = volume })
	}
	return values, err
}

// RecordImage enters the files of an image in the journal, without reading it.
func (r Reader) RecordImage(flag, path string) error {
	reader, err := nifti.Open(path)
	if err != nil {
		return fmt.Errorf("--%s: %w", flag, err)
	}
	r.log.Record(flag, reader.Files...)
	return reader.Close()
}

// Whole reads an image of one volume on its own grid.
func (r Reader) Whole(flag, path string) (grid nifti.Grid, values []float32, err error) {
	reader, err := nifti.Open(path)
	if err == nil {
		defer func() { _ = reader.Close() }()
		grid = reader.Header.Grid
		r.log.Record(flag, reader.Files...)
		err = r.checkSize(path, grid)
	}
	if err == nil && reader.Header.Volumes != 1 {
		err = fault.New("%s has %d volumes, but one is needed", path, reader.Header.Volumes).Hint("give a 3D image")
	}
	if err == nil {
		err = r.upTo(0, reader, grid.Voxels(), func(_ int, volume []float32) { values = volume })
	}
	if err != nil {
		err = fmt.Errorf("--%s: %w", flag, err)
	}
	return grid, values, err
}

// EachVolumeOf checks the length of a secondary 4D image, and then shows its volumes on the grid of the data.
func (r Reader) EachVolumeOf(flag, path string, check func(volumes int) error, visit func(t int, volume []float32)) error {
	im, err := r.secondary(flag, path, Exact, func(h nifti.Header) error { return check(h.Volumes) })
	if err != nil {
		return err
	}
	return im.each(im.Volumes-1, visit)
}

func (r Reader) secondary(flag, path string, kind Kind, check func(nifti.Header) error) (Image, error) {
	named := func(err error) error {
		if err != nil {
			return fmt.Errorf("--%s: %w", flag, err)
		}
		return nil
	}
	if r.Names != nil && table.HoldsCurves(path) {
		a, err := r.byName(flag, path)
		if err != nil {
			return Image{}, err
		}
		im, err := a.image(path, r.grid, check)
		return im, named(err)
	}
	if r.InMemory(path) {
		im, err := r.arrays[path].image(path, r.grid, check)
		return im, named(err)
	}
	reader, err := nifti.Open(path)
	if err != nil {
		return Image{}, named(err)
	}
	header := reader.Header
	r.log.Record(flag, reader.Files...)
	var align func([]float32) []float32
	if err = fault.First(check(header), CheckAxes(path, header)); err == nil {
		align, err = r.aligner(path, header.Grid, kind)
	}
	if err != nil {
		_ = reader.Close()
		return Image{}, named(err)
	}
	return Image{path, header.Volumes, func(last int, visit func(int, []float32)) (err error) {
		if reader == nil { // the first use goes on from the header, so that a pipe can serve
			if reader, err = nifti.Open(path); err != nil {
				return named(err)
			}
		}
		defer func() { _, reader = reader.Close(), nil }()
		if reader.Header != header {
			return named(fmt.Errorf("%s changed while it was being read", path))
		}
		return named(r.upTo(last, reader, header.Grid.Voxels(), func(t int, volume []float32) { visit(t, align(volume)) }))
	}}, nil
}
