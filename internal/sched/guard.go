package sched

import (
	"fmt"
	"runtime/debug"
)

// Guard turns a panic into an error. Left alone, a panic would skip the other goroutines' clean-up
// and exit with status 2, which tells a pipeline that its input was wrong.
func Guard(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("internal error, please report it: %v\n%s", cause, debug.Stack())
		}
	}()
	return work()
}
