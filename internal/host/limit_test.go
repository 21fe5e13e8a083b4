package host

import (
	"runtime/debug"
	"testing"
)

func TestLimitHeap(t *testing.T) {
	const before, low, high = 8 << 30, 1 << 30, 2 << 30
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(before))
	defer func() { process.owned = false }()
	check := func(when string, want int64) {
		t.Helper()
		if got := debug.SetMemoryLimit(-1); got != want {
			t.Errorf("%s the limit is %d, and not %d", when, got, want)
		}
	}
	foreign, release := LimitHeap(low)
	check("in a library call", before)
	if release(); foreign == 0 {
		t.Error("the caller's heap counts as the job's")
	}

	OwnProcess()
	_, first := LimitHeap(low)
	_, second := LimitHeap(high)
	check("during two jobs", low)
	first()
	check("after the first", high)
	second()
	check("after both", before)
}
