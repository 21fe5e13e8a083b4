package result

import (
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/voxel"
)

var layout = Layout{Grid: nifti.NewGrid([3]int{3, 2, 1}, [3]float64{1, 1, 1}), Index: voxel.Index{1, 4}}

// fill writes a map of each name, with a value that tells one result from another.
func fill(ctx context.Context, f *Folder, value float32, names ...string) error {
	var maps []Map
	for _, name := range names {
		maps = append(maps, Volume(name, "s", []float32{value, -value}))
	}
	return f.WriteMaps(ctx, sched.Pool{Threads: 2}, layout, maps)
}

// staged is a claimed folder that lacks only its Commit.
func staged(t *testing.T, dir string, value float32, names ...string) *Folder {
	t.Helper()
	f, err := Claim(dir, true)
	expect.NoError(t, err)
	expect.NoError(t, fill(t.Context(), f, value, names...))
	return f
}

func save(t *testing.T, dir string, value float32, names ...string) {
	t.Helper()
	f := staged(t, dir, value, names...)
	defer f.Release()
	expect.NoError(t, f.Commit(&Run{}))
}

func write(t *testing.T, path, content string) {
	t.Helper()
	expect.NoError(t, os.MkdirAll(filepath.Dir(path), 0o777))
	expect.NoError(t, os.WriteFile(path, []byte(content), 0o666))
}

// tree is all that lies under a folder, hidden or not. The name of a folder ends in a slash.
type tree map[string]string

func snapshot(t *testing.T, dir string) tree {
	t.Helper()
	files := tree{}
	expect.NoError(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || name == ".":
			return err
		case entry.IsDir():
			files[name+"/"] = ""
			return nil
		}
		content, err := os.ReadFile(filepath.Join(dir, name))
		files[name] = string(content)
		return err
	}))
	return files
}

// plant makes a copy of the tree on which no process holds a lock, as after a kill.
func (files tree) plant(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	for name, content := range files {
		if strings.HasSuffix(name, "/") {
			expect.NoError(t, os.MkdirAll(filepath.Join(dir, name), 0o777))
		} else {
			write(t, filepath.Join(dir, name), content)
		}
	}
	return dir
}

func holds(t *testing.T, dir string, want tree) {
	t.Helper()
	if diff := cmp.Diff(want, snapshot(t, dir)); diff != "" {
		t.Fatalf("the folder differs (-want +got):\n%s", diff)
	}
}

// fresh is what a result is in a folder of its own.
func fresh(t *testing.T, value float32, names ...string) tree {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "out")
	save(t, dir, value, names...)
	return snapshot(t, dir)
}
