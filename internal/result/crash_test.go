package result

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

// intercept calls before ahead of each rename that work makes. An error from it fails that rename.
func intercept(before func() error, work func()) {
	defer func() { rename = os.Rename }()
	rename = func(from, to string) error {
		if err := before(); err != nil {
			return err
		}
		return os.Rename(from, to)
	}
	work()
}

// killPoints gives what a kill would leave under root ahead of each rename that work makes.
func killPoints(t *testing.T, root string, work func()) (states []tree) {
	intercept(func() error {
		states = append(states, snapshot(t, root))
		return nil
	}, work)
	return states
}

// forEachStart runs a test on each kind of place that a result goes to. The test is given the parent
// of the folder "out".
func forEachStart(t *testing.T, test func(t *testing.T, start tree)) {
	earlier := tree{"out/": ""}
	for name, content := range fresh(t, 1, "stale", "both", "too") {
		earlier["out/"+name] = content
	}
	mixed := maps.Clone(earlier)
	mixed["out/notes.txt"] = "mine"
	for name, start := range map[string]tree{
		"no folder":            {},
		"an empty folder":      {"out/": ""},
		"other files":          {"out/": "", "out/notes.txt": "mine"},
		"a result":             earlier,
		"a result, with notes": mixed,
	} {
		t.Run(name, func(t *testing.T) { test(t, start) })
	}
}

func stageNext(t *testing.T, root string) *Folder {
	return staged(t, filepath.Join(root, "out"), 2, "both", "added", "too")
}

func reclaim(t *testing.T, root string) {
	t.Helper()
	f, err := Claim(filepath.Join(root, "out"), true)
	expect.NoError(t, err)
	f.Release()
}

func killedCommits(t *testing.T, start tree) []tree {
	root := start.plant(t)
	f := stageNext(t, root)
	defer f.Release()
	states := killPoints(t, root, func() { expect.NoError(t, f.Commit(&Run{})) })
	if len(states) == 0 {
		t.Fatal("Commit made no rename that the test can see")
	}
	return states
}

func TestKilledCommitNeverLooksCompleteUnlessItIs(t *testing.T) {
	forEachStart(t, func(t *testing.T, start tree) {
		for i, state := range killedCommits(t, start) {
			if _, marked := state["out/"+RunFile]; !marked {
				continue
			}
			for name, content := range start {
				if state[name] != content {
					t.Errorf("before rename %d, run.json is there but %s has changed", i, name)
				}
			}
		}
	})
}

// The run that clears up may be killed at any point as well.
func TestNextClaimUndoesKilledCommit(t *testing.T) {
	forEachStart(t, func(t *testing.T, start tree) {
		for _, state := range killedCommits(t, start) {
			root := state.plant(t)
			again := killPoints(t, root, func() { reclaim(t, root) })
			holds(t, root, start)
			for _, state := range again {
				root := state.plant(t)
				reclaim(t, root)
				holds(t, root, start)
			}
		}
	})
}

// Halfway through a Commit, a folder that has a result may look empty.
func TestKilledCommitDoesNotStandInForOverwrite(t *testing.T) {
	forEachStart(t, func(t *testing.T, start tree) {
		for _, state := range killedCommits(t, start) {
			root := state.plant(t)
			f, err := Claim(filepath.Join(root, "out"), false)
			if len(start) > 1 {
				expect.Refusal(t, err, "--overwrite")
			} else {
				expect.NoError(t, err)
				f.Release()
			}
			holds(t, root, start)
		}
	})
}

func TestKillAfterCommitKeepsTheNewResult(t *testing.T) {
	forEachStart(t, func(t *testing.T, start tree) {
		root := start.plant(t)
		f := stageNext(t, root)
		expect.NoError(t, f.Commit(&Run{}))
		killed := snapshot(t, root).plant(t)
		f.Release()
		reclaim(t, killed)
		holds(t, killed, snapshot(t, root))
	})
}

func TestFailedCommitIsUndone(t *testing.T) {
	errDisk := errors.New("input/output error")
	forEachStart(t, func(t *testing.T, start tree) {
		for failing := range killedCommits(t, start) {
			for _, lasting := range []bool{false, true} {
				root, renames := start.plant(t), 0
				f := stageNext(t, root)
				intercept(func() error {
					renames++
					if renames == failing+1 || lasting && renames > failing {
						return errDisk
					}
					return nil
				}, func() {
					defer f.Release()
					if err := f.Commit(&Run{}); !errors.Is(err, errDisk) {
						t.Errorf("rename %d failed, and Commit gave %v", failing, err)
					}
				})
				if lasting { // Release could not put the earlier result back either
					reclaim(t, root)
				}
				holds(t, root, start)
			}
		}
	})
}

func TestNewFilesAreOnDiskBeforeOldOnesMove(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "out")
	save(t, dir, 1, "a", "status")
	next := staged(t, dir, 2, "a", "status")
	defer next.Release()
	var forced []string
	defer func() { force = forceToDisk }()
	force = func(dir string, names ...string) error {
		forced = append(forced, names...)
		return forceToDisk(dir, names...)
	}
	intercept(func() error {
		if len(forced) != 3 {
			t.Errorf("a file moved when only %v were on disk", forced)
		}
		return nil
	}, func() {
		if err := next.Commit(&Run{}); err != nil {
			t.Error(err)
		}
	})
}
