package nifti

import "github.com/vbimage/vbimage/internal/image"

// The sizes of the two headers. In a single file, four bytes follow whose first says whether
// extensions come before the voxels.
const (
	size1        = 348
	size2        = 540
	extenderSize = 4
)

// Signatures of a single file and of a header whose voxels are in an image file.
const (
	singleMagic1 = "n+1\x00"
	pairMagic1   = "ni1\x00"
	singleMagic2 = "n+2\x00"
	pairMagic2   = "ni2\x00"
	// lineEndCheck follows a NIfTI-2 signature. A transfer in text mode alters it.
	lineEndCheck = "\r\n\x1a\n"
)

// The parts of xyzt_units.
const (
	spaceUnitMask = 0x07
	timeUnitMask  = 0x38

	unknownTime  = 0
	seconds      = 8
	milliseconds = 16
	microseconds = 24
)

// analyzeOriginOffset is where SPM keeps three int16 in an Analyze header: the voxel at the
// world's origin, counted from 1.
const analyzeOriginOffset = 253

// fields1 is a NIfTI-1 header, byte for byte. Analyze 7.5 shares the dimensions, datatype, voxel
// sizes, offset and description, and by SPM's convention the scaling.
type fields1 struct {
	Size       int32
	_          [34]byte // Analyze only
	Regular    byte
	DimInfo    uint8
	Dim        [8]int16
	_          [3]float32 // intent parameters
	IntentCode int16
	Datatype   int16
	Bitpix     int16
	_          int16 // first slice
	Pixdim     [8]float32
	VoxOffset  float32
	Slope      float32
	Intercept  float32
	_          [3]byte // last slice, slice order
	Units      uint8
	_          [24]byte // display range, slice duration, time offset, Analyze range
	Descrip    [80]byte
	_          [24]byte // auxiliary file
	QFormCode  int16
	SFormCode  int16
	Quatern    [3]float32
	QOffset    [3]float32
	SRow       [3][4]float32
	_          [16]byte // intent name
	Magic      [4]byte
}

// fields2 is a NIfTI-2 header, byte for byte. It can hold any NIfTI-1 header, so the rest of the
// package deals with this form only.
type fields2 struct {
	Size       int32
	Magic      [4]byte
	LineEnds   [4]byte
	Datatype   int16
	Bitpix     int16
	Dim        [8]int64
	_          [3]float64 // intent parameters
	Pixdim     [8]float64
	VoxOffset  int64
	Slope      float64
	Intercept  float64
	_          [48]byte // display range, slice duration, time offset, first and last slice
	Descrip    [80]byte
	_          [24]byte // auxiliary file
	QFormCode  int32
	SFormCode  int32
	Quatern    [3]float64
	QOffset    [3]float64
	SRow       image.Affine
	_          int32 // slice order
	Units      int32
	IntentCode int32
	_          [16]byte // intent name
	DimInfo    uint8
	_          [15]byte
}

// widen expects VoxOffset to be within the range of int64.
func (f *fields1) widen() fields2 {
	w := fields2{
		Size: f.Size, Magic: f.Magic, Datatype: f.Datatype, Bitpix: f.Bitpix,
		VoxOffset: int64(f.VoxOffset), Slope: float64(f.Slope), Intercept: float64(f.Intercept),
		Descrip: f.Descrip, QFormCode: int32(f.QFormCode), SFormCode: int32(f.SFormCode),
		Units: int32(f.Units), IntentCode: int32(f.IntentCode), DimInfo: f.DimInfo,
	}
	cast(w.Dim[:], f.Dim[:])
	cast(w.Pixdim[:], f.Pixdim[:])
	cast(w.Quatern[:], f.Quatern[:])
	cast(w.QOffset[:], f.QOffset[:])
	for i := range w.SRow {
		cast(w.SRow[i][:], f.SRow[i][:])
	}
	return w
}

// narrow expects every dimension to be within the range of int16.
func (f *fields2) narrow() fields1 {
	n := fields1{
		Size: f.Size, Magic: f.Magic, Regular: 'r', Datatype: f.Datatype, Bitpix: f.Bitpix,
		VoxOffset: float32(f.VoxOffset), Slope: float32(f.Slope), Intercept: float32(f.Intercept),
		Descrip: f.Descrip, QFormCode: int16(f.QFormCode), SFormCode: int16(f.SFormCode),
		Units: uint8(f.Units), IntentCode: int16(f.IntentCode), DimInfo: f.DimInfo,
	}
	cast(n.Dim[:], f.Dim[:])
	cast(n.Pixdim[:], f.Pixdim[:])
	cast(n.Quatern[:], f.Quatern[:])
	cast(n.QOffset[:], f.QOffset[:])
	for i := range n.SRow {
		cast(n.SRow[i][:], f.SRow[i][:])
	}
	return n
}

func cast[To, From number](dst []To, src []From) {
	for i, v := range src {
		dst[i] = To(v)
	}
}
