package inflate

import (
	"bufio"
	"io"
	"sync/atomic"

	"github.com/klauspost/compress/flate"

	"github.com/vbimage/vbimage/internal/sched"
)

const windowSize = 32 << 10

// guess stands for the window before a part. Zeros are right for the background of an image.
var guess [windowSize]byte

func checkpoint(bit int64, window []byte) flate.InflateCheckpoint {
	return flate.InflateCheckpoint{CompressedOffset: bit / 8, BitOffset: uint8(bit % 8), Window: window}
}

func bitOf(at flate.InflateCheckpoint) int64 { return 8*at.CompressedOffset + int64(at.BitOffset) }

func newDecoder(data *io.SectionReader, from flate.InflateCheckpoint, afterBlock func(flate.InflateCheckpoint)) io.Reader {
	rest := io.NewSectionReader(data, from.CompressedOffset, data.Size()-from.CompressedOffset)
	return flate.NewReaderOpts(bufio.NewReaderSize(rest, 64<<10), flate.WithResumeFrom(from), flate.WithEobCallback(afterBlock))
}

// part is a run of whole blocks that a helper inflates from a guess. Its errors mean nothing, since
// the reader meets any real one itself.
type part struct {
	end  int64 // in the data; the last block may go beyond it
	stop atomic.Bool
	done chan struct{}

	// These are the helper's until done is closed.
	output []byte
	sizeAt map[int64]int // of the output, by the bit that follows each block
	bit    int64         // after the last block
	final  bool          // that block ends the member
}

func beginPart(data *io.SectionReader, from, end int64, room []byte) *part {
	p := &part{end: end, done: make(chan struct{}), output: room[:0], sizeAt: map[int64]int{}}
	go func() {
		defer close(p.done)
		_ = sched.Guard(func() error {
			if bit, found := findBlock(data, from); found {
				p.inflate(data, bit, room)
			}
			return nil
		})
	}()
	return p
}

func (p *part) inflate(data *io.SectionReader, bit int64, room []byte) {
	type block struct {
		size  int64
		bit   int64
		final bool
	}
	var blocks []block
	enough := int64(len(room))
	decoder := newDecoder(data, checkpoint(bit, guess[:]), func(at flate.InflateCheckpoint) {
		blocks = append(blocks, block{at.UncompressedOffset, bitOf(at), at.Final})
		if at.CompressedOffset >= p.end {
			enough = min(enough, at.UncompressedOffset)
		}
	})
	filled := 0
	for err := error(nil); err == nil && int64(filled) < enough && !p.stop.Load(); {
		var n int
		n, err = decoder.Read(room[filled:])
		filled += n
	}
	for _, b := range blocks {
		if b.size <= int64(filled) {
			p.output, p.sizeAt[b.bit], p.bit, p.final = room[:b.size], int(b.size), b.bit, b.final
		}
	}
}

func (p *part) finished() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// abandon stops the helper, and gives back its memory.
func (p *part) abandon() []byte {
	p.stop.Store(true)
	<-p.done
	return p.output[:cap(p.output)]
}
