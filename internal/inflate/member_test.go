package inflate

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"math/rand/v2"
	"testing"

	fast "github.com/klauspost/compress/gzip"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

const headerSize = 10

// noisy is like an image: rows of background, and of values whose low bytes are noise.
func noisy(rng *rand.Rand, size int) []byte {
	content := make([]byte, size)
	for i := range content {
		if i%700 > 200 {
			content[i] = byte(rng.IntN(64))
		}
	}
	return content
}

// echoing keeps copying a few bytes from its start, so that a helper's guess never dies out.
func echoing(rng *rand.Rand, size int) []byte {
	content := noisy(rng, size)
	for i := 0; i+20 < size; i += 700 {
		copy(content[i:], "never spelled again")
	}
	return content
}

func compress(t testing.TB, content []byte, level int) []byte {
	t.Helper()
	var file bytes.Buffer
	w, err := gzip.NewWriterLevel(&file, level)
	expect.NoError(t, err)
	_, err = w.Write(content)
	expect.NoError(t, errors.Join(err, w.Close()))
	return file.Bytes()
}

// read goes in pieces of any size. If it is patient, every helper is done before it is needed.
func read(rng *rand.Rand, file []byte, helpers, span, room int, patient bool) (m *Member, content []byte, err error) {
	m = newMember(io.NewSectionReader(bytes.NewReader(file), headerSize, int64(len(file)-headerSize)), helpers, int64(span), room)
	piece := make([]byte, 100<<10)
	for err == nil {
		for i := 0; patient && i < len(m.parts); i++ {
			<-m.parts[i].done
		}
		var n int
		n, err = m.Read(piece[:1+rng.IntN(len(piece))>>rng.IntN(6)])
		content = append(content, piece[:n]...)
	}
	return m, content, err
}

func TestContentIsTheSameWhoeverInflatesIt(t *testing.T) {
	const size = 3 << 20
	rng := rand.New(rand.NewPCG(1, 0))
	image, echo := noisy(rng, size), echoing(rng, size)
	for _, c := range []struct {
		name    string
		content []byte
		level   int
		helped  bool
	}{
		{"image", image, gzip.DefaultCompression, true},
		{"Huffman only", image, gzip.HuffmanOnly, true},
		{"echo", echo, gzip.DefaultCompression, false},
		{"stored", image, gzip.NoCompression, false},
		{"zeros", make([]byte, size), gzip.BestSpeed, true},
		{"empty", nil, gzip.BestSpeed, false},
	} {
		file := compress(t, c.content, c.level)
		for try := range 8 {
			if testing.Short() && (try%5 != 2 || c.level != gzip.DefaultCompression) {
				continue
			}
			// Some parts run out of room, some end the file, and some helpers get several.
			helpers, span, room, patient := 1+try%3, 1+len(file)/(4+rng.IntN(3)), size/8+rng.IntN(size/4), try < 6
			m, got, err := read(rng, append(file, "next"...), helpers, span, room, patient)
			if !errors.Is(err, io.EOF) || !bytes.Equal(got, c.content) || headerSize+m.End() != int64(len(file)) {
				t.Fatalf("%s, try %d: %v after %d bytes, which are equal: %t", c.name, try, err, len(got), bytes.Equal(got, c.content))
			}
			if patient && c.helped != (m.adopted > 0) {
				t.Errorf("%s, try %d: took over %d parts", c.name, try, m.adopted)
			}
		}
	}
}

func TestDamageAnywhereIsFound(t *testing.T) {
	if testing.Short() {
		t.Skip("inflates a file many times")
	}
	const size = 2 << 20
	rng := rand.New(rand.NewPCG(2, 0))
	file := compress(t, noisy(rng, size), gzip.DefaultCompression)
	for try := range 12 {
		at := len(file) - 1 - try // in the trailer, and just before it
		if try > 8 {
			at = len(file) * (try - 8) / 4
		}
		if _, _, err := read(rng, file[:at], 1, len(file)/2, size, true); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("cut at %d of %d: %v", at, len(file), err)
		}
		damaged := bytes.Clone(file)
		damaged[at] ^= 0xff
		_, _, err := read(rng, damaged, 1, len(file)/2, size, true)
		if errors.Is(err, io.EOF) || at >= len(file)-trailerSize && !errors.Is(err, fast.ErrChecksum) {
			t.Errorf("damaged at %d of %d: %v", at, len(file), err)
		}
	}
}

func TestSmallContentGetsNoHelper(t *testing.T) {
	for content, want := range map[int64]int{1 << 20: 0, 8 << 20: 1, 1 << 30: mostHelpers} {
		if got := Helpers(63, content); got != want || Helpers(0, content) != 0 {
			t.Errorf("%d bytes get %d helpers, want %d", content, got, want)
		}
	}
}
