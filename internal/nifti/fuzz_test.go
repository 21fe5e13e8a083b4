package nifti

import (
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

// FuzzRead wants any file to be refused as the user's fault, or to give a grid that can be written.
func FuzzRead(f *testing.F) {
	for name := range expected(f) {
		f.Add(fixture(f, name))
	}
	// A header named .hdr may be a whole image or half of a pair.
	path := filepath.Join(folder{"a.img": fixture(f, "pair.img")}.create(f), "a.hdr")
	w := NewWriter()
	f.Fuzz(func(t *testing.T, content []byte) {
		expect.NoError(t, os.WriteFile(path, content, 0o644))
		h, _, err := readAll(t, path)
		if err != nil {
			if !fault.Is(err) {
				t.Fatalf("not a fault: %v", err)
			}
			return
		}
		expect.NoError(t, w.Write(io.Discard, Spec{Grid: h.Grid, Volumes: h.Volumes, TimeStep: h.TimeStep}, false, zeros))
	})
}
