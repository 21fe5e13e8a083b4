package nifti

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
)

// Limits on what a header may claim, which keep every size far from overflow.
const (
	// MaxVoxels is the most voxels in one volume: about 645³, or 1 GiB as float32.
	MaxVoxels = 1 << 28
	// MaxVolumes is the most volumes in one image.
	MaxVolumes = 1 << 20

	maxOffset = 1 << 40
	// maxSquaredNorm separates a quaternion that was rounded from one that is no rotation.
	maxSquaredNorm = 1.01
)

// Intent says what the values of an image mean. A header may hold other codes than those named.
type Intent int32

// The intents that can be written.
const (
	NoIntent Intent = 0
	// SymmetricMatrix marks volumes that hold a lower triangle, row by row.
	SymmetricMatrix Intent = 1005
	// Vector marks volumes that are the components of one. They lie along the fifth axis.
	Vector Intent = 1007
)

// Header describes an image.
type Header struct {
	Grid    Grid
	Volumes int // 1 for a 2D or 3D image
	Inner   int // the length of the faster axis, if the volumes lie along two; or else 0
	// TimeStep is pixdim[4] in seconds, or 0 if it is absent, not positive or not a time.
	// Unless TimeUnitKnown, it is the number as it was stored.
	TimeStep      float64
	TimeUnitKnown bool
	SliceAxis     int // 0 to 2, or -1 if the header does not say
	Intent        Intent
	Type          Datatype
	Description   string
}

// storage says where the voxels are in their file, once that is inflated, and how to decode them.
type storage struct {
	start, end int64
	swapped    bool // the byte order is not the host's
	scaling    scaling
}

// interpret checks a header. The data file's size is for messages only.
func (h *rawHeader) interpret(fileSize int64) (Header, storage, error) {
	datatype, err := h.datatype()
	if err != nil {
		return Header{}, storage{}, err
	}
	shape, volumes, err := h.dimensions(datatype, fileSize)
	if err != nil {
		return Header{}, storage{}, err
	}
	grid, err := h.grid(shape)
	if err != nil {
		return Header{}, storage{}, err
	}
	start, err := h.dataStart()
	if err != nil {
		return Header{}, storage{}, err
	}
	description, _, _ := bytes.Cut(h.Descrip[:], []byte{0})
	header := Header{
		Grid: grid, Volumes: volumes, Inner: h.inner(volumes), SliceAxis: int(h.DimInfo>>4&3) - 1,
		Intent: Intent(h.IntentCode), Type: datatype, Description: string(description),
	}
	header.TimeStep, header.TimeUnitKnown = h.timeStep()
	end := start + int64(grid.Voxels())*int64(volumes)*int64(datatype.size())
	return header, storage{start: start, end: end, swapped: h.bigEndian != bigEndianHost, scaling: h.scaling()}, nil
}

func (h *rawHeader) datatype() (Datatype, error) {
	for t, d := range datatypes {
		if d.code == h.Datatype {
			return Datatype(t), nil
		}
	}
	if refused, ok := refusedDatatypes[h.Datatype]; ok {
		return 0, fault.New("%s holds %s voxels, which are not supported", h.path, refused.name).Hint("%s", refused.fix)
	}
	return 0, fault.New("%s: datatype %d is not in the NIfTI standard", h.path, h.Datatype).Hint(convertAgain)
}

// dimensions takes the volumes from all the axes after the third.
func (h *rawHeader) dimensions(datatype Datatype, fileSize int64) (shape [3]int, volumes int, err error) {
	rank := h.Dim[0]
	if rank < 1 || rank > 7 {
		return shape, 0, fault.New("%s: the number of dimensions is %d, not 1 to 7", h.path, rank).Hint(convertAgain)
	}
	dims := h.Dim[1 : 1+rank]
	if slices.Min(dims) < 1 {
		return shape, 0, fault.New("%s: the shape %s has an axis with no voxels", h.path, formatShape(dims)).Hint(convertAgain)
	}
	// Products in float64 cannot overflow, and are exact up to the limits.
	voxels, frames, longAxes := 1.0, 1.0, 0
	for i, n := range dims {
		if i < len(shape) {
			voxels *= float64(n)
		} else if n > 1 {
			frames *= float64(n)
			longAxes++
		}
	}
	if voxels > MaxVoxels || frames > MaxVolumes {
		return shape, 0, fault.New(
			"%s: the header promises %s voxels of %s (%s) in a file of %d bytes; the limits are %d voxels per volume and %d volumes",
			h.path, formatShape(dims), datatype, formatBytes(voxels*frames*float64(datatype.size())), fileSize, MaxVoxels, MaxVolumes).
			Hint("if that shape is wrong, copy or convert the image again; if it is right, crop or split the image")
	}
	if longAxes > 2 {
		return shape, 0, fault.New("%s: the shape %s has more than two axes after the three of space", h.path, formatShape(dims)).
			Hint("save a 4D image, with one series per voxel")
	}
	shape = [3]int{1, 1, 1}
	cast(shape[:], dims[:min(len(dims), len(shape))])
	return shape, int(frames), nil
}

// inner is the length of the first long axis after space, if there is a second; or else 0.
func (h *rawHeader) inner(volumes int) int {
	for i := int64(4); i <= h.Dim[0]; i++ {
		if n := int(h.Dim[i]); 1 < n && n < volumes {
			return n
		}
	}
	return 0
}

func (h *rawHeader) grid(shape [3]int) (Grid, error) {
	g := Grid{
		Shape: shape,
		Unit:  Unit(h.Units & spaceUnitMask),
		QForm: QForm{Code: space(h.QFormCode), Quaternion: h.Quatern, Offset: h.QOffset, QFac: nonZero(h.Pixdim[0])},
		SForm: SForm{Code: space(h.SFormCode), Matrix: h.SRow},
	}
	for i := range g.Spacing {
		g.Spacing[i] = math.Abs(nonZero(h.Pixdim[1+i]))
	}
	// A transform that is switched off may hold anything.
	if !(squaredNorm(h.Quatern) <= maxSquaredNorm && finite(h.QOffset[:]...)) {
		if g.QForm.Code != NoSpace {
			return g, fault.New("%s: the qform is not a rotation and a shift: quaternion %.6g, offset %.6g", h.path, h.Quatern, h.QOffset).
				Hint("repair the qform, or set qform_code to 0")
		}
		g.QForm = QForm{QFac: g.QForm.QFac}
	}
	if !finite(slices.Concat(h.SRow[0][:], h.SRow[1][:], h.SRow[2][:])...) {
		if g.SForm.Code != NoSpace {
			return g, fault.New("%s: the sform %.6g is not finite", h.path, h.SRow).Hint("repair the sform, or set sform_code to 0")
		}
		g.SForm = SForm{}
	}
	if origin, ok := h.analyzeOrigin(shape); ok {
		g.SForm = SForm{Code: AlignedSpace, Matrix: radiological(g.Spacing, origin), Assumed: true}
	}
	return g, nil
}

// analyzeOrigin is the voxel index of the origin. The field was meant for text, so a position
// more than a field of view away from the image is not believed.
func (h *rawHeader) analyzeOrigin(shape [3]int) (origin [3]float64, ok bool) {
	for i, n := range shape {
		position := int(h.origin[i])
		if position <= -n || position >= 2*n {
			return origin, false
		}
		origin[i] = float64(position - 1)
	}
	return origin, h.origin != [3]int16{}
}

// dataStart puts the voxels of a single file right after the header if vox_offset points into it.
func (h *rawHeader) dataStart() (int64, error) {
	earliest := int64(h.Size) + extenderSize
	if !h.single || h.VoxOffset >= earliest {
		return h.VoxOffset, nil
	}
	if h.extended {
		return 0, fault.New("%s has header extensions but a vox_offset of %d, so the start of its voxels is unknown", h.path, h.VoxOffset).
			Hint(convertAgain)
	}
	return earliest, nil
}

func (h *rawHeader) timeStep() (step float64, unitKnown bool) {
	step = h.Pixdim[4]
	if h.Dim[0] < 4 || step <= 0 || !finite(step) {
		return 0, false
	}
	switch h.Units & timeUnitMask {
	case unknownTime:
		return step, false
	case seconds:
		return step, true
	case milliseconds:
		return step / 1e3, true
	case microseconds:
		return step / 1e6, true
	}
	return 0, false
}

// scaling takes NaN, which writers use for "not set", as the neutral value of either field. A slope
// below any normal float32 is an integer that some program left in that place.
func (h *rawHeader) scaling() scaling {
	const leastNormal = 0x1p-126
	switch {
	case math.Abs(h.Slope) < leastNormal || !finite(h.Slope):
		return unscaled
	case !finite(h.Intercept):
		return scaling{slope: h.Slope}
	}
	return scaling{h.Slope, h.Intercept}
}

// space counts a code that is not in the standard as absent.
func space(code int32) Space {
	if code < 0 || code > int32(TemplateSpace) {
		return NoSpace
	}
	return Space(code)
}

// nonZero replaces an unset pixdim by 1.
func nonZero(v float64) float64 {
	if v == 0 || !finite(v) {
		return 1
	}
	return v
}

func finite(values ...float64) bool {
	return !slices.ContainsFunc(values, func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) })
}

func formatShape(dims []int64) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(dims), "[]"), " ", "×")
}

func formatBytes(n float64) string {
	units := []string{"bytes", "kB", "MB", "GB", "TB", "PB"}
	for n >= 999.5 && len(units) > 1 {
		n, units = n/1000, units[1:]
	}
	return fmt.Sprintf("%.3g %s", n, units[0])
}
