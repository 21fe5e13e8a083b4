package nifti

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"unsafe"
)

// Datatype is the way a voxel is stored. The zero value is Float32.
type Datatype uint8

// The datatypes that can be read. Float32 and Uint8 can also be written.
const (
	Float32 Datatype = iota
	Float64
	Uint8
	Int8
	Uint16
	Int16
	Uint32
	Int32
	Uint64
	Int64
)

var datatypes = [...]struct {
	name    string
	code    int16
	size    int
	convert func(dst []float32, raw []byte, s scaling)
}{
	Float32: {"float32", 16, 4, convert[float32]},
	Float64: {"float64", 64, 8, convert[float64]},
	Uint8:   {"uint8", 2, 1, convert[uint8]},
	Int8:    {"int8", 256, 1, convert[int8]},
	Uint16:  {"uint16", 512, 2, convert[uint16]},
	Int16:   {"int16", 4, 2, convert[int16]},
	Uint32:  {"uint32", 768, 4, convert[uint32]},
	Int32:   {"int32", 8, 4, convert[int32]},
	Uint64:  {"uint64", 1280, 8, convert[uint64]},
	Int64:   {"int64", 1024, 8, convert[int64]},
}

const (
	takeMagnitude = "save the magnitude or the real part as float32"
	useGreyValues = "use the original grey values, not a colour rendering"
)

// refusedDatatypes are the other codes of the standard. float128 is among them because it is
// the writer's long double: x87 or IEEE quadruple precision, and the header does not say which.
var refusedDatatypes = map[int16]struct{ name, fix string }{
	1:    {"1-bit", "save the image as uint8"},
	32:   {"complex64", takeMagnitude},
	1792: {"complex128", takeMagnitude},
	2048: {"complex256", takeMagnitude},
	128:  {"RGB", useGreyValues},
	2304: {"RGBA", useGreyValues},
	1536: {"float128", "save the image as float32"},
}

func (t Datatype) String() string {
	if int(t) >= len(datatypes) {
		return fmt.Sprintf("Datatype(%d)", uint8(t))
	}
	return datatypes[t].name
}

func (t Datatype) size() int { return datatypes[t].size }

type number interface {
	int | float32 | float64 | uint8 | int8 | uint16 | int16 | uint32 | int32 | uint64 | int64
}

// scaling turns a stored value v into slope*v + intercept.
type scaling struct{ slope, intercept float64 }

var unscaled = scaling{slope: 1}

// convert fills dst from as many stored values, which are aligned and in the host's byte order.
func convert[T number](dst []float32, raw []byte, s scaling) {
	src := view[T](raw)[:len(dst)]
	if s == unscaled {
		for i, v := range src {
			dst[i] = float32(v)
		}
		return
	}
	for i, v := range src {
		// Rounding the product forbids a fused multiply-add: all architectures agree.
		dst[i] = float32(float64(float64(v)*s.slope) + s.intercept)
	}
}

// view is the memory of s as values of another type, for which it must be aligned.
func view[To, From number](s []From) []To {
	length := uintptr(len(s)) * unsafe.Sizeof(From(0)) / unsafe.Sizeof(To(0))
	return unsafe.Slice((*To)(unsafe.Pointer(unsafe.SliceData(s))), length)
}

var bigEndianHost = binary.NativeEndian.Uint16([]byte{0, 1}) == 1

// swapBytes reverses the bytes of each aligned value of the given size.
func swapBytes(raw []byte, size int) {
	switch size {
	case 2:
		values := view[uint16](raw)
		for i, v := range values {
			values[i] = bits.ReverseBytes16(v)
		}
	case 4:
		values := view[uint32](raw)
		for i, v := range values {
			values[i] = bits.ReverseBytes32(v)
		}
	case 8:
		values := view[uint64](raw)
		for i, v := range values {
			values[i] = bits.ReverseBytes64(v)
		}
	}
}
