// Package job holds what the commands do. Each job declares its options, checks them, and joins
// the other packages: input, then model, then engine, then result.
package job

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/host"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
)

// Env is what a job knows of the process that runs it.
type Env struct {
	Version        string
	Command        []string
	Args           []string // those that are not flags
	Stdout, Stderr io.Writer
	// Parse reads another command line, and runs nothing.
	Parse func(ctx context.Context, args []string) (Call, error)
}

// Runner is a job whose options have been set.
type Runner interface {
	Run(ctx context.Context, env Env) error
}

// Call is a command line that has been read.
type Call struct {
	Job     Runner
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

// runOptions are those of every job that writes a result.
type runOptions struct {
	set              *option.Set
	overwrite, quiet *option.Option[bool]
	threads          *option.Option[int]
	progress         *option.Option[string]
	report           *option.Option[bool] // nil if the job writes no result
	// brief, for a job that is one of many, goes before each warning. Such a job prints no summary.
	brief string
}

func declareRun(set *option.Set) runOptions {
	set.Group("Run")
	return runOptions{
		set: set,
		overwrite: option.Add(set, "overwrite", option.Switch,
			"replace an earlier result; other files are kept").Default("false").AsIncidental(),
		threads: option.Add(set, "threads", option.Integer(1, 4096),
			"number of threads (default: the cores that the job may use)").AsIncidental(),
		quiet: option.Add(set, "quiet", option.Switch, "print nothing but warnings and errors").Default("false").AsIncidental(),
		progress: option.Add(set, progressFlag, option.Choice("text", "json"),
			"json makes each line of standard error an event, for programs to read").Default("text").AsIncidental(),
	}
}

// declareResult is declareRun for a job that writes an output folder.
func declareResult(set *option.Set) runOptions {
	o := declareRun(set)
	o.report = option.Add(set, "report", option.Switch,
		"also write report.html, to look at the result in a browser").Default("false").AsIncidental()
	return o
}

func (o runOptions) pool(env Env) sched.Pool {
	o.threads.Fallback(host.Threads())
	pool := sched.Pool{Threads: o.threads.Value}
	if _, events := env.Stderr.(*sched.Events); events || !o.quiet.Value {
		pool.Progress = sched.NewProgress(env.Stderr)
	}
	return pool
}

// finish completes run.json with what every job records, puts the result in place, and sums it up.
func (o runOptions) finish(env Env, scan *input.Scan, folder *result.Folder, run *result.Run, dir string) (err error) {
	run.Version, run.Command, run.Shape, run.Warnings = env.Version, env.Command, scan.Grid.Shape, scan.Warnings
	if run.Options, err = o.set.Records(); err != nil {
		return err
	}
	if run.Inputs, err = scan.Files(); err != nil {
		return err
	}
	run.Seconds.Total = time.Since(run.Started).Seconds()
	run.Seconds.Write = run.Seconds.Total - run.Seconds.Read - run.Seconds.Fit
	run.Started = run.Started.UTC().Truncate(time.Second)
	return o.commit(env, scan, folder, run, dir)
}

func (o runOptions) commit(env Env, scan *input.Scan, folder *result.Folder, run *result.Run, dir string) error {
	if o.report != nil && o.report.Value && run.Shard == nil {
		if err := o.addReport(scan.Context(), env, folder, run, dir); err != nil {
			return err
		}
	}
	if err := folder.Commit(run); err != nil || o.quiet.Value || o.brief != "" {
		return err
	}
	for _, note := range scan.Notes {
		Say(env.Stderr, "note: %s", note)
	}
	printSummary(env.Stderr, run, dir)
	return nil
}

// PrintWarnings prints those that a scan has gathered.
func PrintWarnings(env Env, scan *input.Scan) { printWarningsAs(env, "", scan) }

func printWarningsAs(env Env, prefix string, scan *input.Scan) {
	for _, warning := range scan.Warnings {
		Say(env.Stderr, "warning: %s%s", prefix, warning)
	}
}

// alreadyExists refuses to replace the one file that a command writes.
func alreadyExists(path string) error {
	return fault.New("--output: %s already exists", path).Hint("choose another name, or add --overwrite")
}
