package nifti

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

const fixtures = "../../testdata/nifti"

// Positions in a NIfTI-1 header, stated apart from the structs under test.
const (
	atDimInfo   = 39
	atDim       = 40
	atDatatype  = 70
	atTimeStep  = 92
	atVoxOffset = 108
	atSlope     = 112
	atUnits     = 123
	atQFormCode = 252
	atSFormCode = 254
	atQuatern   = 256
	atSRow      = 280
	atMagic     = 344
)

// Positions in a NIfTI-2 header.
const (
	atLineEnds2  = 8
	atDim2       = 16
	atVoxOffset2 = 168
)

// facts are what nibabel says of an image.
type facts struct {
	Shape    [3]int
	Volumes  int
	Spacing  [3]float64
	Affine   image.Affine
	Oriented bool
	Values   []float32
}

// nearly allows for rounding in geometry. Voxel values must match exactly.
var nearly = cmp.FilterValues(func(_, _ float64) bool { return true }, cmpopts.EquateApprox(0, 1e-5))

// folder maps file names to their content.
type folder map[string][]byte

func (f folder) create(t testing.TB) string {
	t.Helper()
	dir := t.TempDir()
	for name, content := range f {
		path := filepath.Join(dir, name)
		expect.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
		expect.NoError(t, os.WriteFile(path, content, 0o644))
	}
	return dir
}

func tempImage(t testing.TB, content []byte) string {
	t.Helper()
	return filepath.Join(folder{"a.nii": content}.create(t), "a.nii")
}

func fixture(t testing.TB, name string) []byte {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(fixtures, name))
	expect.NoError(t, err)
	return content
}

func expected(t testing.TB) map[string]facts {
	t.Helper()
	var all map[string]facts
	expect.NoError(t, json.Unmarshal(fixture(t, "expected.json"), &all))
	return all
}

// patched is a copy of content with a little-endian value at the offset.
func patched(content []byte, offset int, value any) []byte {
	content = slices.Clone(content)
	if _, err := binary.Encode(content[offset:], binary.LittleEndian, value); err != nil {
		panic(err)
	}
	return content
}

// gzipped uses the standard library, not the implementation under test.
func gzipped(t testing.TB, content []byte) []byte {
	t.Helper()
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, err := w.Write(content)
	expect.NoError(t, err)
	expect.NoError(t, w.Close())
	return out.Bytes()
}

// readAll opens an image and reads it to the end.
func readAll(t testing.TB, path string) (Header, []float32, error) {
	t.Helper()
	r, err := Open(path)
	if err != nil {
		return Header{}, nil, err
	}
	defer func() { expect.NoError(t, r.Close()) }()
	var values []float32
	volume := make([]float32, r.Header.Grid.Voxels())
	for range r.Header.Volumes {
		if err := r.ReadVolume(volume); err != nil {
			return r.Header, nil, err
		}
		values = append(values, volume...)
	}
	if err := r.ReadVolume(volume); !errors.Is(err, io.EOF) {
		t.Errorf("after the last volume: got %v, want io.EOF", err)
	}
	return r.Header, values, nil
}

func checkImage(t *testing.T, path string, want facts) {
	t.Helper()
	h, values, err := readAll(t, path)
	expect.NoError(t, err)
	got := facts{h.Grid.Shape, h.Volumes, h.Grid.Spacing, h.Grid.Affine(), h.Grid.Oriented(), values}
	if diff := cmp.Diff(want, got, nearly); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

// from fills volumes from a whole series.
func from(series []float32) func(int, []float32) error {
	return func(volume int, values []float32) error {
		copy(values, series[volume*len(values):])
		return nil
	}
}

func zeros(int, []float32) error { return nil }

func written(t testing.TB, w *Writer, spec Spec, compress bool, fill func(int, []float32) error) []byte {
	t.Helper()
	var out bytes.Buffer
	expect.NoError(t, w.Write(&out, spec, compress, fill))
	return out.Bytes()
}
