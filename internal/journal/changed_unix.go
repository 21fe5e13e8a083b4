//go:build unix

package journal

import "golang.org/x/sys/unix"

// changeTime is one that no program can set back, as cp -p does the time of the last write.
func changeTime(path string) int64 {
	var stat unix.Stat_t
	_ = unix.Stat(path, &stat) // a file that has gone is noticed anyway
	return stat.Ctim.Nano()
}
