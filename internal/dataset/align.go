package dataset

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/host"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/nifti"
)

// aligner is the one step that takes any secondary image to the grid of the data.
func (r Reader) aligner(path string, grid nifti.Grid, kind Kind) (func([]float32) []float32, error) {
	placed := grid.Oriented() && r.grid.Oriented()
	if r.IdentityIsNoPosition && grid.Shape == r.grid.Shape && (fromArray(grid) || fromArray(r.grid)) {
		return asStored, nil
	}
	carry := r.carrier(path, grid, kind)
	switch p, drift := reorientation(r.grid, grid); {
	case placed && drift < aligned:
		return p.apply, nil
	case carry != nil:
		return carry, r.checkSize(path, grid)
	case placed && drift < math.Inf(1) && !p.isIdentity(): // as it is stored, it would be a mirror image
		r.Mismatch(path, "the grid of the data", "it is turned to their axes, but lies up to %.2g voxels from them and is not resampled; its grid is %s, and theirs is %s",
			drift, describe(grid), describe(r.grid))
		return p.apply, nil
	}
	if toOther, ok := indexMap(r.grid, grid); ok && placed && kind >= Smooth && grid.Shape != r.grid.Shape {
		if err := r.checkSize(path, grid); err != nil {
			return nil, err
		}
		r.log.Note("%s is resampled from %v to %v", path, grid, r.grid)
		return func(values []float32) []float32 {
			for at := 0; kind == Positive && at < len(values); at++ {
				if values[at] <= 0 {
					values[at] = float32(math.NaN())
				}
			}
			return resample(r.grid.Space(), grid.Space(), toOther, values)
		}, nil
	}
	if grid.Shape != r.grid.Shape {
		return nil, fault.New("%s has shape %v, but the data have shape %v", path, grid, r.grid).
			Hint("give the image that belongs to this scan, or resample it to the grid of the data; a fit with --anat takes one on that grid")
	}
	if placed || !sameSpacing(grid, r.grid) {
		r.Mismatch(path, "the grid of the data", "it has their shape but another position or voxel size, and is used as it is; its grid is %s, and theirs is %s",
			describe(grid), describe(r.grid))
	}
	return asStored, nil
}

func asStored(values []float32) []float32 { return values }

// fromArray reports whether a grid is the one that nibabel gives to a bare array with the identity as its affine.
func fromArray(g nifti.Grid) bool {
	return g.QForm.Code == nifti.NoSpace && g.Affine() == image.Identity
}

func (r Reader) checkSize(path string, grid nifti.Grid) error {
	const each, beside = 10, 24 << 20 // bytes for a voxel; and for the program, which also keeps a tenth of its limit back
	most := max(host.Affordable(maxResampled, each), r.grid.Voxels())
	if grid.Voxels() <= most {
		return nil
	}
	refusal := fault.New("%s has shape %v, and the limit for resampling is %d voxels", path, grid, most)
	if grid.Voxels() > maxResampled {
		return refusal.Hint("resample it to a coarser grid")
	}
	return refusal.Hint("resample it to a coarser grid, or allow the job %d MB of memory or more", (each*grid.Voxels()*10/9+beside)>>20)
}

func sameSpacing(a, b nifti.Grid) bool {
	for axis, size := range a.Space().Spacing {
		if a.Shape[axis] > 1 && math.Abs(size/b.Space().Spacing[axis]-1) > 1e-3 {
			return false
		}
	}
	return true
}

func describe(g nifti.Grid) string { return fmt.Sprintf("%v with affine %.5g", g, g.Space().World) }

// indexMap takes a voxel index of one grid to the index of the same place in another.
func indexMap(from, to nifti.Grid) (image.Affine, bool) {
	square := func(a image.Affine) *mat.Dense {
		m := mat.NewDense(4, 4, nil)
		for i := range a {
			m.SetRow(i, a[i][:])
		}
		m.Set(3, 3, 1)
		return m
	}
	var product mat.Dense
	var a image.Affine
	if err := product.Solve(square(to.Space().World), square(from.Space().World)); err != nil {
		return a, false
	}
	for i := range a {
		copy(a[i][:], product.RawRowView(i))
	}
	return a, true
}

// permutation puts the voxels of another image in the order of the data's.
type permutation struct {
	shape, stride [3]int
	start         int
}

// aligned is the share of a voxel by which two grids may differ, anywhere in the image, and still be one.
const aligned = 0.05

// reorientation flips and swaps the axes of another image so that they are nearest to those of the data. Drift
// is how many voxels apart the two then are at most, and is infinite if they do not cover about the same place.
func reorientation(data, other nifti.Grid) (p permutation, drift float64) {
	toOther, ok := indexMap(data, other)
	if !ok || data.Voxels() != other.Voxels() {
		return p, math.Inf(1)
	}
	p.shape = data.Shape
	stride := 1
	for i, row := range toOther {
		along, step, first := -1, 0.0, 0.0
		for j, size := range data.Shape {
			if size > 1 && other.Shape[i] > 1 && (along < 0 || math.Abs(row[j]) > math.Abs(row[along])) {
				along, step = j, math.Copysign(1, row[j])
			}
		}
		if along >= 0 {
			if p.stride[along] != 0 || data.Shape[along] != other.Shape[i] {
				return p, math.Inf(1)
			}
			first = max(-step, 0) * float64(other.Shape[i]-1)
			p.stride[along], row[along] = int(step)*stride, row[along]-step
		}
		apart := math.Abs(row[3] - first)
		for j, size := range data.Shape {
			apart += math.Abs(row[j]) * float64(size-1)
		}
		if apart > max(0.75, float64(other.Shape[i])/4) { // so far off, a header is more likely wrong than the order of the voxels
			return p, math.Inf(1)
		}
		p.start, stride, drift = p.start+int(first)*stride, stride*other.Shape[i], max(drift, apart)
	}
	return p, drift
}

// isIdentity reports whether the permutation is the order in which the voxels are stored.
func (p permutation) isIdentity() bool {
	for axis, stride := 0, 1; axis < 3; axis, stride = axis+1, stride*p.shape[axis] {
		if p.shape[axis] > 1 && p.stride[axis] != stride {
			return false
		}
	}
	return true
}

func (p permutation) apply(values []float32) []float32 {
	if p.isIdentity() {
		return values
	}
	turned := make([]float32, 0, len(values))
	for z := range p.shape[2] {
		for y := range p.shape[1] {
			for x := range p.shape[0] {
				turned = append(turned, values[p.start+x*p.stride[0]+y*p.stride[1]+z*p.stride[2]])
			}
		}
	}
	return turned
}
