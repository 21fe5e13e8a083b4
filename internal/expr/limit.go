package expr

import (
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/host"
)

const (
	// itemBytes is the peak memory of a fit for each node of its graph, or for each instruction of its
	// longest program, as measured.
	itemBytes = 400
	// maxItems bounds the time of compiling where memory does not.
	maxItems = 20_000_000
)

// checkSize ends the building of code that is about to exhaust memory, which would crash the process.
// Arithmetic on Values returns no errors, so it panics with one for sched.Guard.
func checkSize(items int) {
	if items%4096 == 0 && items > host.Affordable(maxItems, itemBytes) {
		panic(fault.New("the code of this model has more than %d steps, which take %d MB", items, items*itemBytes>>20).
			Hint("use fewer volumes, distinct timings, samples of a curve or parameters; below %d steps, more memory helps too", maxItems))
	}
}
