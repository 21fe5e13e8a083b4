package nifti

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/klauspost/compress/gzip"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

var brainGrid = NewGrid([3]int{64, 64, 24}, [3]float64{3.4, 3.4, 5})

// noisyMaps are volumes of noise; if masked, zero outside an ellipsoid that fills a fifth of the grid.
func noisyMaps(g Grid, volumes int, masked bool) []float32 {
	random := rand.New(rand.NewPCG(1, 2))
	series := make([]float32, g.Voxels()*volumes)
	for i := range series {
		radius, index := 0.0, i
		for _, n := range g.Shape {
			x := float64(index%n)/float64(n) - 0.5
			radius, index = radius+x*x, index/n
		}
		if !masked || radius < 0.13 {
			series[i] = float32(50 + 20*random.NormFloat64())
		}
	}
	return series
}

func benchmarkRead(b *testing.B, path string) {
	var volume []float32
	for b.Loop() {
		r, err := Open(path)
		expect.NoError(b, err)
		if volume == nil {
			volume = make([]float32, r.Header.Grid.Voxels())
			b.SetBytes(r.storage.end)
		}
		for range r.Header.Volumes {
			expect.NoError(b, r.ReadVolume(volume))
		}
		expect.NoError(b, r.Close())
	}
}

func BenchmarkReadPlain(b *testing.B) {
	content := written(b, NewWriter(), Spec{Grid: brainGrid, Volumes: 48}, false, from(noisyMaps(brainGrid, 48, false)))
	b.Run("float32", func(b *testing.B) { benchmarkRead(b, tempImage(b, content)) })
	scaled := patched(patched(content, atDatatype, []int16{4, 16}), atSlope, float32(0.5))
	b.Run("scaled-int16", func(b *testing.B) { benchmarkRead(b, tempImage(b, scaled)) })
}

// BenchmarkReadGzip compares reading with inflating from memory, which is its floor. It uses the
// .nii.gz file that VBIMAGE_BENCH_IMAGE names, or else a synthetic series.
func BenchmarkReadGzip(b *testing.B) {
	path := os.Getenv("VBIMAGE_BENCH_IMAGE")
	if path == "" {
		plain := written(b, NewWriter(), Spec{Grid: brainGrid, Volumes: 48}, false, from(noisyMaps(brainGrid, 48, true)))
		path = tempImage(b, gzipped(b, plain))
	}
	content, err := os.ReadFile(path)
	expect.NoError(b, err)
	b.Run("read", func(b *testing.B) { benchmarkRead(b, path) })
	b.Run("inflate", func(b *testing.B) {
		for b.Loop() {
			r, err := gzip.NewReader(bytes.NewReader(content))
			expect.NoError(b, err)
			n, err := r.WriteTo(io.Discard)
			expect.NoError(b, err)
			b.SetBytes(n)
		}
	})
}

type benchmarkMap struct {
	name   string
	grid   Grid
	masked bool
}

var benchmarkMaps = []benchmarkMap{
	{"masked", brainGrid, true},
	{"noisy", NewGrid([3]int{100, 100, 20}, [3]float64{1, 1, 1}), false},
}

func BenchmarkWrite(b *testing.B) {
	for _, m := range benchmarkMaps {
		fill := from(noisyMaps(m.grid, 1, m.masked))
		for _, reuse := range []bool{true, false} {
			b.Run(fmt.Sprintf("%s/reuse=%v", m.name, reuse), func(b *testing.B) {
				b.ReportAllocs()
				b.SetBytes(int64(4 * m.grid.Voxels()))
				w := NewWriter()
				for b.Loop() {
					if !reuse {
						w = NewWriter()
					}
					expect.NoError(b, w.Write(io.Discard, Spec{Grid: m.grid}, true, fill))
				}
			})
		}
	}
}

// BenchmarkCompressionLevel is the ground for compressionLevel. It includes making the compressor.
func BenchmarkCompressionLevel(b *testing.B) {
	for _, m := range benchmarkMaps {
		plain := written(b, NewWriter(), Spec{Grid: m.grid}, false, from(noisyMaps(m.grid, 1, m.masked)))
		for _, level := range []int{gzip.StatelessCompression, gzip.HuffmanOnly, gzip.NoCompression, 1, 2, 5} {
			b.Run(fmt.Sprintf("%s/level=%d", m.name, level), func(b *testing.B) {
				var out bytes.Buffer
				for b.Loop() {
					out.Reset()
					w, err := gzip.NewWriterLevel(&out, level)
					expect.NoError(b, err)
					_, err = w.Write(plain)
					expect.NoError(b, err)
					expect.NoError(b, w.Close())
				}
				b.ReportMetric(float64(out.Len())/float64(len(plain)), "size-ratio")
			})
		}
	}
}
