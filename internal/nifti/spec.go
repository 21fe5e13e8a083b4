package nifti

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strings"
)

// float32Slack is how far above 1 the squared norm of a quaternion may be in a NIfTI-1 output.
// With the rounding to float32 it stays within the 3.6e-7 beyond which nibabel refuses a file.
const float32Slack = 2e-7

// Spec describes an image to be written.
type Spec struct {
	Grid        Grid
	Volumes     int      // 0 for a 3D image; 1 or more for a 4D one
	Type        Datatype // Float32 or Uint8
	TimeStep    float64  // in seconds; 0 if the volumes are not a time series
	Intent      Intent
	Description string // cut to 79 bytes
}

func (s Spec) validate() error {
	shape := s.Grid.Shape
	switch {
	case slices.Min(shape[:]) < 1 || float64(shape[0])*float64(shape[1])*float64(shape[2]) > MaxVoxels:
		return fmt.Errorf("cannot write a grid of %v: it must have 1 to %d voxels", s.Grid, MaxVoxels)
	case !(slices.Min(s.Grid.Spacing[:]) > 0) || !finite(s.Grid.Spacing[:]...):
		return fmt.Errorf("cannot write a voxel size of %v", s.Grid.Spacing)
	case s.Volumes < 0 || s.Volumes > MaxVolumes:
		return fmt.Errorf("cannot write %d volumes: the limit is %d", s.Volumes, MaxVolumes)
	case s.Type != Float32 && s.Type != Uint8:
		return fmt.Errorf("cannot write %v voxels", s.Type)
	case s.TimeStep < 0 || !finite(s.TimeStep):
		return fmt.Errorf("cannot write a time step of %v", s.TimeStep)
	case s.Intent != NoIntent && s.Intent != SymmetricMatrix && s.Intent != Vector:
		return fmt.Errorf("cannot write intent %d", s.Intent)
	}
	return nil
}

// appendHeader appends all that comes before the voxels.
func (s Spec) appendHeader(dst []byte) ([]byte, error) {
	f := s.fields()
	var header any = &f
	if slices.Max(f.Dim[:]) > math.MaxInt16 {
		f.Size, f.VoxOffset = size2, size2+extenderSize
		f.Quatern = limitNorm(f.Quatern, 0)
		copy(f.Magic[:], singleMagic2)
		copy(f.LineEnds[:], lineEndCheck)
	} else {
		f.Size, f.VoxOffset = size1, size1+extenderSize
		f.Quatern = limitNorm(f.Quatern, float32Slack)
		copy(f.Magic[:], singleMagic1)
		header = new(f.narrow())
	}
	dst, err := binary.Append(dst, binary.LittleEndian, header)
	return append(dst, make([]byte, extenderSize)...), err
}

// fields fills in what does not depend on the version.
func (s Spec) fields() fields2 {
	g := s.Grid
	f := fields2{
		Datatype: datatypes[s.Type].code, Bitpix: int16(8 * s.Type.size()), Slope: 1,
		Dim:       [8]int64{3, int64(g.Shape[0]), int64(g.Shape[1]), int64(g.Shape[2]), 1, 1, 1, 1},
		Pixdim:    [8]float64{nonZero(g.QForm.QFac), g.Spacing[0], g.Spacing[1], g.Spacing[2], 1, 1, 1, 1},
		QFormCode: int32(g.QForm.Code), Quatern: g.QForm.Quaternion, QOffset: g.QForm.Offset,
		SFormCode: int32(g.SForm.Code), SRow: g.SForm.Matrix,
		Units: int32(g.Unit & spaceUnitMask), IntentCode: int32(s.Intent),
	}
	if s.Intent == Vector {
		f.Dim[0], f.Dim[5] = 5, int64(max(s.Volumes, 1))
	} else if s.Volumes > 0 {
		f.Dim[0], f.Dim[4], f.Pixdim[4] = 4, int64(s.Volumes), s.TimeStep
		if s.TimeStep > 0 {
			f.Units |= seconds
		}
	}
	// The last byte stays zero to end the string, and the cut must not split a character.
	description := s.Description[:min(len(s.Description), len(f.Descrip)-1)]
	copy(f.Descrip[:], strings.ToValidUTF8(description, ""))
	return f
}
