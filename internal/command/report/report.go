// Package report writes the page of a finished result, or the pages of a study.
package report

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/derivative"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
)

// Command is its options.
type Command struct {
	command.Options
	output *option.Option[string]
}

// New declares the options of a report.
func New(set *option.Set) *Command {
	set.Group("Files")
	output := option.Add(set, "output", option.File, "write the page to this .html file, and leave the folder as it is")
	r := &Command{output: output, Options: command.Declare(set)}
	command.DeclareMemory(set)
	r.Overwrite.Help = "replace the file of --output"
	return r
}

// Run reports on the folder that is its argument.
func (r *Command) Run(ctx context.Context, env command.Env) (err error) {
	if len(env.Args) != 1 {
		return fault.New("report takes one folder").Hint("give the --output of a run: vbimage report DIR")
	}
	var path string
	switch dir := env.Args[0]; {
	case derivative.Holds(dir):
		if err := option.Unused("on a study, which has a page for each scan", r.output); err != nil {
			return err
		}
		path, err = r.reportStudy(ctx, env, dir)
	case r.output.Known():
		path, err = r.output.Value, r.writeElsewhere(ctx, env, dir)
	default:
		path, err = r.AttachReport(ctx, env, dir)
	}
	if err == nil && !r.Quiet.Value {
		command.Say(env.Stderr, "wrote %s", path)
	}
	return err
}

func (r *Command) writeElsewhere(ctx context.Context, env command.Env, dir string) error {
	path := r.output.Value
	info, absent := os.Stat(path)
	switch ext := strings.ToLower(filepath.Ext(path)); {
	case ext != ".html" && ext != ".htm" || absent == nil && info.IsDir():
		return fault.New("--output: %s is not an .html file", path).Hint("give a name such as %s", result.ReportFile)
	case absent == nil && !r.Overwrite.Value:
		return command.AlreadyExists(path)
	}
	saved, err := result.Open(dir)
	if err != nil {
		return err
	}
	page, err := r.Render(ctx, env, saved, dir)
	if err != nil {
		return err
	}
	return result.WriteAtomically(path, func(w io.Writer) error {
		_, err := w.Write(page)
		return err
	})
}

// reportStudy writes the page of every scan, and then the index. A damaged scan stops no other.
func (r *Command) reportStudy(ctx context.Context, env command.Env, dir string) (path string, failures error) {
	fits, _ := derivative.Finished(dir) // the index names those that cannot be read
	for _, fit := range fits {
		_, err := r.AttachReport(ctx, env, fit.Record)
		failures = errors.Join(failures, err)
		if ctx.Err() != nil {
			return "", context.Cause(ctx)
		}
	}
	return filepath.Join(dir, result.ReportFile), errors.Join(failures, derivative.Refresh(dir, true))
}
