package host

import "golang.org/x/sys/unix"

// adviseHuge ignores failure, since it is only advice.
func adviseHuge(memory []byte) { _ = unix.Madvise(memory, unix.MADV_HUGEPAGE) }
