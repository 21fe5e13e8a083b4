// Package command is what the commands share. Each has a folder here, which declares its options
// and joins the other packages.
package command

import (
	"context"
	"fmt"
	"io"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/host"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
)

// Env is what a command knows of the process that runs it.
type Env struct {
	Version        string
	Command        []string
	Args           []string // those that are not flags
	Stdout, Stderr io.Writer
	// Parse reads another command line, and runs nothing.
	Parse func(ctx context.Context, args []string) (Call, error)
	// Warned, if it is not nil, is told each warning too. Several goroutines may call it at once.
	Warned func(warning string)
}

// Warn prints a warning.
func (e Env) Warn(format string, args ...any) {
	warning := fmt.Sprintf(format, args...)
	if Say(e.Stderr, "warning: %s", warning); e.Warned != nil {
		e.Warned(warning)
	}
}

// Runner is a command whose options have been set.
type Runner interface {
	Run(ctx context.Context, env Env) error
}

// Call is a command line that has been read.
type Call struct {
	Runner  Runner
	Options *option.Set
	Args    []string
}

const progressFlag = "progress"

// WantsEvents reports whether standard error is to be a sched.Events.
func (c Call) WantsEvents() bool {
	progress, ok := c.Options.Find(progressFlag).(*option.Option[string])
	return ok && progress.Value == "json"
}

// Say prints a line for the user. A closed log is no reason to fail.
func Say(w io.Writer, format string, args ...any) { _, _ = fmt.Fprintf(w, format+"\n", args...) }

// Options are those of every command that writes a result.
type Options struct {
	Set              *option.Set
	Overwrite, Quiet *option.Option[bool]
	Threads          *option.Option[int]
	progress         *option.Option[string]
	Report           *option.Option[bool] // nil if the command writes no result
	// Prefix, for a run that is one of many, goes before each warning. Such a run prints no summary.
	Prefix string
	// Extend, if it is not nil, adds to a result that has been written but is not yet in its place.
	Extend func(ctx context.Context, staged *result.Saved, folder *result.Folder, log *journal.Journal) error
}

// Declare declares them.
func Declare(set *option.Set) Options {
	set.Group("Run")
	return Options{
		Set: set,
		Overwrite: option.Add(set, "overwrite", option.Switch,
			"replace an earlier result; other files are kept").Default("false").AsIncidental(),
		Threads: DeclareThreads(set),
		Quiet:   option.Add(set, "quiet", option.Switch, "print nothing but warnings and errors").Default("false").AsIncidental(),
		progress: option.Add(set, progressFlag, option.Choice("text", "json"),
			"json makes each line of standard error an event, for programs to read").Default("text").AsIncidental(),
	}
}

// DeclareResult is Declare for a command that writes an output folder.
func DeclareResult(set *option.Set) Options {
	o := Declare(set)
	o.Report = option.Add(set, "report", option.Switch,
		"also write report.html, to look at the result in a browser").Default("false").AsIncidental()
	return o
}

// DeclareThreads declares --threads.
func DeclareThreads(set *option.Set) *option.Option[int] {
	return option.Add(set, "threads", option.Integer(1, 4096), "number of threads (default: the cores that the job may use)").AsIncidental()
}

// Pool has the threads and the progress bar that were asked for.
func (o Options) Pool(env Env) sched.Pool {
	o.Threads.Fallback(host.Threads())
	pool := sched.Pool{Threads: o.Threads.Value}
	if _, events := env.Stderr.(*sched.Events); events || !o.Quiet.Value {
		pool.Progress = sched.NewProgress(env.Stderr)
	}
	return pool
}

// AlreadyExists refuses to replace the one file that a command writes.
func AlreadyExists(path string) error {
	return fault.New("--output: %s already exists", path).Hint("choose another name, or add --overwrite")
}
