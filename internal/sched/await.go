package sched

import "context"

// Await runs a step that cannot look at the context, such as a read from a pipe, and abandons it
// when the context ends. The step goes on until the process exits, so it must not write files or
// change anything that its caller still uses.
func Await[T any](ctx context.Context, step func() (T, error)) (T, error) {
	var value, none T
	ended := make(chan error, 1)
	go func() {
		ended <- Guard(func() (err error) {
			value, err = step()
			return err
		})
	}()
	select {
	case err := <-ended:
		return value, err
	case <-ctx.Done():
		return none, context.Cause(ctx)
	}
}
