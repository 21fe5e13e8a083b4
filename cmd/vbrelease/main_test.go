package main

import (
	"archive/zip"
	"bytes"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// checkout stands in for the real one, which takes too long to build; .ci/run releases that.
var checkout = fstest.MapFS{
	"go.mod":                            {Data: []byte("module github.com/vbimage/vbimage\n\ngo 1.26\n")},
	"internal/cli/cli.go":               {Data: []byte("package cli\n\nvar version = \"\"\n\nfunc Main() { print(version) }\n")},
	"cmd/vbimage/main.go":               {Data: []byte("package main\n\nimport \"github.com/vbimage/vbimage/internal/cli\"\n\nfunc main() { cli.Main() }\n")},
	"python/vbimage/__init__.py":        {Data: []byte("# the package")},
	"python/vbimage/py.typed":           {},
	"README.md":                         {},
	"docs/asl.md":                       {Data: []byte("# ASL")},
	"docs/images/asl.png":               {},
	"testdata/nifti/sub-01_asl.nii.gz":  {},
	"testdata/tutorial/asl/regions.txt": {Data: []byte(" regions")},
}

func TestReleaseRunsAndIsReproducible(t *testing.T) {
	if testing.Short() || runtime.GOOS == "windows" {
		t.Skip("builds a program, and unpacks it with tar")
	}
	testkit.NeedTool(t, "tar")
	testkit.NeedTool(t, "sha256sum")
	var sums [2][]byte
	for i, flags := range []string{"", "-tags=stray"} {
		dir := t.TempDir()
		expect.NoError(t, os.CopyFS(dir, checkout))
		t.Chdir(dir)
		t.Setenv("GOFLAGS", flags)
		expect.NoError(t, run(t.Context(), []string{"--version", "v1.2.3", "--platforms", runtime.GOOS + "/" + runtime.GOARCH}, io.Discard))
		var err error
		sums[i], err = os.ReadFile(filepath.Join("dist", "SHA256SUMS"))
		expect.NoError(t, err)
	}
	if !bytes.Equal(sums[0], sums[1]) {
		t.Errorf("two builds differ:\n%s%s", sums[0], sums[1])
	}
	name := "vbimage-1.2.3-" + runtime.GOOS + "-" + runtime.GOARCH
	wheel := "vbimage-1.2.3-py3-none-" + strings.Join(wheelTags[runtime.GOOS+"/"+runtime.GOARCH], ".") + ".whl"
	out, err := exec.Command("sh", "-ec", `cd dist; sha256sum -c SHA256SUMS; tar xzf $0.tar.gz; $0/vbimage; cat $0/docs/asl.md $0/testdata/tutorial/asl/regions.txt`, name).CombinedOutput()
	if want := name + ".tar.gz: OK\n" + wheel + ": OK\n1.2.3# ASL regions"; err != nil || string(out) != want {
		t.Errorf("checking, unpacking and running gave %q, %v; want %q", out, err, want)
	}
}

func TestWindowsGetsAZip(t *testing.T) {
	packed, err := pack("windows", "release", []file{{"docs/asl.md", 0o644, []byte("# ASL")}})
	expect.NoError(t, err)
	archive, err := zip.NewReader(bytes.NewReader(packed.content), int64(len(packed.content)))
	expect.NoError(t, err)
	page, err := fs.ReadFile(archive, "release/docs/asl.md")
	expect.NoError(t, err)
	if year := archive.File[0].Modified.Year(); packed.name != "release.zip" || string(page) != "# ASL" || year != 2000 {
		t.Errorf("%s holds %q from %d", packed.name, page, year)
	}
}

func TestWrongFlagsAreFaults(t *testing.T) {
	for args, want := range map[string]string{
		"": "--version", "--version 1.2": "1.2.0", "--version 1.2.0/..": "not a version", "1.2.0": "unexpected", "--fast": "--fast",
		"--version 1.2.0 --platforms linux": "linux/arm64", "--version 1.2.0 --platforms=": "choose from",
		"--version 1.2.0 --output .": "not empty", "--version 1.2.0": "top of a checkout",
	} {
		if err := run(t.Context(), strings.Fields(args), io.Discard); !fault.Is(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want a fault with %q", args, err, want)
		}
	}
}

func TestNoticesHoldTheLicenceOfALinkedModule(t *testing.T) {
	path, err := os.Executable() // this test links pflag too
	expect.NoError(t, err)
	content, err := os.ReadFile(path)
	expect.NoError(t, err)
	got, err := notices(t.Context(), file{content: content})
	expect.NoError(t, err)
	if _, licence, _ := strings.Cut(string(got.content), "==== github.com/spf13/pflag"); !strings.Contains(licence, "Copyright") {
		t.Errorf("got %s", got.content)
	}
}
