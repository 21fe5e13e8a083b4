package inflate

import (
	"bytes"
	"encoding/binary"
	"io"
	"math/bits"

	"github.com/klauspost/compress/flate"
)

// findBlock gives the first bit from an offset on at which a block seems to begin. Nothing marks one,
// but hardly any other bits pass for the Huffman codes at its start.
func findBlock(data io.ReaderAt, from int64) (bit int64, found bool) {
	const searched, tried = 192 << 10, 1 << 10 // bytes: more than a block, and more than its codes
	raw := make([]byte, searched+tried)
	n, _ := data.ReadAt(raw, from)
	var (
		source  bytes.Reader
		decoder = flate.NewReader(&source).(interface {
			io.Reader
			ResetCP(io.Reader, flate.InflateCheckpoint) error
		})
		first [1]byte
	)
	const stride = 7 // bytes, so that a word has the next two bits of each
	for word := 0; word < n-tried-stride; word += stride {
		// Such a block begins 0, 0, 1: it is not the last, and has codes of its own.
		w := binary.LittleEndian.Uint64(raw[word:])
		for starts := ^w & ^(w >> 1) & (w >> 2) & (1<<(8*stride) - 1); starts != 0; starts &= starts - 1 {
			at := 8*word + bits.TrailingZeros64(starts)
			if !complete(raw, at) {
				continue
			}
			source.Reset(raw[at/8:][:tried])
			if decoder.ResetCP(&source, checkpoint(int64(at), guess[:])) != nil {
				continue
			}
			if n, _ := decoder.Read(first[:]); n > 0 {
				return 8*from + int64(at), true
			}
		}
	}
	return 0, false
}

// complete reports whether the first code of a block at some bit has lengths that leave no gap
// (RFC 1951, 3.2.7).
func complete(raw []byte, at int) bool {
	const whole, most = 1 << 7, 19
	from := func(at int) uint64 { return binary.LittleEndian.Uint64(raw[at>>3:]) >> (at & 7) }
	lengths, filled := from(at+17)&(1<<(3*(from(at+13)&15+4))-1), uint64(0)
	for range most {
		filled += whole >> (lengths & 7) % whole // a length of 0 takes nothing
		lengths >>= 3
	}
	return filled == whole
}
