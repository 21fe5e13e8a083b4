package sched

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

var errStop = errors.New("stop")

// hoarder leaves all its work for Flush. It has no lock, so the race detector sees any sharing.
type hoarder struct {
	taken []int
	flush func(items []int) error
}

func (h *hoarder) Do(lo, hi int) error {
	for i := lo; i < hi; i++ {
		h.taken = append(h.taken, i)
	}
	return nil
}

func (h *hoarder) Flush() error { return h.flush(h.taken) }

func each(items int, do Func) Job {
	return Job{Items: items, Block: 1, NewWorker: func() Worker { return do }}
}

func TestEveryItemIsDoneOnce(t *testing.T) {
	for _, threads := range []int{0, 1, 3, 50} {
		for _, items := range []int{0, 1, 7, 8, 9, 100} {
			done := make([]int, items)
			var workers atomic.Int64
			err := Pool{Threads: threads}.Run(t.Context(), Job{Items: items, Block: 8, NewWorker: func() Worker {
				workers.Add(1)
				return &hoarder{flush: func(items []int) error {
					for _, i := range items {
						done[i]++
					}
					return nil
				}}
			}})
			if err != nil || !slices.Equal(done, slices.Repeat([]int{1}, items)) {
				t.Errorf("%d threads, %d items: %v, %v", threads, items, done, err)
			}
			if n := int(workers.Load()); n > max(threads, 1) || 8*(n-1) >= items {
				t.Errorf("%d threads, %d items: %d workers", threads, items, n)
			}
		}
	}
}

// With fewer than four at once, synctest reports a deadlock.
func TestThreadsWorkAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var arrived sync.WaitGroup
		arrived.Add(4)
		err := Pool{Threads: 4}.Run(t.Context(), each(4, func(int, int) error {
			arrived.Done()
			arrived.Wait()
			return nil
		}))
		if err != nil {
			t.Error(err)
		}
	})
}

func TestRunStopsWithinOneBlock(t *testing.T) {
	for name, tt := range map[string]struct {
		stop func(cancel context.CancelCauseFunc) error
		says string
	}{
		"failure":      {func(context.CancelCauseFunc) error { return errStop }, "stop"},
		"cancellation": {func(cancel context.CancelCauseFunc) error { cancel(errStop); return nil }, "stop"},
		"panic":        {func(context.CancelCauseFunc) error { panic("a bug") }, "a bug"},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithCancelCause(t.Context())
			defer cancel(nil)
			var begun atomic.Int64
			stop, resume, ended := make(chan struct{}), make(chan struct{}), make(chan error)
			go func() {
				ended <- Pool{Threads: 3}.Run(ctx, each(100, func(lo, _ int) error {
					begun.Add(1)
					if lo == 0 {
						<-stop
						return tt.stop(cancel)
					}
					<-resume
					return nil
				}))
			}()
			for _, gate := range []chan struct{}{stop, resume} {
				synctest.Wait()
				close(gate)
			}
			if err := <-ended; err == nil || !strings.Contains(err.Error(), tt.says) || begun.Load() != 3 {
				t.Errorf("%s: got %v after %d blocks", name, err, begun.Load())
			}
		})
	}
}

func TestFailedFlushFailsTheRun(t *testing.T) {
	job := Job{Items: 1, Block: 1, NewWorker: func() Worker { return &hoarder{flush: func([]int) error { return errStop }} }}
	if err := (Pool{}).Run(t.Context(), job); !errors.Is(err, errStop) {
		t.Errorf("got %v", err)
	}
}

func TestAwait(t *testing.T) {
	if got, err := Await(t.Context(), func() (int, error) { return 7, errStop }); got != 7 || !errors.Is(err, errStop) {
		t.Errorf("a step that returns: got %d, %v", got, err)
	}
	if _, err := Await(t.Context(), func() (int, error) { panic("a bug") }); err == nil || !strings.Contains(err.Error(), "sched_test.go") {
		t.Errorf("a step that panics: got %v, want its stack", err)
	}
	ctx, cancel := context.WithCancelCause(t.Context())
	got, err := Await(ctx, func() (int, error) {
		cancel(errStop)
		<-t.Context().Done()
		return 7, nil
	})
	if got != 0 || !errors.Is(err, errStop) {
		t.Errorf("a step that hangs: got %d, %v", got, err)
	}
}
