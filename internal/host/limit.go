package host

import (
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
)

// process is the state of the Go runtime's memory limit, which all jobs of a process share.
var process struct {
	sync.Mutex
	owned  bool
	limits []int64 // the one from before any job, and then those of the jobs that are running
}

// OwnProcess says that the process is vbimage's own, and not a program that uses it as a library.
func OwnProcess() {
	process.Lock()
	defer process.Unlock()
	process.owned = true
}

// LimitHeap holds the garbage collector to some bytes until release is called. Of jobs that overlap, the
// lowest limit applies. In another program's process it changes nothing, and gives that program's heap as foreign.
func LimitHeap(bytes int64) (foreign int64, release func()) {
	process.Lock()
	defer process.Unlock()
	if !process.owned {
		return Heap(), func() {}
	}
	if len(process.limits) <= 1 {
		process.limits = []int64{debug.SetMemoryLimit(-1)}
	}
	process.limits = append(process.limits, bytes)
	debug.SetMemoryLimit(slices.Min(process.limits))
	return 0, func() {
		process.Lock()
		defer process.Unlock()
		i := 1 + slices.Index(process.limits[1:], bytes)
		process.limits = slices.Delete(process.limits, i, i+1)
		debug.SetMemoryLimit(slices.Min(process.limits))
	}
}

// Heap is the bytes that the process has allocated and not yet freed.
func Heap() int64 {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
