package nifti

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

// checkFault wants an error that the user can mend, with a hint, that says all the phrases.
func checkFault(t *testing.T, err error, phrases ...string) {
	t.Helper()
	if f, ok := errors.AsType[*fault.Error](err); !ok || f.Fix == "" {
		t.Fatalf("got %v, want a fault with a hint", err)
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) {
			t.Errorf("%q is not in: %v", phrase, err)
		}
	}
}

func TestOpenRefusesContent(t *testing.T) {
	nii, nii2 := fixture(t, "series.nii"), fixture(t, "nifti2.nii")
	terabytes := patched(nii, atDim, []int16{4, 500, 500, 500, 30000})
	tests := []struct {
		name    string
		content []byte
		want    string
	}{
		{"empty", nil, "is empty"},
		{"text", []byte("1 2 3\n"), "not a NIfTI"},
		{"gzipped text", gzipped(t, []byte("1 2 3\n")), "not a NIfTI"},
		{"DICOM", slices.Concat(make([]byte, 128), []byte("DICM"), make([]byte, 500)), "dcm2niix"},
		{"LFS pointer", []byte("version https://git-lfs.github.com/spec/v1\n"), "git lfs pull"},
		{"gzipped twice", gzipped(t, gzipped(t, nii)), "gzipped twice"},
		{"no signature", patched(nii, atMagic, int32(0)), "lacks the signature"},
		{"line endings", patched(nii2, atLineEnds2, []byte("\n\x1a\n\x10")), "line endings"},
		{"short header", nii[:200], "expected a header of 348 bytes, found 200"},
		{"short NIfTI-2 header", nii2[:400], "expected a header of 540 bytes, found 400"},
		{"short data", nii[:639], "expected 640 bytes, found 639"},
		{"terabytes", terabytes, "expected 15000000000352 bytes, found 640"},
		{"gzipped terabytes", gzipped(t, terabytes), "(15 TB), more than its"},
		{"huge volume", patched(nii, atDim, []int16{3, 30000, 30000, 30000}), "(108 TB) in a file of 640 bytes"},
		{"size that wraps to 0", patched(nii2, atDim2, []int64{3, 1 << 32, 1 << 32, 1}), "the limits are"},
		{"too many volumes", patched(nii2, atDim2, []int64{4, 1, 1, 1, 1 << 62}), "the limits are"},
		{"rank 0", patched(nii, atDim, int16(0)), "dimensions is 0"},
		{"rank 8", patched(nii, atDim, int16(8)), "dimensions is 8"},
		{"negative axes", patched(nii, atDim, []int16{4, -4, -3}), "-4×-3×2×3"},
		{"complex", fixture(t, "refused-complex.nii"), "complex64"},
		{"RGB", fixture(t, "refused-rgb.nii"), "RGB"},
		{"float128", patched(nii, atDatatype, int16(1536)), "float128"},
		{"unknown datatype", patched(nii, atDatatype, int16(99)), "datatype 99"},
		{"offset NaN", patched(nii, atVoxOffset, nan), "vox_offset is NaN"},
		{"offset negative", patched(nii2, atVoxOffset2, int64(-1)), "vox_offset is -1"},
		{"offset huge", patched(nii2, atVoxOffset2, int64(1<<63-1)), "vox_offset is"},
		{"extensions without an offset", patched(fixture(t, "extension.nii"), atVoxOffset, float32(0)), "extensions"},
		{"qform no rotation", patched(nii, atQuatern, []float32{1, 1, 0}), "qform"},
		{"sform NaN", patched(nii, atSRow, nan), "sform"},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			path := tempImage(t, tt.content)
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			_, err := Open(path)
			runtime.ReadMemStats(&after)
			checkFault(t, err, path, tt.want)
			if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 1<<20 {
				t.Errorf("allocated %d bytes", allocated)
			}
		})
	}
}

func TestOpenRefusesFiles(t *testing.T) {
	nii, hdr, img := fixture(t, "series.nii"), fixture(t, "pair.hdr"), fixture(t, "pair.img")
	tests := []struct {
		name  string
		files folder
		open  string
		want  []string
	}{
		{"missing", nil, "a.nii", []string{"a.nii does not exist"}},
		{"other extension", folder{"a.nii.gz": nii}, "a.hdr", []string{"did you mean", "a.nii.gz"}},
		{"directory", folder{"a/1.dcm": nil}, "a", []string{"is a directory"}},
		{"DICOM without a preamble", folder{"a.IMA": {8, 0, 5, 0}}, "a.IMA", []string{"is a DICOM file"}},
		{"plain or gzipped", folder{"a.nii": nii, "a.nii.gz": nii}, "a", []string{"is ambiguous", "a.nii or ", "a.nii.gz"}},
		{"single or pair", folder{"a.nii": nii, "a.hdr": hdr, "a.img": img}, "a", []string{"is ambiguous", "a.hdr"}},
		{"no image file", folder{"a.hdr": hdr}, "a.hdr", []string{"a.img does not exist"}},
		{"no header file", folder{"a.img": img}, "a.img", []string{"a.hdr does not exist"}},
		{"header of another image", folder{"a.hdr": nii, "a.img": img}, "a.img", []string{"whole image"}},
		{"short image file", folder{"a.hdr": hdr, "a.img": img[:100]}, "a.hdr", []string{"a.img", "expected 288 bytes, found 100"}},
		{"header's checksum", folder{"a.hdr.gz": badChecksum(t, slices.Concat(hdr, make([]byte, 1e5))), "a.img": img}, "a.img", []string{"a.hdr.gz", "checksum does not match"}},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			_, err := Open(filepath.Join(tt.files.create(t), tt.open))
			checkFault(t, err, tt.want...)
		})
	}
}

func TestOpenRefusesBrokenLink(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.nii")
	if err := os.Symlink("gone", path); err != nil {
		t.Skipf("cannot make a link: %v", err)
	}
	if err := os.WriteFile(path+".gz", fixture(t, "series.nii"), 0o666); err != nil { // it is not what the link meant
		t.Fatal(err)
	}
	_, err := Open(path)
	checkFault(t, err, path, "link to gone")
}

func badChecksum(t *testing.T, content []byte) []byte {
	t.Helper()
	gz := gzipped(t, content)
	gz[len(gz)-8] ^= 1
	return gz
}

func TestReadRefusesGzip(t *testing.T) {
	nii := fixture(t, "series.nii")
	whole := gzipped(t, nii)
	tests := []struct {
		name    string
		content []byte
		want    string
	}{
		{"bad checksum", badChecksum(t, nii), "checksum does not match"},
		{"bad checksum, far after the voxels", badChecksum(t, slices.Concat(nii, make([]byte, 1e5))), "checksum does not match"},
		{"bad checksum of an early member", slices.Concat(badChecksum(t, nii[:600]), gzipped(t, nii[600:])), "checksum does not match"},
		{"no trailer", whole[:len(whole)-8], "before its gzip checksum"},
		{"truncated, then gzipped", gzipped(t, nii[:600]), "expected 640 bytes after decompression, found 600"},
		{"text between members", slices.Concat(gzipped(t, nii[:600]), []byte("a line of text"), gzipped(t, nii[600:])), "is damaged"},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			path := tempImage(t, tt.content)
			_, _, err := readAll(t, path)
			checkFault(t, err, path, tt.want)
		})
	}
}

func TestEveryTruncationIsRefused(t *testing.T) {
	for _, name := range []string{"extension.nii", "gzipped.nii.gz", "nifti2-big.nii.gz"} {
		content := fixture(t, name)
		path := tempImage(t, content)
		for size := len(content) - 1; size >= 4; size-- {
			expect.NoError(t, os.Truncate(path, int64(size)))
			_, _, err := readAll(t, path)
			checkFault(t, err, "is truncated")
		}
	}
}

func TestNoFlippedBitOfGzipChangesTheImage(t *testing.T) {
	content := fixture(t, "gzipped.nii.gz")
	path := tempImage(t, content)
	wantHeader, wantValues, err := readAll(t, path)
	expect.NoError(t, err)
	for i, b := range content {
		expect.NoError(t, os.WriteFile(path, patched(content, i, b^1<<(i%8)), 0o644))
		header, values, err := readAll(t, path)
		if err != nil {
			checkFault(t, err, path)
		} else if header != wantHeader || !slices.Equal(values, wantValues) {
			t.Errorf("a change to byte %d went unnoticed", i)
		}
	}
}
