package voxel

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// newSlab asks for huge pages. Faulting small ones in can take longer than reading the file.
func newSlab(values int) []float32 {
	const hugePage = 2 << 20
	slab := make([]float32, values)
	if 4*values >= 2*hugePage {
		bytes := unsafe.Slice((*byte)(unsafe.Pointer(&slab[0])), 4*values)
		skip := -int(uintptr(unsafe.Pointer(&slab[0]))) & (os.Getpagesize() - 1)
		_ = unix.Madvise(bytes[skip:], unix.MADV_HUGEPAGE) // it is only advice
	}
	return slab
}
