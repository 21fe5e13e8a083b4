package command

import (
	"cmp"
	"context"
	"path/filepath"
	"strings"
	"time"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/host"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/pipeline/replay"
	"github.com/vbimage/vbimage/internal/report"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// AttachReport adds the report to a finished result.
func (o Options) AttachReport(ctx context.Context, env Env, place string) (path string, err error) {
	return result.AddReport(place, func(saved *result.Saved) ([]byte, error) { return o.Render(ctx, env, saved, place) })
}

// addReport adds the report to a result that is about to be committed to its place.
func (o Options) addReport(ctx context.Context, env Env, folder *result.Folder, run *result.Run, place string) error {
	began := time.Now()
	page, err := o.Render(ctx, env, folder.Staged(*run), place)
	if fault.Is(err) { // such as a lack of memory, which must not cost the fit
		env.Warn("there is no report, which vbimage report can add later: %v", err)
		return nil
	} else if err != nil {
		return err
	}
	seconds := time.Since(began).Seconds()
	run.Seconds.Write, run.Seconds.Total = run.Seconds.Write+seconds, run.Seconds.Total+seconds
	return folder.WriteReport(page)
}

// Render makes the page of a result, whose place is its folder or its run.json.
func (o Options) Render(ctx context.Context, env Env, saved *result.Saved, place string) ([]byte, error) {
	home, err := filepath.Abs(place)
	if err != nil {
		return nil, err
	}
	name, isRecord := strings.CutSuffix(filepath.Base(home), result.RunFile)
	if isRecord {
		home = filepath.Dir(home)
		name = cmp.Or(strings.TrimSuffix(name, "_"), filepath.Base(home))
	}
	limit, ok := o.Set.Find(MemoryFlag).(*option.Option[int64])
	if !ok {
		limit = DeclareMemory(&option.Set{})
	}
	budget, err := pipeline.NewBudgetFor(limit, saved.Run.Shape, "the report", report.GridBytes, report.VoxelBytes*int64(saved.Run.Status.Masked()))
	if err != nil {
		return nil, err
	}
	budget.Enter()
	defer budget.Release()
	source := report.Source{Saved: saved, Name: name, Memory: budget.Bytes()}
	source.Anatomy = func() report.Anatomy { return replay.Anatomy(ctx, saved, home) }
	if saved.Run.Volumes > 0 {
		o.Threads.Fallback(host.Threads())
		source.Curves = func(index voxel.Index) (*report.Curves, error) {
			curves, err := replay.Curves(ctx, saved, home, index, sched.Pool{Threads: o.Threads.Value}, source.Memory)
			if err != nil && ctx.Err() == nil {
				env.Warn("the report of %s has no curves: %s", name, fault.FirstLine(err))
			}
			return curves, err
		}
	}
	return report.Render(ctx, source)
}

// Unreported reports whether there is a result in a place, and it has no report.
func Unreported(place string) bool {
	saved, err := result.Open(place)
	if err != nil {
		return false
	}
	_, ok := saved.Report()
	return !ok
}
