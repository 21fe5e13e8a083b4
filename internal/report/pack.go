package report

import (
	"bytes"
	"math"

	"github.com/klauspost/compress/flate"
)

// The bytes that are kept of a float32. Three give it to 1 part in 65,000, and two to 1 in 250.
const (
	exact  = 4
	fine   = 3
	coarse = 2
)

var none = float32(math.NaN())

func finite(x float32) bool { return x-x == 0 }

// planes rounds values to their leading bytes, and lists all first bytes, then all second bytes,
// and so on, which compresses much better than one value after another.
func planes(values []float32, keep int) []byte {
	packed := make([]byte, keep*len(values))
	half := uint32(1) << (32 - 8*keep) >> 1
	for i, x := range values {
		bits := math.Float32bits(x) + half
		for k := range keep {
			packed[k*len(values)+i] = byte(bits >> (24 - 8*k))
		}
	}
	return packed
}

// deflate compresses for a browser's DecompressionStream.
func deflate(parts ...[]byte) []byte {
	var packed bytes.Buffer
	w, _ := flate.NewWriter(&packed, 2) // neither a valid level nor a write to memory can fail
	for _, part := range parts {
		_, _ = w.Write(part)
	}
	_ = w.Close()
	return packed.Bytes()
}
