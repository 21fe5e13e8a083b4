//go:build !unix

package journal

func changeTime(string) int64 { return 0 }
