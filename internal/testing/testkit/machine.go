package testkit

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// started is the package's folder, taken before any test leaves it. The path of a source file would
// not do, because -trimpath removes it.
var started, _ = os.Getwd()

// Root is the top of the checkout.
func Root(t testing.TB) string {
	t.Helper()
	for dir := started; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatalf("%s is not inside the checkout", started)
	return ""
}

// Public is the path of a file of the public data sets, which are kept beside the checkout. The test
// is skipped without it, unless their folder is there and VBIMAGE_REQUIRE_TOOLS is set.
func Public(t testing.TB, name string) string {
	t.Helper()
	if testing.Short() {
		t.Skip("real data take long under an emulator or the race detector")
	}
	shared := filepath.Join(Root(t), "..", "shared")
	path := filepath.Join(shared, "data", name)
	if _, err := os.Stat(path); err != nil {
		if _, absent := os.Stat(shared); absent == nil {
			Need(t, "the public data set "+name, err)
		}
		t.Skipf("the public data set %s is not beside this checkout", name)
	}
	return path
}

// Need ends a test that lacks something from outside: as a skip, or as a failure if
// VBIMAGE_REQUIRE_TOOLS is set.
func Need(t testing.TB, what string, err error) {
	t.Helper()
	if err == nil {
		return
	}
	if os.Getenv("VBIMAGE_REQUIRE_TOOLS") != "" {
		t.Fatalf("needs %s: %v", what, err)
	}
	t.Skipf("needs %s; set VBIMAGE_REQUIRE_TOOLS to make this a failure", what)
}

// NeedTool returns the path of a program that the test needs.
func NeedTool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	Need(t, name, err)
	return path
}
