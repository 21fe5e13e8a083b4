// Package sched spreads blocks of work over threads, and reports how far they are.
package sched

import (
	"context"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// Worker does blocks of work on one goroutine, with memory of its own.
type Worker interface {
	// Do takes on the items from lo up to hi. It may leave some of them for Flush.
	Do(lo, hi int) error
	// Flush finishes all that the worker has taken on.
	Flush() error
}

// Func is a Worker that leaves nothing for later.
type Func func(lo, hi int) error

// Do calls f.
func (f Func) Do(lo, hi int) error { return f(lo, hi) }

// Flush does nothing.
func (Func) Flush() error { return nil }

// Pool runs jobs on a number of threads.
type Pool struct {
	Threads  int
	Progress *Progress // may be nil
	Stage    string    // goes before each label
}

// Job is a number of items, handed out in blocks.
type Job struct {
	Label        string // what Progress shows; a job without one is not shown
	Items, Block int
	NewWorker    func() Worker
}

// Run does a job. It stops within a block when ctx ends or a worker fails.
func (p Pool) Run(ctx context.Context, job Job) error {
	if job.Label != "" {
		job.Label = p.Stage + job.Label
	}
	task := p.Progress.Start(job.Label, job.Items)
	defer task.End()
	var next atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	work := func() error {
		worker := job.NewWorker()
		for ctx.Err() == nil {
			lo := int(next.Add(int64(job.Block))) - job.Block
			if lo >= job.Items {
				return worker.Flush()
			}
			hi := min(lo+job.Block, job.Items)
			if err := worker.Do(lo, hi); err != nil {
				return err
			}
			task.Add(hi - lo)
		}
		return context.Cause(ctx)
	}
	blocks := (job.Items + job.Block - 1) / job.Block
	for range min(max(p.Threads, 1), blocks) {
		group.Go(func() error { return Guard(work) })
	}
	return group.Wait()
}

// Each does n items one by one, for work that needs no memory of a thread's own.
func (p Pool) Each(ctx context.Context, label string, n int, do func(i int) error) error {
	worker := Func(func(i, _ int) error { return do(i) })
	return p.Run(ctx, Job{Label: label, Items: n, Block: 1, NewWorker: func() Worker { return worker }})
}
