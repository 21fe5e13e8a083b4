// Package fault marks the errors that a user can mend: wrong options and wrong inputs.
// The command exits with status 2 for these, and 1 for any other.
package fault

import (
	"errors"
	"fmt"
	"strings"
)

// Error is a wrong option or input. Cause names the file or flag and what is wrong with it;
// Fix says what to do about it.
type Error struct {
	Cause error
	Fix   string
}

// New formats a cause as fmt.Errorf does.
func New(format string, args ...any) *Error {
	return &Error{Cause: fmt.Errorf(format, args...)}
}

// Hint adds the fix.
func (e *Error) Hint(format string, args ...any) *Error {
	return &Error{Cause: e.Cause, Fix: fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string {
	if e.Fix == "" {
		return e.Cause.Error()
	}
	return e.Cause.Error() + "\nhint: " + e.Fix
}

func (e *Error) Unwrap() error { return e.Cause }

// Is reports whether err, or an error that it wraps, is the user's to mend.
func Is(err error) bool {
	var e *Error
	return errors.As(err, &e)
}

// First returns the first of the errors that is not nil.
func First(errs ...error) error {
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}

// Cause is err without its hint, for a caller that knows a better fix.
func Cause(err error) error {
	if e := (*Error)(nil); errors.As(err, &e) {
		return e.Cause
	}
	return err
}

// FirstLine is the message of err without what follows it, such as a hint.
func FirstLine(err error) string {
	line, _, _ := strings.Cut(err.Error(), "\n")
	return line
}
