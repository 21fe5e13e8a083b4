package dataset

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/voxel"
)

var row = nifti.NewGrid([3]int{3, 1, 1}, [3]float64{1, 1, 1})

func file(t *testing.T, name string, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	expect.NoError(t, os.WriteFile(path, content, 0o666))
	return path
}

func writeImage(t *testing.T, grid nifti.Grid, volumes ...[]float32) string {
	t.Helper()
	var content bytes.Buffer
	expect.NoError(t, nifti.NewWriter().Write(&content, nifti.Spec{Grid: grid, Volumes: len(volumes)}, false, func(i int, values []float32) error {
		copy(values, volumes[i])
		return nil
	}))
	return file(t, "image.nii", content.Bytes())
}

// settle waits until the scan has no file open, so that the test's folder can be removed.
func settle(t *testing.T, scan *Scan) {
	t.Helper()
	scan.Close()
	_, err := scan.log.Files()
	expect.NoError(t, err)
}

func open(t *testing.T, path string) *Scan {
	t.Helper()
	scan, err := Open(t.Context(), journal.New(t.Context()), path, nil)
	expect.NoError(t, err)
	return scan
}

func TestSeriesHoldsTheMaskOrElseWhatIsNotZero(t *testing.T) {
	data := writeImage(t, row, []float32{0, 0, 3}, []float32{0, 5, 6})
	for mask, want := range map[string]*voxel.Series{
		"":                                     {Index: voxel.Index{1, 2}, Volumes: [][]float32{{0, 3}, {5, 6}}},
		writeImage(t, row, []float32{1, 0, 2}): {Index: voxel.Index{0, 2}, Volumes: [][]float32{{0, 3}, {0, 6}}},
	} {
		scan := open(t, data)
		voxels := scan.Select()
		if mask != "" {
			var err error
			voxels.Mask, err = scan.Region("mask", mask)
			expect.NoError(t, err)
		}
		for range 2 { // a model may ask before the job does
			if got, err := voxels.Sample(1000); err != nil || !cmp.Equal(got, want) {
				t.Errorf("got %v, %v; want %v", got, err, want)
			}
		}
		settle(t, scan)
	}
}

func TestWrongDataIsRefused(t *testing.T) {
	_, err := Open(t.Context(), journal.New(t.Context()), "absent.nii", nil)
	expect.Refusal(t, err, "--data", "absent.nii")
	scan := open(t, writeImage(t, row, []float32{0, 0, 0}))
	defer settle(t, scan)
	_, err = scan.Select().Sample(1000)
	expect.Refusal(t, err, "--data", "zeros")
	_, err = scan.Matrix("basis", file(t, "empty.txt", nil))
	expect.Refusal(t, err, "--basis", "empty.txt")
}

func TestEveryFileReadGetsChecksum(t *testing.T) {
	const pair = "../../testdata/nifti/pair"
	scan := open(t, pair)
	defer settle(t, scan)
	// The padding makes the file longer than one step of the hash.
	mask, err := os.ReadFile(writeImage(t, scan.Grid, ramp(scan.Grid)))
	expect.NoError(t, err)
	want := []journal.File{
		{Option: "data", Path: pair + ".hdr"},
		{Option: "data", Path: pair + ".img"},
		{Option: "mask", Path: file(t, "mask.nii", append(mask, make([]byte, 16<<20)...))},
		{Option: "basis", Path: file(t, "basis.txt", []byte("1 2\n3 4\n"))},
	}
	_, err = scan.Region("mask", want[2].Path)
	expect.NoError(t, err)
	_, err = scan.Matrix("basis", want[3].Path)
	expect.NoError(t, err)
	for i := range want {
		f := &want[i]
		f.Path, err = filepath.Abs(f.Path)
		expect.NoError(t, err)
		content, err := os.ReadFile(f.Path)
		expect.NoError(t, err)
		f.Bytes, f.SHA256 = int64(len(content)), fmt.Sprintf("%x", sha256.Sum256(content))
	}
	if got, err := scan.log.Files(); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v\nwant %v", got, err, want)
	}
}

func TestWarningIsKeptOnce(t *testing.T) {
	scan := Blank(t.Context(), journal.New(t.Context()), row, 0)
	for _, n := range []int{1, 2, 1} {
		scan.log.Warn("warning %d", n)
	}
	if !slices.Equal(scan.log.Warnings, []string{"warning 1", "warning 2"}) {
		t.Errorf("got %q", scan.log.Warnings)
	}
}
