package host

import "runtime/debug"

// Affordable lowers a limit on a count to what the running job's memory can hold, given the bytes that
// each thing takes. The job states that memory to the Go runtime.
func Affordable(most int, each int64) int {
	return int(min(int64(most), debug.SetMemoryLimit(-1)/each))
}
