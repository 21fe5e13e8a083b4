package result

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"testing"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

func TestMapsLieOnTheGridAndInTheRecord(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "out")
	f := staged(t, dir, 7, "first")
	defer f.Release()
	series := Map{Name: "series", Volumes: [][]float32{{1, 2}, {3, 4}}, Series: true, TimeStep: 2.5, Type: nifti.Uint8}
	expect.NoError(t, f.WriteMaps(t.Context(), sched.Pool{}, layout, []Map{series}))
	expect.NoError(t, f.Commit(&Run{}))

	reader, err := nifti.Open(filepath.Join(dir, "series.nii.gz"))
	expect.NoError(t, err)
	if h := reader.Header; h.Grid != layout.Grid || h.Volumes != 2 || h.TimeStep != 2.5 || h.Type != nifti.Uint8 {
		t.Errorf("header %+v", h)
	}
	for _, want := range [][]float32{{0, 1, 0, 0, 2, 0}, {0, 3, 0, 0, 4, 0}} {
		got := make([]float32, len(want))
		expect.NoError(t, reader.ReadVolume(got))
		if !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	expect.NoError(t, reader.Close())

	run, err := ReadRun(dir)
	expect.NoError(t, err)
	files, want := snapshot(t, dir), []Output{{File: "first.nii.gz", Unit: "s"}, {File: "series.nii.gz"}}
	for i, out := range want {
		content := []byte(files[out.File])
		want[i].Bytes, want[i].SHA256 = int64(len(content)), fmt.Sprintf("%x", sha256.Sum256(content))
	}
	if !slices.Equal(run.Outputs, want) {
		t.Errorf("got %v, want %v", run.Outputs, want)
	}
}

func TestTwoMapsCannotShareName(t *testing.T) {
	f := staged(t, t.TempDir(), 1, "a")
	defer f.Release()
	if err := fill(t.Context(), f, 2, "a"); !errors.Is(err, fs.ErrExist) {
		t.Errorf("got %v", err)
	}
}

func TestWriteAtomically(t *testing.T) {
	before, errFull := tree{"image.nii": "old"}, errors.New("no space left")
	dir := before.plant(t)
	var during tree
	attempt := func(dir string, outcome error) error {
		return WriteAtomically(filepath.Join(dir, "image.nii"), func(w io.Writer) error {
			_, err := io.WriteString(w, "new")
			during = snapshot(t, dir)
			return errors.Join(err, outcome)
		})
	}
	if err := attempt(dir, errFull); !errors.Is(err, errFull) {
		t.Errorf("got %v", err)
	}
	holds(t, dir, before)
	if during["image.nii"] != "old" {
		t.Errorf("the file held %q while it was being written", during["image.nii"])
	}
	for _, dir := range []string{dir, during.plant(t)} {
		expect.NoError(t, attempt(dir, nil))
		holds(t, dir, tree{"image.nii": "new"})
	}
}
