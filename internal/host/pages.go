package host

import (
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"unsafe"
)

// In a virtual machine, faulting memory in by small pages can take a third of a short run.

// Slab is a large array on huge pages, where the system has them.
func Slab(values int) []float32 {
	const hugePage = 2 << 20
	slab := make([]float32, values)
	if 4*values >= 2*hugePage {
		start := unsafe.Pointer(&slab[0])
		adviseHuge(unsafe.Slice((*byte)(start), 4*values)[-int(uintptr(start))&(os.Getpagesize()-1):])
	}
	return slab
}

// warmHeap is about what a small fit allocates in all.
const warmHeap = 32 << 20

// ballast is never touched, so it takes no memory. It puts off the first garbage collection.
var ballast atomic.Pointer[[warmHeap]byte]

// WarmHeap puts the next allocations on huge pages, and spares them garbage collection. The process
// may then use some tens of megabytes more, so it is not for one that is short of memory.
var WarmHeap = sync.OnceFunc(func() {
	region := Slab(warmHeap / 4)
	ballast.Store(new([warmHeap]byte))
	runtime.KeepAlive(region)
	runtime.GC() // frees the region for reuse; the advice stays with its addresses
})

// CoolHeap drops the ballast of WarmHeap, which would count against a later job's limit.
func CoolHeap() { ballast.Store(nil) }
