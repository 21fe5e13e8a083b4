package vbimage

import (
	"context"
	"errors"
	"strings"
	"sync"

	"github.com/vbimage/vbimage/internal/cli"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/sched"
)

// Output is what a job would have printed.
type Output struct {
	// Text is its standard output, such as the table of "roi".
	Text string
	// Warnings are reasons to doubt its result, so show them to the user.
	Warnings []string
}

// Run does a job in this process. It takes the command's arguments, without the program's name, and writes the same
// files. A fit that fails, or whose context ends, leaves no output folder. The command "submit" is refused.
//
// The option --max-memory sizes the job's work, but leaves the limit of the garbage collector to the caller.
func Run(ctx context.Context, args ...string) (Output, error) {
	var (
		output Output
		text   strings.Builder
		mutex  sync.Mutex
	)
	err := sched.Guard(func() error {
		if err := ctx.Err(); err != nil {
			return err
		}
		return cli.Embedded(ctx, args, &text, func(warning string) {
			mutex.Lock()
			defer mutex.Unlock()
			output.Warnings = append(output.Warnings, warning)
		})
	})
	output.Text = text.String()
	return output, publicError(ctx, err)
}

// ErrInput matches, under [errors.Is], every error that a wrong option or input causes. The command exits
// with status 2 for these. The message names the cause, and its next line may give a hint.
var ErrInput = errors.New("vbimage: wrong option or input")

type inputError struct{ error }

func (e inputError) Unwrap() []error { return []error{ErrInput, e.error} }

// publicError gives the context's error for work that it has cut short, whatever that work then reported.
func publicError(ctx context.Context, err error) error {
	switch {
	case err != nil && ctx != nil && ctx.Err() != nil:
		return ctx.Err()
	case fault.Is(err):
		return inputError{err}
	}
	return err
}
