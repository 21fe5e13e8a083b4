package job

import (
	"cmp"
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/vbimage/vbimage/internal/derivative"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/host"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/replay"
	"github.com/vbimage/vbimage/internal/report"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Report writes the page of a finished result, or the pages of a study.
type Report struct {
	runOptions
	output *option.Option[string]
}

// NewReport declares the options of a report.
func NewReport(set *option.Set) *Report {
	set.Group("Files")
	output := option.Add(set, "output", option.File, "write the page to this .html file, and leave the folder as it is")
	r := &Report{output: output, runOptions: declareRun(set)}
	r.overwrite.Help = "replace the file of --output"
	return r
}

// Run reports on the folder that is its argument.
func (r *Report) Run(ctx context.Context, env Env) (err error) {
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
		path, err = r.attachReport(ctx, env, dir)
	}
	if err == nil && !r.quiet.Value {
		Say(env.Stderr, "wrote %s", path)
	}
	return err
}

func (r *Report) writeElsewhere(ctx context.Context, env Env, dir string) error {
	path := r.output.Value
	info, absent := os.Stat(path)
	switch ext := strings.ToLower(filepath.Ext(path)); {
	case ext != ".html" && ext != ".htm" || absent == nil && info.IsDir():
		return fault.New("--output: %s is not an .html file", path).Hint("give a name such as %s", result.ReportFile)
	case absent == nil && !r.overwrite.Value:
		return alreadyExists(path)
	}
	saved, err := result.Open(dir)
	if err != nil {
		return err
	}
	page, err := r.render(ctx, env, saved, dir)
	if err != nil {
		return err
	}
	return result.WriteAtomically(path, func(w io.Writer) error {
		_, err := w.Write(page)
		return err
	})
}

// attachReport adds the report to a finished result.
func (o runOptions) attachReport(ctx context.Context, env Env, place string) (path string, err error) {
	return result.AddReport(place, func(saved *result.Saved) ([]byte, error) { return o.render(ctx, env, saved, place) })
}

// addReport adds the report to a result that is about to be committed to its place.
func (o runOptions) addReport(ctx context.Context, env Env, folder *result.Folder, run *result.Run, place string) error {
	began := time.Now()
	page, err := o.render(ctx, env, folder.Staged(*run), place)
	if err != nil {
		return err
	}
	seconds := time.Since(began).Seconds()
	run.Seconds.Write, run.Seconds.Total = run.Seconds.Write+seconds, run.Seconds.Total+seconds
	return folder.WriteReport(page)
}

// render makes the page of a result, whose place is its folder or its run.json.
func (o runOptions) render(ctx context.Context, env Env, saved *result.Saved, place string) ([]byte, error) {
	home, err := filepath.Abs(place)
	if err != nil {
		return nil, err
	}
	name, isRecord := strings.CutSuffix(filepath.Base(home), result.RunFile)
	if isRecord {
		home = filepath.Dir(home)
		name = cmp.Or(strings.TrimSuffix(name, "_"), filepath.Base(home))
	}
	source := report.Source{Saved: saved, Name: name}
	source.Memory, _ = host.Memory()
	if limit, ok := o.set.Find(memoryFlag).(*option.Option[int64]); ok && limit.Known() {
		source.Memory = limit.Value
	}
	if saved.Run.Volumes > 0 {
		o.threads.Fallback(host.Threads())
		source.Curves = func(index voxel.Index) (*report.Curves, error) {
			curves, err := replay.Curves(ctx, saved, home, index, sched.Pool{Threads: o.threads.Value})
			if err != nil && ctx.Err() == nil {
				Say(env.Stderr, "warning: the report of %s has no curves: %s", name, fault.FirstLine(err))
			}
			return curves, err
		}
	}
	return report.Render(ctx, source)
}
