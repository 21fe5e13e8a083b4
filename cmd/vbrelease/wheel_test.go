package main

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

func TestWheelRecordsItsMembersAndKeepsTheBinaryExecutable(t *testing.T) {
	wheel, err := packWheel("1.2.0-rc.1", "darwin/arm64", []file{{"python/vbimage/py.typed", 0o644, nil}},
		file{"vbimage", 0o755, []byte("abc")}, file{"NOTICES.txt", 0o644, nil})
	expect.NoError(t, err)
	if want := "vbimage-1.2.0rc1-py3-none-macosx_12_0_arm64.whl"; wheel.name != want {
		t.Errorf("the name is %s, want %s", wheel.name, want)
	}
	archive, err := zip.NewReader(bytes.NewReader(wheel.content), int64(len(wheel.content)))
	expect.NoError(t, err)
	record, err := fs.ReadFile(archive, "vbimage-1.2.0rc1.dist-info/RECORD")
	expect.NoError(t, err)
	// These are the published SHA-256 of nothing and of "abc".
	const want = "vbimage/py.typed,sha256=47DEQpj8HBSa-_TImW-5JCeuQeRkm5NMpJWZG3hSuFU,0\n" +
		"vbimage/bin/vbimage,sha256=ungWv48Bz-pBQUDeXa4iI7ADYaOWF3qctBD_YfIAFa0,3\n"
	if !strings.HasPrefix(string(record), want) || bytes.Count(record, []byte("\n")) != len(archive.File) {
		t.Errorf("the record of %d members is:\n%s", len(archive.File), record)
	}
	binary, err := fs.Stat(archive, "vbimage/bin/vbimage")
	expect.NoError(t, err)
	if binary.Mode() != 0o755 {
		t.Errorf("the binary has mode %v", binary.Mode())
	}
}

func TestVersionsAreSpelledForPython(t *testing.T) {
	for version, want := range map[string]string{
		"1.2.0": "1.2.0", "1.2.0-alpha.2": "1.2.0a2", "1.2.0-beta10": "1.2.0b10", "1.2.0-RC.1": "1.2.0rc1",
		"1.2.0-try-this.3": "1.2.0.dev0+try.this.3", "1.2.0--": "1.2.0.dev0",
	} {
		if got := pythonVersion(version); got != want {
			t.Errorf("%s is spelled %s, want %s", version, got, want)
		}
	}
}
