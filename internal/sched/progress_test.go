package sched

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// shown runs a job on synctest's clock, and returns what a Progress printed. Columns is 0 for a log.
func shown(t *testing.T, label string, columns, items int, perItem time.Duration) string {
	var out strings.Builder
	synctest.Test(t, func(t *testing.T) {
		progress := NewProgress(&out)
		if columns > 0 {
			progress.columns = func() int { return columns }
		}
		job := each(items, func(int, int) error {
			time.Sleep(perItem)
			return nil
		})
		job.Label = label
		if err := (Pool{Progress: progress}).Run(t.Context(), job); err != nil {
			t.Error(err)
		}
	})
	return out.String()
}

func TestLogGetsLineEveryTenSeconds(t *testing.T) {
	// After 10, 20, 30 and 40 s, none, one, two and three of the four items are done.
	const want = "fitting   0%\nfitting  25%, 1m0s left\nfitting  50%, 30s left\nfitting  75%, 14s left\n"
	if got := shown(t, "fitting", 0, 4, 11*time.Second); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestShortOrUnnamedTaskShowsNothing(t *testing.T) {
	for _, columns := range []int{0, 80} {
		if got := shown(t, "fitting", columns, 3, time.Second) + shown(t, "", columns, 3, time.Minute); got != "" {
			t.Errorf("got %q", got)
		}
	}
}

func TestBarIsDrawnOverItselfAndCleared(t *testing.T) {
	want := "\rfitting [======                  ]  25%, 30s left" +
		"\rfitting [==================      ]  75%, 7s left " +
		"\r" + strings.Repeat(" ", 79) + "\r"
	if got := shown(t, "fitting", 80, 4, 6*time.Second); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestBarNeverWraps(t *testing.T) {
	for columns := 2; columns < 60; columns++ {
		got := shown(t, "fitting", columns, 4, 6*time.Second)
		for line := range strings.SplitSeq(got, "\r") {
			if len(line) >= columns {
				t.Errorf("%q does not fit in %d columns", line, columns)
			}
		}
		if columns > 22 && !strings.Contains(got, "25%, 30s left") {
			t.Errorf("the time left is cut off in %d columns: %q", columns, got)
		}
	}
}

func TestFileIsNoTerminal(t *testing.T) {
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = log.Close() }()
	if NewProgress(log).columns != nil {
		t.Error("a log file would get a bar")
	}
}
