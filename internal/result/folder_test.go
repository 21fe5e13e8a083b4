package result

import (
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

func TestResultAppearsOnlyOnCommit(t *testing.T) {
	root := t.TempDir()
	dir := filepath.Join(root, "study", "out")
	f := staged(t, dir, 1, "a", "b")
	if exists(dir) {
		t.Error("the folder exists before Commit")
	}
	expect.NoError(t, f.Commit(&Run{}))
	f.Release()
	want := []string{"study/", "study/out/", "study/out/a.nii.gz", "study/out/b.nii.gz", "study/out/run.json"}
	if got := slices.Sorted(maps.Keys(snapshot(t, root))); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestReleaseWithoutCommitChangesNothing(t *testing.T) {
	forEachStart(t, func(t *testing.T, start tree) {
		root := start.plant(t)
		stageNext(t, root).Release()
		staged(t, filepath.Join(root, "new", "parents", "out"), 1, "a").Release()
		holds(t, root, start)
	})
}

func TestCancelledWriteChangesNothing(t *testing.T) {
	stopped := errors.New("stopped")
	ctx, cancel := context.WithCancelCause(t.Context())
	cancel(stopped)
	forEachStart(t, func(t *testing.T, start tree) {
		root := start.plant(t)
		f := stageNext(t, root)
		if err := fill(ctx, f, 2, "late"); !errors.Is(err, stopped) {
			t.Errorf("got %v, want the cause of the cancellation", err)
		}
		f.Release()
		holds(t, root, start)
	})
}

func TestOverwriteKeepsForeignFilesAndRemovesStaleMaps(t *testing.T) {
	foreign := tree{"notes.txt": "mine", "mean_mine.nii.gz": "mine too", "plots/": "", "plots/both.nii.gz": "and this"}
	dir := foreign.plant(t)
	save(t, dir, 1, "stale", "both", "deleted")
	expect.NoError(t, os.Remove(filepath.Join(dir, "deleted.nii.gz")))
	save(t, dir, 2, "both", "added")
	want := fresh(t, 2, "both", "added")
	maps.Copy(want, foreign)
	holds(t, dir, want)
}

func TestOverwriteRefusesToReplaceForeignFile(t *testing.T) {
	dir := tree{"b.nii.gz": "mine"}.plant(t)
	save(t, dir, 1, "a")
	before := snapshot(t, dir)
	f := staged(t, dir, 2, "a", "b")
	expect.Refusal(t, f.Commit(&Run{}), "b.nii.gz was not written by vbimage")
	f.Release()
	holds(t, dir, before)
}

func TestOverwriteRefusesToDeleteInput(t *testing.T) {
	before := fresh(t, 1, "residuals")
	dir := before.plant(t)
	f := staged(t, dir, 2, "a")
	expect.Refusal(t, f.Commit(&Run{Inputs: []journal.File{{Option: "data", Path: filepath.Join(dir, "residuals.nii.gz")}}}), "input of --data")
	f.Release()
	holds(t, dir, before)
}

func TestClaimRefuses(t *testing.T) {
	listing := func(file string) tree {
		return tree{"out/run.json": `{"program": "vbimage", "format": 1, "outputs": [{"file": "` + file + `"}]}`}
	}
	for name, tt := range map[string]struct {
		start     tree
		overwrite bool
		says      string
	}{
		"a folder in use":         {tree{"out/notes.txt": ""}, false, "--overwrite"},
		"a file":                  {tree{"out": ""}, true, "not a folder"},
		"a damaged record":        {tree{"out/run.json": "{"}, true, "damaged"},
		"another program's":       {tree{"out/run.json": `{"format": 1}`}, true, "not written by vbimage"},
		"a later format":          {tree{"out/run.json": `{"program": "vbimage", "format": 99}`}, true, "format 99"},
		"an output above":         {listing("../data.nii"), true, "damaged"},
		"an output below":         {listing("plots/a.png"), true, "damaged"},
		"the folder as an output": {listing("."), true, "damaged"},
	} {
		t.Run(name, func(t *testing.T) {
			root := tt.start.plant(t)
			before := snapshot(t, root)
			_, err := Claim(filepath.Join(root, "out"), tt.overwrite)
			expect.Refusal(t, err, tt.says)
			holds(t, root, before)
		})
	}
}

func TestClaimRefusesPlaceThatCannotBeWritten(t *testing.T) {
	_, err := Claim(filepath.Join(tree{"file": ""}.plant(t), "file", "out"), false)
	expect.Refusal(t, err, "cannot write there")
}

func TestOutputMayBeLinkUnlessItDangles(t *testing.T) {
	root := t.TempDir()
	link, target := filepath.Join(root, "out"), filepath.Join(root, "scratch")
	if err := os.Symlink(target, link); err != nil {
		t.Skip("this system makes no links:", err)
	}
	_, err := Claim(link, true)
	expect.Refusal(t, err, "link")
	expect.NoError(t, os.Mkdir(target, 0o777))
	save(t, link, 1, "a")
	holds(t, target, fresh(t, 1, "a"))
}

func TestSecondClaimIsRefusedAndHarmless(t *testing.T) {
	forEachStart(t, func(t *testing.T, start tree) {
		root := start.plant(t)
		dir := filepath.Join(root, "out")
		first := stageNext(t, root)
		before := snapshot(t, root)
		_, err := Claim(dir, true)
		expect.Refusal(t, err, "another vbimage")
		holds(t, root, before)
		expect.NoError(t, first.Commit(&Run{}))
		first.Release()
		reclaim(t, root)
	})
}

func TestFolderMadeDuringRunIsNeitherSharedNorReplaced(t *testing.T) {
	root := t.TempDir()
	first := stageNext(t, root)
	write(t, filepath.Join(root, "out", "notes.txt"), "mine")
	_, err := Claim(filepath.Join(root, "out"), true)
	expect.Refusal(t, err, "another vbimage")
	if first.Commit(&Run{}) == nil {
		t.Error("Commit replaced a folder that it had not claimed")
	}
	first.Release()
	holds(t, root, tree{"out/": "", "out/notes.txt": "mine"})
}

func TestOneOfManySimultaneousClaimsWins(t *testing.T) {
	forEachStart(t, func(t *testing.T, start tree) {
		root, folders := start.plant(t), make([]*Folder, 8)
		var group sync.WaitGroup
		for i := range folders {
			group.Go(func() { folders[i], _ = Claim(filepath.Join(root, "out"), true) })
		}
		group.Wait()
		won := slices.DeleteFunc(folders, func(f *Folder) bool { return f == nil })
		if len(won) != 1 {
			t.Fatalf("%d claims won", len(won))
		}
		won[0].Release()
		holds(t, root, start)
	})
}

func TestLeftoversOfKilledRunAreCleared(t *testing.T) {
	forEachStart(t, func(t *testing.T, start tree) {
		root := start.plant(t)
		f := stageNext(t, root)
		leftovers := snapshot(t, root)
		f.Release()
		save(t, filepath.Join(root, "out"), 3, "both")
		for _, mkdir := range []bool{false, true} {
			if mkdir { // as a script does before it tries again
				leftovers["out/"] = ""
			}
			killed := leftovers.plant(t)
			save(t, filepath.Join(killed, "out"), 3, "both")
			holds(t, killed, snapshot(t, root))
		}
	})
}
