package dataset

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/voxel"
)

// anatomy is the grid of an anatomical image, and the transform from the world of the data to its own.
type anatomy struct {
	grid      nifti.Grid
	transform image.Affine
	image     []float32 // on the grid of the data, for other images to be judged by; or nil
}

// UseAnatomy has images on an anatomical grid carried across from now on.
func (r *Reader) UseAnatomy(grid nifti.Grid, transform image.Affine) {
	r.anatomy = &anatomy{grid: grid, transform: transform}
}

// JudgeBy has tissue maps and labels checked against the anatomical image, as it is on the grid of the data.
func (r Reader) JudgeBy(image []float32) { r.anatomy.image = image }

// own finds whether a grid has the very voxels of the anatomical image, and then places it as that is placed.
// Programs keep either the sform or the qform of the image that they worked on, so a match of either will do.
func (a *anatomy) own(grid nifti.Grid) (nifti.Grid, bool) {
	for i, form := range a.grid.Forms() {
		for j, other := range grid.Forms() {
			if _, drift := reorientation(form, other); drift >= aligned {
				continue
			} else if i+j > 0 {
				toAnatomy := a.grid.Space().World.After(form.Space().World.Inverse())
				grid.Unit, grid.SForm = nifti.Millimetre, nifti.SForm{Code: nifti.AlignedSpace, Matrix: toAnatomy.After(other.Space().World)}
			}
			return grid, true
		}
	}
	return grid, false
}

// carrier takes an image that belongs to the anatomical one to the grid of the data. It is nil for any other image.
// Tissue maps and labels belong to it on any grid, since they are made from it.
func (r Reader) carrier(path string, grid nifti.Grid, kind Kind) func([]float32) []float32 {
	if r.anatomy == nil {
		return nil
	}
	grid, own := r.anatomy.own(grid)
	derived := grid.Oriented() && grid.Shape != r.grid.Shape && (kind == Fraction || kind == Labelled)
	if !own && !derived {
		return nil
	}
	return func(values []float32) []float32 {
		carried := r.Carry(kind, grid, values)
		if !own && kind == Labelled {
			r.judgeLabels(path, grid, carried)
		}
		return carried
	}
}

// Carry takes an image in the world of the anatomical one to the grid of the data. Each voxel is made of
// samples from all over it.
func (r Reader) Carry(kind Kind, grid nifti.Grid, values []float32) []float32 {
	const fewest = 4 // samples along an axis
	data := r.grid.Space()
	toOther := grid.Space().World.Inverse().After(r.anatomy.transform).After(data.World)
	var steps [][3]float64
	turn := toOther
	turn[0][3], turn[1][3], turn[2][3] = 0.5, 0.5, 0.5 // so that truncation finds the nearest voxel
	for _, offset := range offsetsOf(toOther, fewest) {
		steps = append(steps, turn.Apply(offset))
	}
	carried, samples := make([]float32, r.grid.Voxels()), make([]float32, 0, len(steps))
	nx, ny, nz := float64(grid.Shape[0]), float64(grid.Shape[1]), float64(grid.Shape[2])
	for at := range carried {
		centre := toOther.Apply(data.Point(at))
		samples = samples[:0]
		for _, step := range steps {
			if x, y, z := centre[0]+step[0], centre[1]+step[1], centre[2]+step[2]; x >= 0 && y >= 0 && z >= 0 && x < nx && y < ny && z < nz {
				if value := values[(int(z)*grid.Shape[1]+int(y))*grid.Shape[0]+int(x)]; value == value && (value > 0 || kind != Positive) {
					samples = append(samples, value)
				}
			}
		}
		carried[at] = kind.summary(samples, len(steps))
	}
	return carried
}

// summary is a voxel's value, from those of all its samples that have one. It may reorder them.
func (kind Kind) summary(samples []float32, all int) float32 {
	var sum float32
	inside := 0
	for _, x := range samples {
		if sum += x; x > 0 {
			inside++
		}
	}
	switch {
	case kind == Fraction:
		return sum / float32(all)
	case (kind == Masked || kind == Labelled) && 2*inside < all:
		return 0
	case kind == Masked:
		return 1
	case kind == Labelled:
		return commonest(samples)
	case 2*len(samples) < all:
		return float32(math.NaN())
	}
	return sum / float32(len(samples))
}

// commonest is that of the values above 0.
func commonest(values []float32) (label float32) {
	slices.Sort(values)
	for most, i := 0, 0; i < len(values); {
		run := 1
		for i+run < len(values) && values[i+run] == values[i] {
			run++
		}
		if run > most && values[i] > 0 {
			most, label = run, values[i]
		}
		i += run
	}
	return label
}

// ToAnatomy interpolates a map of the data linearly, at each voxel of an anatomical grid that it reaches.
func ToAnatomy(data nifti.Grid, values []float32, anatomical nifti.Grid, transform image.Affine) (index voxel.Index, moved []float32) {
	from, to := data.Space(), anatomical.Space()
	toData := from.World.Inverse().After(transform.Inverse()).After(to.World)
	width := anatomical.Shape[0]
	for row := 0; row < anatomical.Voxels(); row += width {
		first := toData.Apply(to.Point(row))
		for x := range width {
			along := float64(x)
			value := float32(from.Interpolate(values, [3]float64{first[0] + along*toData[0][0], first[1] + along*toData[1][0], first[2] + along*toData[2][0]}))
			if value != 0 && value == value {
				index, moved = append(index, int32(row+x)), append(moved, value)
			}
		}
	}
	return index, moved
}
