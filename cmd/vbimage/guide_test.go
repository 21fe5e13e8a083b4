package main

import (
	"encoding/json"
	"go/format"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// withGuideModel returns flags that make the go command see the model of docs/contributing.md as one
// new file and one entry in the catalog, without changing the checkout.
func withGuideModel(t *testing.T, listing string) []string {
	const catalog = "internal/models/catalog/catalog.go"
	registered := strings.NewReplacer(
		"import (", `import ( "github.com/vbimage/vbimage/internal/models/t2"`+"\n",
		"[]family.Family{\n", "[]family.Family{ t2.Family,\n",
	).Replace(source(t, catalog))
	dir, overlay := t.TempDir(), struct{ Replace map[string]string }{map[string]string{}}
	for name, content := range map[string]string{catalog: registered, "internal/models/t2/t2.go": listing} {
		path := filepath.Join(dir, filepath.Base(name))
		expect.NoError(t, os.WriteFile(path, []byte(content), 0o666))
		overlay.Replace[filepath.Join(testkit.Root(t), name)] = path
	}
	text, err := json.Marshal(overlay)
	expect.NoError(t, err)
	path := filepath.Join(dir, "overlay.json")
	expect.NoError(t, os.WriteFile(path, text, 0o666))
	return []string{"-overlay", path, "-ldflags=-s", "-pgo=off"}
}

func goCommand(t *testing.T, args ...[]string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", slices.Concat(args...)...)
	cmd.Dir = testkit.Root(t)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func TestGuideModelNeedsOneFolderAndOneEntry(t *testing.T) {
	if testing.Short() {
		t.Skip("builds vbimage")
	}
	guide := readPage(t, "docs/contributing.md")
	block := func(language, start string) string {
		i := slices.IndexFunc(guide.blocks[language], func(text string) bool { return strings.HasPrefix(text, start) })
		if i < 0 {
			t.Fatalf("the guide has no %s block that starts with %q", language, start)
		}
		return guide.blocks[language][i]
	}
	listing := block("go", "// Package t2")
	if formatted, err := format.Source([]byte(listing)); err != nil || string(formatted) != listing {
		t.Errorf("the listing is not as gofmt leaves it: %v", err)
	}
	flags := withGuideModel(t, listing)
	tested := goCommand(t, []string{"test", "-vet=off", "-v", "-run", "Jacobian/^t2|IntoWords"}, flags, []string{"./internal/models/catalog"})
	if !strings.Contains(tested, "--- PASS: TestEveryJacobianMatchesFiniteDifferences/t2") {
		t.Errorf("the Jacobian was not tested:\n%s", tested)
	}

	bin := t.TempDir()
	goCommand(t, []string{"build", "-o", bin}, flags, []string{"./cmd/vbimage"})
	path := "PATH=" + bin + string(os.PathListSeparator) + os.Getenv("PATH")
	dir := testkit.New(t)
	if out := shell(t, ".", block("text", "vbimage --model t2 --help"), path); !strings.Contains(out, "echo time of each volume") {
		t.Errorf("the help lacks the model's option:\n%s", out)
	}
	page, err := os.ReadFile("relaxation/report.html")
	expect.NoError(t, err)
	for _, words := range []string{"T2 mapping", "Transverse relaxation time", "echo times of 10, 20, 40, 80, 160 ms"} {
		if !strings.Contains(string(page), words) {
			t.Errorf("the report lacks the model's words %q", words)
		}
	}
	fitted := testkit.Read(t, "relaxation/mean_t2")[0]
	testkit.Near(t, "median T2 of the guide's commands", testkit.Median(len(fitted), func(v int) float64 { return float64(fitted[v]) }), 0.08, 0.002)

	// The simulator shares the model's formula, so a fit must also recover curves that were made here.
	truth := []float64{0.02, 0.08, 0.4}
	dir.Image("exact.nii", testkit.Volumes(len(truth), 4, func(v, echo int) float64 { return 900 * math.Exp(-0.02*float64(echo+1)/truth[v]) })...)
	shell(t, ".", "vbimage --model t2 --te 20ms,40ms,60ms,80ms --data exact.nii --output exact", path)
	for v, got := range testkit.Read(t, "exact/mean_t2")[0] {
		testkit.Near(t, "T2", got, truth[v], 1e-3*truth[v])
	}
}
