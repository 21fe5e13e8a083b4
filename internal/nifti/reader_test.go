package nifti

import (
	"encoding/binary"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

var nan = float32(math.NaN())

func TestReadsAsNibabelDoes(t *testing.T) {
	for name, want := range expected(t) {
		t.Run(name, func(t *testing.T) { checkImage(t, filepath.Join(fixtures, name), want) })
	}
}

func TestSameImageHoweverStored(t *testing.T) {
	nii, hdr, img := fixture(t, "series.nii"), fixture(t, "pair.hdr"), fixture(t, "pair.img")
	gz := func(content []byte) []byte { return gzipped(t, content) }
	padding := make([]byte, 1000)
	want := expected(t)["series.nii"]
	tests := []struct {
		name  string
		files folder
		open  string
		used  []string // if other than open
	}{
		{"no extension", folder{"a.nii.gz": gz(nii), "a.json": nil}, "a", []string{"a.nii.gz"}},
		{"no extension, with a dot", folder{"a.1.nii": nii}, "a.1", []string{"a.1.nii"}},
		{"no extension, pair", folder{"a.hdr": hdr, "a.img": img}, "a", []string{"a.hdr", "a.img"}},
		{"no extension, beside a folder", folder{"a.nii": nii, "a/b": nil}, "a", []string{"a.nii"}},
		{"file without an extension", folder{"a": nii, "a.nii": nil}, "a", nil},
		{"named without its .gz", folder{"a.nii.gz": gz(nii), "a.hdr": hdr, "a.img": img}, "a.nii", []string{"a.nii.gz"}},
		{"named with a .gz too many", folder{"a.nii": nii}, "a.nii.gz", []string{"a.nii"}},
		{"upper case", folder{"A.NII.GZ": gz(nii)}, "A.NII.GZ", nil},
		{"upper-case pair", folder{"A.HDR": hdr, "A.IMG": img}, "A.IMG", []string{"A.HDR", "A.IMG"}},
		{"spaces and accents", folder{"é ü/a b.nii": nii}, "é ü/a b.nii", nil},
		{"gzip named .nii", folder{"a.nii": gz(nii)}, "a.nii", nil},
		{"plain named .gz", folder{"a.nii.gz": nii}, "a.nii.gz", nil},
		{"members", folder{"a.nii.gz": slices.Concat(gz(nii[:100]), gz(nil), gz(nii[100:451]), gz(nii[451:]), gz(nil))}, "a.nii.gz", nil},
		{"padded members", folder{"a.nii.gz": slices.Concat(gz(nii[:400]), padding, gz(nii[400:]), padding)}, "a.nii.gz", nil},
		{"bytes after the voxels", folder{"a.nii": slices.Concat(nii, padding)}, "a.nii", nil},
		{"bytes after gzipped voxels", folder{"a.nii": gz(slices.Concat(nii, padding))}, "a.nii", nil},
		{"image file named", folder{"a.hdr": hdr, "a.img": img}, "a.img", []string{"a.hdr", "a.img"}},
		{"image file gzipped", folder{"a.hdr": hdr, "a.img.gz": gz(img)}, "a.hdr", []string{"a.hdr", "a.img.gz"}},
		{"header file gzipped", folder{"a.hdr.gz": gz(hdr), "a.img": img}, "a.img", []string{"a.hdr.gz", "a.img"}},
		{"gzip named .img", folder{"a.hdr": hdr, "a.img": gz(img)}, "a.hdr", []string{"a.hdr", "a.img"}},
		{"two pairs", folder{"a.hdr": nil, "a.img": nil, "a.hdr.gz": gz(hdr), "a.img.gz": gz(img)}, "a.hdr.gz", []string{"a.hdr.gz", "a.img.gz"}},
		{"offset in an image file", folder{"a.hdr": patched(hdr, atVoxOffset, float32(1000)), "a.img": slices.Concat(padding, img)}, "a.hdr", []string{"a.hdr", "a.img"}},
		{"vox_offset 0", folder{"a.nii": patched(nii, atVoxOffset, float32(0))}, "a.nii", nil},
		{"vox_offset 0 in NIfTI-2", folder{"a.nii": patched(fixture(t, "nifti2.nii"), atVoxOffset2, int64(0))}, "a.nii", nil},
		{"intercept NaN", folder{"a.nii": patched(nii, atSlope, []float32{1, nan})}, "a.nii", nil},
		{"unused dimensions 0", folder{"a.nii": patched(nii, atDim+10, []int16{0, 0, 0})}, "a.nii", nil},
		{"unused qform NaN", folder{"a.nii": patched(patched(nii, atQFormCode, int16(0)), atQuatern, nan)}, "a.nii", nil},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			dir := tt.files.create(t)
			path := filepath.Join(dir, tt.open)
			checkImage(t, path, want)

			wantFiles := []string{path}
			if tt.used != nil {
				wantFiles = nil
				for _, name := range tt.used {
					wantFiles = append(wantFiles, filepath.Join(dir, name))
				}
			}
			r, err := Open(path)
			expect.NoError(t, err)
			expect.NoError(t, r.Close())
			// The file system may ignore case.
			if !slices.EqualFunc(r.Files, wantFiles, strings.EqualFold) {
				t.Errorf("Files = %q, want %q", r.Files, wantFiles)
			}
		})
	}
}

func TestVoxelsThatSpellTheGzipSignature(t *testing.T) {
	const first = 0x40088b1f
	dir := folder{"a.hdr": fixture(t, "pair.hdr"), "a.img": patched(fixture(t, "pair.img"), 0, uint32(first))}.create(t)
	want := expected(t)["pair.hdr"]
	want.Values[0] = math.Float32frombits(first)
	checkImage(t, filepath.Join(dir, "a.hdr"), want)
}

func TestVolumesLongerThanAChunk(t *testing.T) {
	dims := []int16{4, 101, 53, 13, 2}
	content := patched(patched(fixture(t, "int16.nii")[:352], atDim, dims), atSlope, []float32{2, 1})
	want := make([]float32, 101*53*13*2)
	for i := range want {
		stored := i % 30011
		content = binary.LittleEndian.AppendUint16(content, uint16(stored))
		want[i] = float32(2*stored + 1)
	}
	for _, content := range [][]byte{content, gzipped(t, content)} {
		_, got, err := readAll(t, tempImage(t, content))
		expect.NoError(t, err)
		if !slices.Equal(got, want) {
			t.Error("the values differ")
		}
	}
}

func TestTimeStep(t *testing.T) {
	tests := []struct {
		name, file string
		stored     float32
		units      uint8
		want       float64
		known      bool
	}{
		{"seconds", "series.nii", 1.5, 2 | 8, 1.5, true},
		{"milliseconds", "series.nii", 2500, 2 | 16, 2.5, true},
		{"microseconds", "series.nii", 250000, 24, 0.25, true},
		{"no unit", "series.nii", 3, 2, 3, false},
		{"hertz", "series.nii", 3, 32, 0, false},
		{"zero", "series.nii", 0, 8, 0, false},
		{"negative", "series.nii", -1, 8, 0, false},
		{"NaN", "series.nii", nan, 8, 0, false},
		{"no time axis", "3d.nii", 3, 8, 0, false},
	}
	for _, tt := range tests {
		h, _, err := readAll(t, tempImage(t, patched(patched(fixture(t, tt.file), atTimeStep, tt.stored), atUnits, tt.units)))
		expect.NoError(t, err)
		if h.TimeStep != tt.want || h.TimeUnitKnown != tt.known {
			t.Errorf("%s: got %v, %v; want %v, %v", tt.name, h.TimeStep, h.TimeUnitKnown, tt.want, tt.known)
		}
	}
}

func TestSliceAxis(t *testing.T) {
	for dimInfo, want := range map[uint8]int{0: -1, 0b00_10_01: -1, 0b01_11_10: 0, 0b10_00_00: 1, 0b11_10_01: 2} {
		h, _, err := readAll(t, tempImage(t, patched(fixture(t, "series.nii"), atDimInfo, dimInfo)))
		expect.NoError(t, err)
		if h.SliceAxis != want {
			t.Errorf("dim_info %06b: got %d, want %d", dimInfo, h.SliceAxis, want)
		}
	}
}

func TestUnusableSFormGivesWayToQForm(t *testing.T) {
	both, want := fixture(t, "3d.nii"), expected(t)["qform-only.nii"]
	checkImage(t, tempImage(t, patched(both, atSRow, make([]float32, 12))), want)
	checkImage(t, tempImage(t, patched(patched(both, atSFormCode, int16(0)), atSRow, nan)), want)
}

// halfTurn is a qform-only image whose quaternion is too long for nibabel to accept.
func halfTurn(t *testing.T) Grid {
	t.Helper()
	h, _, err := readAll(t, tempImage(t, patched(fixture(t, "qform-only.nii"), atQuatern, []float32{0, 1.0001, 0})))
	expect.NoError(t, err)
	return h.Grid
}

func TestLongQuaternionDoesNotScale(t *testing.T) {
	want := image.Affine{{-2, 0, 0, 10}, {0, 2.5, 0, -20}, {0, 0, 4, 30}}
	if diff := cmp.Diff(want, halfTurn(t).Affine(), nearly); diff != "" {
		t.Error(diff)
	}
}

func TestReadVolumeChecksTheLength(t *testing.T) {
	r, err := Open(filepath.Join(fixtures, "series.nii"))
	expect.NoError(t, err)
	if err := r.ReadVolume(make([]float32, r.Header.Grid.Voxels()+1)); err == nil {
		t.Error("no error")
	}
	expect.NoError(t, r.Close())
}

func TestStem(t *testing.T) {
	for path, want := range map[string]string{
		"d/a.nii": "d/a", "a.nii.gz": "a", "a.b.NII.Gz": "a.b", "a.hdr": "a", "a.IMG.gz": "a",
		"a": "a", "a.gz": "a.gz", "a.nii/b": "a.nii/b", "İ.nii": "İ", "": "",
	} {
		if got := Stem(path); got != want {
			t.Errorf("Stem(%q) = %q, want %q", path, got, want)
		}
	}
}

func TestNewGrid(t *testing.T) {
	g := NewGrid([3]int{64, 32, 24}, [3]float64{2, 3, 4})
	want := image.Affine{{2, 0, 0, 0}, {0, 3, 0, 0}, {0, 0, 4, 0}}
	if g.Affine() != want || !g.Oriented() || g.Voxels() != 49152 || g.String() != "64×32×24" {
		t.Errorf("got %#v", g)
	}
}
