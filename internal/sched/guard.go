package sched

import (
	"fmt"
	"runtime/debug"

	"github.com/vbimage/vbimage/internal/fault"
)

// Guard turns a panic into an error. Left alone, a panic would skip the other goroutines' clean-up
// and exit with status 2, which tells a pipeline that its input was wrong. A panic with a fault is
// a refusal from code that cannot return one.
func Guard(work func() error) (err error) {
	defer func() {
		cause := recover()
		if refusal, ok := cause.(*fault.Error); ok {
			err = refusal
		} else if cause != nil {
			err = fmt.Errorf("internal error, please report it: %v\n%s", cause, debug.Stack())
		}
	}()
	return work()
}
