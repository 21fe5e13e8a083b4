package nifti

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

const python = "/usr/bin/python3"

// runPython runs the interpreter that has nibabel, and returns what it prints.
func runPython(t *testing.T, args ...string) string {
	t.Helper()
	out, err := exec.Command(python, args...).CombinedOutput()
	if err == nil {
		return strings.TrimSpace(string(out))
	}
	if exec.Command(python, "-c", "import nibabel").Run() != nil && os.Getenv("VBIMAGE_REQUIRE_TOOLS") == "" {
		t.Skipf("needs %s with nibabel; set VBIMAGE_REQUIRE_TOOLS to make this a failure", python)
	}
	t.Fatalf("%s: %v\n%s", python, err, out)
	return ""
}

func TestOutputsOverlayInputsInNibabel(t *testing.T) {
	w, dir := NewWriter(), t.TempDir()
	args := []string{filepath.Join(fixtures, "compare.py")}
	for name := range expected(t) {
		source, output := filepath.Join(fixtures, name), filepath.Join(dir, name+".nii.gz")
		h, series, err := readAll(t, source)
		expect.NoError(t, err)
		expect.NoError(t, os.WriteFile(output, written(t, w, Spec{Grid: h.Grid, Volumes: h.Volumes}, true, from(series)), 0o644))
		args = append(args, source, output)
	}
	runPython(t, args...)
}

func TestNibabelReadsEveryKindOfOutput(t *testing.T) {
	const describe = `
import sys, nibabel
for path in sys.argv[1:]:
    image = nibabel.load(path)
    h = image.header
    print(type(image).__name__, image.shape, h.get_data_dtype().name, *h.get_zooms(), *h.get_xyzt_units(),
          h["intent_code"], h["descrip"].item(), *nibabel.aff2axcodes(h.get_qform()), image.get_fdata().sum())
`
	turned, long := halfTurn(t), halfTurn(t)
	long.Shape = [3]int{40000, 1, 1}
	tests := []struct {
		spec Spec
		want string
	}{
		{Spec{Grid: smallGrid, Type: Uint8, Description: "status"}, "Nifti1Image (4, 3, 2) uint8 2.0 2.5 4.0 mm unknown 0 b'status' R A S 7.0"},
		{Spec{Grid: smallGrid, Volumes: 1, TimeStep: 1.5}, "Nifti1Image (4, 3, 2, 1) float32 2.0 2.5 4.0 1.5 mm sec 0 b'' R A S 7.0"},
		{Spec{Grid: turned, Volumes: 3, Intent: SymmetricMatrix}, "Nifti1Image (4, 3, 2, 3) float32 2.0 2.5 4.0 0.0 mm unknown 1005 b'' L A S 21.0"},
		{Spec{Grid: long, Volumes: 2, TimeStep: 0.1, Description: "long"}, "Nifti2Image (40000, 1, 1, 2) float32 2.0 2.5 4.0 0.1 mm sec 0 b'long' L A S 14.0"},
	}
	args := []string{"-c", describe}
	var want []string
	for _, tt := range tests {
		content := written(t, NewWriter(), tt.spec, false, func(_ int, values []float32) error {
			values[len(values)-1] = 7
			return nil
		})
		args, want = append(args, tempImage(t, content)), append(want, tt.want)
	}
	if got, want := runPython(t, args...), strings.Join(want, "\n"); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
