package host

import (
	"os"
	"unsafe"
)

// In a virtual machine, faulting memory in by small pages can take a third of a short run.

const hugePage = 2 << 20

// HugePages is Slab for an array that is to start on a huge page. That takes more address space.
func HugePages(values int) []float32 {
	slab := Slab(values + hugePage/4)
	return slab[-int(uintptr(unsafe.Pointer(&slab[0])))&(hugePage-1)/4:][:values]
}

// Bytes is HugePages for bytes.
func Bytes(n int) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(&HugePages(n/4 + 1)[0])), n)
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
