package nifti

import (
	"bufio"
	"fmt"
	"io"
	"slices"

	"github.com/klauspost/compress/gzip"
)

// compressionLevel shrinks the zeros outside a mask and passes quickly over noise, which no level
// shrinks much. Higher levels are slower and save nothing: see BenchmarkCompressionLevel.
const compressionLevel = gzip.BestSpeed

// Writer writes images one after another, and keeps its buffers and its compressor between them.
// It is not safe for concurrent use.
type Writer struct {
	values     []float32
	encoded    []byte
	buffer     *bufio.Writer // the compressor writes a few hundred bytes at a time
	compressor *gzip.Writer
}

// NewWriter returns a Writer, which allocates when it first needs to.
func NewWriter() *Writer { return &Writer{} }

// Write writes a single-file image to dst, as one gzip member if compress is set. It is NIfTI-1
// unless an axis is longer than 32767. Equal images give equal bytes.
//
// Write calls fill for each volume in turn, with zeros that fill overwrites and must not keep.
// For Uint8 the values must be whole numbers from 0 to 255. An error from fill is returned as it is.
func (w *Writer) Write(dst io.Writer, spec Spec, compress bool, fill func(volume int, values []float32) error) error {
	if err := spec.validate(); err != nil {
		return err
	}
	if w.buffer == nil {
		w.buffer = bufio.NewWriterSize(nil, bufferSize)
	}
	w.buffer.Reset(dst)
	defer w.buffer.Reset(nil)
	write := w.writePlain
	if compress {
		write = w.writeGzip
	}
	if err := write(w.buffer, spec, fill); err != nil {
		return err
	}
	return w.buffer.Flush()
}

func (w *Writer) writeGzip(dst io.Writer, spec Spec, fill func(int, []float32) error) (err error) {
	if w.compressor != nil {
		w.compressor.Reset(dst)
	} else if w.compressor, err = gzip.NewWriterLevel(dst, compressionLevel); err != nil {
		return err
	}
	if err := w.writePlain(w.compressor, spec, fill); err != nil {
		return err
	}
	return w.compressor.Close()
}

func (w *Writer) writePlain(dst io.Writer, spec Spec, fill func(int, []float32) error) (err error) {
	if w.encoded, err = spec.appendHeader(w.encoded[:0]); err != nil {
		return err
	}
	if _, err := dst.Write(w.encoded); err != nil {
		return err
	}
	voxels := spec.Grid.Voxels()
	w.values = slices.Grow(w.values[:0], voxels)[:voxels]
	for volume := range max(spec.Volumes, 1) {
		clear(w.values)
		if err := fill(volume, w.values); err != nil {
			return err
		}
		raw, err := w.encode(spec.Type)
		if err != nil {
			return err
		}
		if _, err := dst.Write(raw); err != nil {
			return err
		}
	}
	return nil
}

// encode returns w.values as they are stored, and may spoil them.
func (w *Writer) encode(datatype Datatype) ([]byte, error) {
	if datatype == Float32 {
		raw := view[byte](w.values)
		if bigEndianHost {
			swapBytes(raw, datatype.size())
		}
		return raw, nil
	}
	raw := slices.Grow(w.encoded[:0], len(w.values))[:len(w.values)]
	w.encoded = raw
	for i, v := range w.values {
		raw[i] = uint8(v)
		if float32(raw[i]) != v {
			return nil, fmt.Errorf("cannot write %v as uint8", v)
		}
	}
	return raw, nil
}
