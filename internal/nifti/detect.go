package nifti

import (
	"bytes"
	"encoding/binary"
	"path/filepath"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
)

const (
	convertAgain = "the header is damaged; copy or convert the image again"
	copyAgain    = "copy or download the file again"
	convertDICOM = "convert DICOM to NIfTI first, for example with dcm2niix"
)

// headSize is enough of the start of a file to hold either header and its extender.
const headSize = size2 + extenderSize

// rawHeader is a header of any format, not yet checked.
type rawHeader struct {
	fields2
	path      string
	bigEndian bool
	single    bool // the voxels follow in the same file
	extended  bool // extensions follow the header
	analyze   bool
	origin    [3]int16 // Analyze only
}

// detect tells the format and the byte order from the start of a file, and unpacks the header.
func detect(path string, head []byte) (*rawHeader, error) {
	if len(head) >= 4 && !isDICOM(head) {
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			size := int(order.Uint32(head))
			if size != size1 && size != size2 {
				continue
			}
			if len(head) < size {
				return nil, fault.New("%s is truncated: expected a header of %d bytes, found %d", path, size, len(head)).
					Hint(copyAgain)
			}
			h := &rawHeader{path: path, bigEndian: order == binary.BigEndian, extended: len(head) > size && head[size] != 0}
			if size == size1 {
				return h, h.unpack1(head, order)
			}
			return h, h.unpack2(head, order)
		}
	}
	return nil, foreign(path, head)
}

func (h *rawHeader) unpack1(head []byte, order binary.ByteOrder) error {
	var f fields1
	if _, err := binary.Decode(head, order, &f); err != nil {
		return err
	}
	if !(f.VoxOffset >= 0 && f.VoxOffset <= maxOffset) {
		return badOffset(h.path, f.VoxOffset)
	}
	h.fields2 = f.widen()
	h.single = string(f.Magic[:]) == singleMagic1
	h.analyze = !h.single && string(f.Magic[:]) != pairMagic1
	if !h.analyze {
		return nil
	}
	// Analyze keeps other things where NIfTI has its geometry, units and intent.
	h.fields2 = fields2{
		Size: h.Size, Datatype: h.Datatype, Dim: h.Dim, Pixdim: h.Pixdim,
		VoxOffset: h.VoxOffset, Slope: h.Slope, Intercept: h.Intercept, Descrip: h.Descrip,
	}
	_, err := binary.Decode(head[analyzeOriginOffset:], order, &h.origin)
	return err
}

func (h *rawHeader) unpack2(head []byte, order binary.ByteOrder) error {
	if _, err := binary.Decode(head, order, &h.fields2); err != nil {
		return err
	}
	h.single = string(h.Magic[:]) == singleMagic2
	switch {
	case !h.single && string(h.Magic[:]) != pairMagic2:
		return foreign(h.path, head)
	case string(h.LineEnds[:]) != lineEndCheck && h.LineEnds != [4]byte{}:
		return fault.New("%s was damaged by a conversion of line endings", h.path).
			Hint("copy the file again in binary mode")
	case h.VoxOffset < 0 || h.VoxOffset > maxOffset:
		return badOffset(h.path, h.VoxOffset)
	}
	return nil
}

func badOffset[T float32 | int64](path string, offset T) error {
	return fault.New("%s: vox_offset is %v, which is not a position in a file", path, offset).Hint(convertAgain)
}

// isDICOM looks past the preamble, which may hold anything, even the start of an Analyze header.
func isDICOM(head []byte) bool {
	const preamble = 128
	return bytes.HasPrefix(head[min(preamble, len(head)):], []byte("DICM"))
}

// foreign says what a file is, given that it is not NIfTI.
func foreign(path string, head []byte) error {
	extension := strings.ToLower(filepath.Ext(path))
	switch {
	case len(head) == 0:
		return fault.New("%s is empty", path).Hint(copyAgain)
	case isDICOM(head), extension == ".dcm", extension == ".ima":
		return fault.New("%s is a DICOM file, not NIfTI", path).Hint(convertDICOM)
	case bytes.HasPrefix(head, []byte("version https://git-lfs")):
		return fault.New("%s is a Git LFS pointer, not the image itself", path).Hint("fetch the image with git lfs pull")
	case bytes.HasPrefix(head, []byte(gzipMagic)):
		return fault.New("%s was gzipped twice", path).Hint("gunzip it once")
	}
	return fault.New("%s is not a NIfTI or Analyze image: it starts with %q", path, head[:min(len(head), 12)]).
		Hint("give a .nii, .nii.gz or .hdr file")
}
