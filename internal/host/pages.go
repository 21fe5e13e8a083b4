package host

import (
	"os"
	"unsafe"
)

// In a virtual machine, faulting memory in by small pages takes a tenth of a DCE run.

const hugePage = 2 << 20

// Bytes is Slab for bytes that are to start on a huge page. That takes more address space.
func Bytes(n int) []byte {
	start := unsafe.Pointer(&Slab((n+hugePage)/4 + 1)[0])
	return unsafe.Slice((*byte)(start), n+hugePage)[-int(uintptr(start))&(hugePage-1):][:n]
}

// Slab is a large array, on huge pages where the system has them and they lie wholly within it.
func Slab(values int) []float32 {
	slab := make([]float32, values)
	if 4*values >= 2*hugePage {
		start := unsafe.Pointer(&slab[0])
		adviseHuge(unsafe.Slice((*byte)(start), 4*values)[-int(uintptr(start))&(os.Getpagesize()-1):])
	}
	return slab
}
