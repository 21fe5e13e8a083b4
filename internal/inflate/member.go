// Package inflate reads one gzip member on several cores.
//
// Deflate refers back to the last 32 KB of its output, so a helper that starts in the middle of a file
// has to guess them. In an image the wrong bytes die out within a megabyte or two. The reader inflates
// from the true start, and takes over a helper's output from a block at which both are at the same bit
// and have the same last 32 KB. From there they cannot differ, so the content never rests on a guess.
package inflate

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"

	"github.com/vbimage/vbimage/internal/host"
)

// A part must be long beside the stretch that is inflated twice, and all parts together small beside an image.
const (
	shortestPart, longestPart = 4 << 20, 10 << 20
	allParts, mostHelpers     = 24 << 20, 3
)

// Helpers is how many of some spare cores are of use for content of a size.
func Helpers(spare int, content int64) int {
	return int(max(0, min(int64(spare), mostHelpers, content/shortestPart-1)))
}

// Member is the content of a gzip member. It is not safe for concurrent use.
type Member struct {
	data *io.SectionReader // from the first block to the end of the file

	decoder   io.Reader
	position  int64 // in the content
	bit       int64 // after the last block that has been seen
	sum       uint32
	err       error
	match     *part  // which the decoder has caught up with
	shift     int64  // from a position to its place in the output of match
	takenOver []byte // what is left of that output

	parts           []*part // in the file's order
	helpers, begun  int
	next, span      int64 // of the parts, in bytes of data
	adopted, wasted int
}

// NewMember reads the data that follow a gzip header, with at least one helper.
// The size of the content need only be about right.
func NewMember(data *io.SectionReader, content int64, helpers int) *Member {
	each := min(content/int64(helpers+1), longestPart, allParts/int64(helpers))
	span := 1 + int64(float64(data.Size())*float64(each)/float64(content))
	return newMember(data, helpers, span, int(each+each/4)) // some stretches compress better than others
}

func newMember(data *io.SectionReader, helpers int, span int64, room int) *Member {
	m := &Member{data: data, helpers: helpers, span: span}
	for range helpers {
		m.begin(host.Bytes(room))
	}
	m.resume(nil)
	return m
}

// begin gives a helper the next part. Before each round of parts it leaves a stretch to the reader.
func (m *Member) begin(room []byte) {
	if m.begun%m.helpers == 0 {
		m.next += m.span
	}
	// Where the guesses do not die out, as in an image with little noise, helpers only burn time.
	if m.next < m.data.Size() && m.wasted < 2+m.adopted {
		m.parts = append(m.parts, beginPart(m.data, m.next, m.next+m.span, room))
	}
	m.begun++
	m.next += m.span
}

// retire has the first part's helper go on to another.
func (m *Member) retire() {
	p := m.parts[0]
	m.parts = m.parts[1:]
	m.begin(p.abandon())
}

// resume goes on from m.bit.
func (m *Member) resume(window []byte) {
	from := checkpoint(m.bit, window)
	from.UncompressedOffset = m.position
	m.decoder = newDecoder(m.data, from, m.compare)
}

// compare looks at the end of each block for a helper that has done the rest.
func (m *Member) compare(at flate.InflateCheckpoint) {
	m.bit = bitOf(at)
	for m.match == nil && len(m.parts) > 0 && m.parts[0].end <= at.CompressedOffset {
		m.wasted++
		m.retire()
	}
	if m.match != nil || at.Final || len(m.parts) == 0 || !m.parts[0].finished() {
		return
	}
	p := m.parts[0]
	if size, ok := p.sizeAt[m.bit]; ok && size >= windowSize && bytes.Equal(p.output[size-windowSize:size], at.Window) {
		m.match, m.shift = p, int64(size)-at.UncompressedOffset
	}
}

// Read verifies the checksum before it gives io.EOF.
func (m *Member) Read(p []byte) (n int, err error) {
	if m.err != nil {
		return 0, m.err
	}
	n, err = m.inflate(p)
	m.sum = crc32.Update(m.sum, crc32.IEEETable, p[:n])
	if errors.Is(err, io.EOF) {
		err = m.verify()
	}
	if m.err = err; err != nil {
		m.release()
	}
	return n, err
}

func (m *Member) inflate(p []byte) (n int, err error) {
	if m.decoder == nil {
		n = copy(p, m.takenOver)
		m.position, m.takenOver = m.position+int64(n), m.takenOver[n:]
		if len(m.takenOver) > 0 {
			return n, nil
		}
		last := m.match
		if m.bit = last.bit; last.final {
			return n, io.EOF
		}
		m.resume(last.output[len(last.output)-windowSize:])
		m.match = nil
		m.retire()
		return n, nil
	}
	n, err = m.decoder.Read(p)
	m.position += int64(n)
	// The decoder holds back less than a window, so what it has not yet given is in the output too.
	if m.match != nil && err == nil {
		if place := m.position + m.shift; place < int64(len(m.match.output)) {
			m.decoder, m.takenOver = nil, m.match.output[place:]
			m.adopted++
		} else {
			m.match = nil
		}
	}
	return n, err
}

// trailerSize is that of the checksum and the length.
const trailerSize = 8

// End is the offset in the data of what follows the member, once Read has given io.EOF.
func (m *Member) End() int64 { return (m.bit+7)/8 + trailerSize }

func (m *Member) verify() error {
	var trailer [trailerSize]byte
	if n, err := m.data.ReadAt(trailer[:], m.End()-trailerSize); n < trailerSize {
		if errors.Is(err, io.EOF) {
			return io.ErrUnexpectedEOF
		}
		return err
	}
	if binary.LittleEndian.Uint32(trailer[:]) != m.sum || binary.LittleEndian.Uint32(trailer[4:]) != uint32(m.position) {
		return gzip.ErrChecksum
	}
	return io.EOF
}

// release lets go of the helpers and their memory. If the reading is given up, they stop at the end of their parts.
func (m *Member) release() {
	for _, p := range m.parts {
		p.abandon()
	}
	m.parts, m.match, m.takenOver = nil, nil, nil
}
