package table

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/fault"
)

func write(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "input.txt")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// wantRefusal checks for an error of the user's that names the file, the cause and a fix.
func wantRefusal(t *testing.T, err error, path, cause string) {
	t.Helper()
	if !fault.Is(err) {
		t.Fatalf("got error %v, want a refusal with %q", err, cause)
	}
	for _, part := range []string{path, cause, "\nhint: "} {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("%q lacks %q", err, part)
		}
	}
}

func TestReadText(t *testing.T) {
	for name, content := range map[string]string{
		"UTF-8":            "µ\n1\n",
		"UTF-8 marked":     "\ufeffµ\n1\n",
		"CRLF":             "µ\r\n1\r\n",
		"CR":               "µ\r1\r",
		"DOS end mark":     "µ\r\n1\r\n\x1a",
		"Windows-1252":     "\xb5\n1\n",
		"UTF-16 LE":        "\xb5\x00\n\x001\x00\n\x00",
		"UTF-16 BE":        "\x00\xb5\x00\n\x001\x00\n",
		"UTF-16 LE marked": "\xff\xfe\xb5\x00\n\x001\x00\n\x00",
		"UTF-16 BE marked": "\xfe\xff\x00\xb5\x00\n\x001\x00\n",
		"UTF-32 LE marked": "\xff\xfe\x00\x00\xb5\x00\x00\x00\n\x00\x00\x001\x00\x00\x00\n\x00\x00\x00",
	} {
		t.Run(name, func(t *testing.T) {
			if got, err := ReadText(write(t, content)); err != nil || got != "µ\n1\n" {
				t.Errorf("got %q, %v", got, err)
			}
		})
	}
}

func TestReadTextRefuses(t *testing.T) {
	huge := write(t, "")
	if err := os.Truncate(huge, MaxTextBytes+1); err != nil {
		t.Fatal(err)
	}
	for cause, path := range map[string]string{
		"does not exist": filepath.Join(t.TempDir(), "absent"),
		"is a folder":    t.TempDir(),
		"larger than":    huge,
		"binary file":    write(t, "\x5c\x01\x00\x00\x00\x00\x00\x00"),
		"cut short":      write(t, "\xff\xfe1\x002"),
		"spreadsheet":    write(t, "PK\x03\x04"),
		"gzip":           write(t, "\x1f\x8b\x08"),
		"MATLAB":         write(t, "MATLAB 5.0 MAT-file"),
		"rich text":      write(t, `{\rtf1\ansi 1 2 3}`),
	} {
		t.Run(cause, func(t *testing.T) {
			_, err := ReadText(path)
			wantRefusal(t, err, path, cause)
		})
	}
}
