package nifti

import (
	"fmt"
	"math"

	"github.com/vbimage/vbimage/internal/image"
)

// Space is a qform or sform code: the coordinate system that the transform leads to.
type Space int16

// The spaces of the standard. A transform to NoSpace is absent.
const (
	NoSpace Space = iota
	ScannerSpace
	AlignedSpace
	TalairachSpace
	MNISpace
	TemplateSpace
)

// Unit is the unit of voxel sizes and world coordinates.
type Unit uint8

// The units of the standard.
const (
	UnknownUnit Unit = iota
	Metre
	Millimetre
	Micrometre
)

// QForm places a grid by a rotation and a shift.
type QForm struct {
	Code       Space
	Quaternion [3]float64 // b, c and d; a follows from the unit norm
	Offset     [3]float64
	QFac       float64 // negative reverses the third axis
}

// SForm places a grid by a general matrix.
type SForm struct {
	Code   Space
	Matrix image.Affine
	// Assumed marks a matrix made from an Analyze origin. Outputs need it to overlay the
	// input, but Analyze does not record left and right, so it is no ground to reorient.
	Assumed bool
}

// Grid is the spatial part of a header, as the file has it. An image written with it overlays the one it came from.
type Grid struct {
	Shape   [3]int
	Spacing [3]float64 // positive
	Unit    Unit
	QForm   QForm
	SForm   SForm
}

// NewGrid returns a grid in millimetres whose axes run right, anterior and superior from the origin.
func NewGrid(shape [3]int, spacing [3]float64) Grid {
	g := Grid{Shape: shape, Spacing: spacing, Unit: Millimetre, QForm: QForm{Code: ScannerSpace, QFac: 1}}
	g.SForm = SForm{Code: ScannerSpace, Matrix: g.QForm.affine(spacing)}
	return g
}

// Voxels is the number of voxels in one volume.
func (g Grid) Voxels() int { return g.Shape[0] * g.Shape[1] * g.Shape[2] }

// unit is the millimetres in the grid's unit of length.
func (g Grid) unit() float64 {
	switch g.Unit {
	case Metre:
		return 1e3
	case Micrometre:
		return 1e-3
	}
	return 1
}

// Space is the grid as calculations take it, in millimetres.
func (g Grid) Space() image.Grid {
	space := image.Grid{Shape: g.Shape, World: g.Affine()}
	for i, row := range space.World {
		space.Spacing[i] = g.Spacing[i] * g.unit()
		for j := range row {
			space.World[i][j] *= g.unit()
		}
	}
	return space
}

// Affine takes a voxel index to the world, in the unit of the grid. It is the sform, else the qform, else a grid
// centred on the origin whose first axis runs left. A singular sform is passed over, so the result can always be inverted.
func (g Grid) Affine() image.Affine {
	switch {
	case g.SForm.usable():
		return g.SForm.Matrix
	case g.QForm.Code != NoSpace:
		return g.QForm.affine(g.Spacing)
	}
	var centre [3]float64
	for i, n := range g.Shape {
		centre[i] = float64(n-1) / 2
	}
	return radiological(g.Spacing, centre)
}

// Oriented reports whether Affine comes from a qform or sform rather than from a convention.
func (g Grid) Oriented() bool {
	return g.QForm.Code != NoSpace || g.SForm.usable() && !g.SForm.Assumed
}

// InTemplate reports whether the header says that Affine leads to a template's space.
func (g Grid) InTemplate() bool {
	if g.SForm.usable() {
		return g.SForm.Code >= TalairachSpace
	}
	return g.QForm.Code >= TalairachSpace
}

// Forms gives the grid as it is and, if it has a qform that differs from its sform, as the qform places it.
func (g Grid) Forms() []Grid {
	const rounding = 0.01 // of a voxel
	byQForm := g
	byQForm.SForm = SForm{}
	if g.QForm.Code == NoSpace {
		return []Grid{g}
	}
	for i, row := range g.Affine().Inverse().After(byQForm.Affine()) {
		for j, x := range row {
			if math.Abs(x-image.Identity[i][j]) > rounding {
				return []Grid{g, byQForm}
			}
		}
	}
	return []Grid{g}
}

// String gives the shape, as in "64×64×24".
func (g Grid) String() string {
	return fmt.Sprintf("%d×%d×%d", g.Shape[0], g.Shape[1], g.Shape[2])
}

// radiological is the Analyze convention: axes run left, anterior and superior, and the voxel
// index origin lies at the world's origin.
func radiological(spacing, origin [3]float64) image.Affine {
	spacing[0] = -spacing[0]
	var m image.Affine
	for i, step := range spacing {
		m[i][i], m[i][3] = step, -origin[i]*step
	}
	return m
}

func (s SForm) usable() bool {
	return s.Code != NoSpace && s.Matrix.Determinant() != 0
}

func (q QForm) affine(spacing [3]float64) image.Affine {
	a := math.Sqrt(max(0, 1-squaredNorm(q.Quaternion)))
	v := limitNorm(q.Quaternion, 0)
	b, c, d := v[0], v[1], v[2]
	rotation := [3][3]float64{
		{1 - 2*(c*c+d*d), 2 * (b*c - a*d), 2 * (b*d + a*c)},
		{2 * (b*c + a*d), 1 - 2*(b*b+d*d), 2 * (c*d - a*b)},
		{2 * (b*d - a*c), 2 * (c*d + a*b), 1 - 2*(b*b+c*c)},
	}
	if q.QFac < 0 {
		spacing[2] = -spacing[2]
	}
	var m image.Affine
	for i, row := range rotation {
		m[i] = [4]float64{row[0] * spacing[0], row[1] * spacing[1], row[2] * spacing[2], q.Offset[i]}
	}
	return m
}

// squaredNorm rounds each product, so that no architecture fuses them and all write the same bytes.
func squaredNorm(v [3]float64) float64 {
	return float64(v[0]*v[0]) + float64(v[1]*v[1]) + float64(v[2]*v[2])
}

// limitNorm shrinks v to just under unit length if its squared norm is above 1+slack, which
// rounding causes in rotations by half a turn.
func limitNorm(v [3]float64, slack float64) [3]float64 {
	squared := squaredNorm(v)
	if squared <= 1+slack {
		return v
	}
	scale := (1 - 0x1p-51) / math.Sqrt(squared)
	return [3]float64{v[0] * scale, v[1] * scale, v[2] * scale}
}
