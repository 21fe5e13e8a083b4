package dataset

import (
	"context"
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/host"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Map reads an image of one volume, and returns it on the grid of the data.
func (r Reader) Map(flag, path string) ([]float32, error) { return r.secondary(flag, path, false) }

// Resampled is Map for a smooth image, such as M0: its volumes are averaged, and it may have a grid
// of its own.
func (r Reader) Resampled(flag, path string) ([]float32, error) { return r.secondary(flag, path, true) }

func (r Reader) secondary(flag, path string, smooth bool) (values []float32, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("--%s: %w", flag, err)
		}
	}()
	reader, err := nifti.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = reader.Close() }()
	if n := reader.Header.Volumes; n != 1 && !smooth {
		return nil, fault.New("%s has %d volumes of %v, but one is needed", path, n, reader.Header.Grid).
			Hint("give a 3D image of shape %v", r.grid)
	}
	align, err := r.aligner(path, reader.Header.Grid, smooth)
	if err != nil {
		return nil, err
	}
	if values, err = r.mean(reader, reader.Header, func(int) bool { return true }); err != nil {
		return nil, err
	}
	r.log.Record(flag, reader.Files...)
	return align(values), nil
}

// mean averages some volumes of an image, and reads no further than the last of them.
func (r Reader) mean(reader voxel.Source, header nifti.Header, wanted func(t int) bool) (mean []float32, err error) {
	last := header.Volumes - 1
	for last > 0 && !wanted(last) {
		last--
	}
	var volume []float32
	for t, n := 0, float32(1); t <= last; t++ {
		if volume == nil {
			volume = make([]float32, header.Grid.Voxels())
		}
		if err := fault.First(context.Cause(r.ctx), reader.ReadVolume(volume)); err != nil {
			return nil, err
		}
		if wanted(t) && mean == nil {
			mean, volume = volume, nil
		} else if wanted(t) {
			n++
			for at, x := range volume {
				mean[at] += (x - mean[at]) / n
			}
		}
	}
	return mean, nil
}

// aligner is the one step that takes any secondary image to the grid of the data.
func (r Reader) aligner(path string, grid nifti.Grid, smooth bool) (func([]float32) []float32, error) {
	placed := grid.Oriented() && r.grid.Oriented()
	if placed {
		if o, ok := reorientation(r.grid, grid); ok {
			return o.apply, nil
		}
	}
	if toOther, ok := indexMap(r.grid, grid); ok && placed && smooth && grid.Shape != r.grid.Shape {
		if most := max(host.Affordable(maxResampled, 10), r.grid.Voxels()); grid.Voxels() > most {
			return nil, fault.New("%s has shape %v, and the limit for resampling is %d voxels", path, grid, most).
				Hint("resample it to the grid of the data; the limit is lower where memory is short")
		}
		r.log.Note("%s is resampled from %v to %v", path, grid, r.grid)
		return func(values []float32) []float32 { return resample(r.grid, toOther, grid.Shape, values) }, nil
	}
	if grid.Shape != r.grid.Shape {
		return nil, fault.New("%s has shape %v, but the data have shape %v", path, grid, r.grid).
			Hint("resample it to the grid of the data, or give the image that belongs to this scan")
	}
	if placed || !sameSpacing(grid, r.grid) {
		r.log.Warn("%s has the shape of the data but another position or voxel size, and is used as it is: "+
			"its grid is %s, and that of the data is %s", path, describe(grid), describe(r.grid))
	}
	return func(values []float32) []float32 { return values }, nil
}

func sameSpacing(a, b nifti.Grid) bool {
	for axis, size := range a.Spacing {
		if a.Shape[axis] > 1 && math.Abs(size/b.Spacing[axis]-1) > 1e-3 {
			return false
		}
	}
	return true
}

func describe(g nifti.Grid) string { return fmt.Sprintf("%v with affine %.5g", g, g.Affine()) }

// indexMap takes a voxel index of one grid to the index of the same place in another.
func indexMap(from, to nifti.Grid) (nifti.Affine, bool) {
	square := func(a nifti.Affine) *mat.Dense {
		m := mat.NewDense(4, 4, nil)
		for i := range a {
			m.SetRow(i, a[i][:])
		}
		m.Set(3, 3, 1)
		return m
	}
	var product mat.Dense
	var a nifti.Affine
	if err := product.Solve(square(to.Affine()), square(from.Affine())); err != nil {
		return a, false
	}
	for i := range a {
		copy(a[i][:], product.RawRowView(i))
	}
	return a, true
}

// walk visits the voxels of another image in the order of the data's.
type walk struct {
	shape, stride [3]int
	start         int
}

// reorientation finds whether other has the same voxels as data, perhaps with flipped or swapped axes.
func reorientation(data, other nifti.Grid) (walk, bool) {
	const tolerance = 0.05 // of a voxel, anywhere in the image
	toOther, ok := indexMap(data, other)
	w, stride := walk{shape: data.Shape}, 1
	if !ok || data.Voxels() != other.Voxels() {
		return w, false
	}
	for i, row := range toOther {
		first := math.Round(row[3])
		drift, lo, hi, axes := math.Abs(row[3]-first), first, first, 0.0
		for j, size := range data.Shape {
			if size == 1 {
				continue
			}
			step, extent := math.Round(row[j]), float64(size-1)
			drift, axes = drift+math.Abs(row[j]-step)*extent, axes+math.Abs(step)
			lo, hi = lo+min(step, 0)*extent, hi+max(step, 0)*extent
			w.stride[j] += int(step) * stride
		}
		if !(drift < tolerance) || axes > 1 || lo != 0 || hi != float64(other.Shape[i]-1) {
			return w, false
		}
		w.start += int(first) * stride
		stride *= other.Shape[i]
	}
	return w, true
}

func (w walk) apply(values []float32) []float32 {
	if w.start == 0 && w.stride == [3]int{1, w.shape[0], w.shape[0] * w.shape[1]} {
		return values
	}
	aligned := make([]float32, 0, len(values))
	for z := range w.shape[2] {
		for y := range w.shape[1] {
			for x := range w.shape[0] {
				aligned = append(aligned, values[w.start+x*w.stride[0]+y*w.stride[1]+z*w.stride[2]])
			}
		}
	}
	return aligned
}
