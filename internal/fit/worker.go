package fit

import (
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/vb/start"
	"github.com/vbimage/vbimage/internal/voxel"
)

// worker fits runs of neighbouring voxels, each from all its starts.
type worker struct {
	*engine
	scheduler vb.Scheduler
	fresh     *start.Search
	result    *vb.Result
	columns   [][]float32
}

func (e *engine) newWorker(series *voxel.Series, result *vb.Result, columns [][]float32) *worker {
	w := &worker{engine: e, fresh: e.starts.NewSearch(e.NewBatch(series, e.setup)), result: result, columns: columns}
	w.scheduler = vb.Scheduler{Loop: e.loop, Fresh: w.newTask(w.fresh), Slow: w.newTask(e.starts.NewSearch(e.NewBatch(series, e.setup)))}
	return w
}

// Do fits the voxels from lo up to hi, but for some stragglers.
func (w *worker) Do(lo, hi int) error {
	b, usable := w.fresh, w.fresh.Vec(w.report.usable)
	for ; lo < hi; lo += lanes.Width {
		count := min(lanes.Width, hi-lo)
		b.Load(lo, lo+count)
		b.Run(w.report.check)
		for lane := range count {
			b.Active[lane], w.result.Status[lo+lane] = usable[lane] != 0, vb.Unusable
		}
		b.Begin()
		w.scheduler.Run()
	}
	return nil
}

// Flush finishes the stragglers.
func (w *worker) Flush() error {
	w.scheduler.Flush()
	return nil
}

// newTask stores each fit that is its voxel's best so far, and goes on to the voxel's next start.
func (w *worker) newTask(b *start.Search) vb.Task {
	done, iterations := b.Vec(w.Done), b.Vec(w.Iterations)
	statuses, scores, columns := b.Vec(w.report.status), b.Vec(w.report.score), b.Vecs(w.report.columns)
	return vb.Task{Batch: b.Batch, Collect: func() {
		b.Run(w.report.program)
		for lane, v := range b.Voxels {
			if !b.Active[lane] || done[lane] == 0 {
				continue
			}
			status, earlier := vb.Status(statuses[lane]), w.result.Status[v].HasEstimate()
			w.result.Iterations[v] += float32(iterations[lane])
			switch {
			case b.Judge(lane, scores[lane], status.HasEstimate(), earlier):
				w.result.Status[v] = status
				for i, column := range columns {
					w.columns[i][v] = float32(column[lane])
				}
				b.Store(lane)
			case !earlier:
				for _, column := range w.columns { // an earlier pass may have had an estimate
					column[v] = 0
				}
				w.result.Status[v], w.result.Iterations[v] = status, 0
			}
		}
		b.Restart()
	}}
}
