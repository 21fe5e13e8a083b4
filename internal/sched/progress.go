package sched

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/term"
)

// Progress shows running tasks: as a bar on a terminal, and as occasional lines in a log.
// Tasks that end within one interval show nothing. A nil Progress is silent.
type Progress struct {
	out      io.Writer
	bar      bool
	interval time.Duration
}

// NewProgress returns a Progress that writes to out.
func NewProgress(out io.Writer) *Progress {
	if f, ok := out.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		return &Progress{out: out, bar: true, interval: 150 * time.Millisecond}
	}
	return &Progress{out: out, interval: 10 * time.Second}
}

// Task is one stretch of work. A nil Task is silent.
type Task struct {
	done        atomic.Int64
	stop, ended chan struct{}
}

// Start begins to show a task of the given size. End it before anything else is printed.
func (p *Progress) Start(label string, total int) *Task {
	if p == nil || label == "" || total == 0 {
		return nil
	}
	t := &Task{stop: make(chan struct{}), ended: make(chan struct{})}
	go p.show(t, label, total)
	return t
}

// Add counts n more items as done. Any goroutine may call it.
func (t *Task) Add(n int) {
	if t != nil {
		t.done.Add(int64(n))
	}
}

// End stops showing the task, and clears its bar.
func (t *Task) End() {
	if t != nil {
		close(t.stop)
		<-t.ended
	}
}

// show ignores write errors: a closed log is no reason to lose a fit.
func (p *Progress) show(t *Task, label string, total int) {
	defer close(t.ended)
	began, width := time.Now(), 0
	ticker := time.NewTicker(p.interval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			line := p.line(label, float64(t.done.Load())/float64(total), time.Since(began))
			if p.bar {
				width = max(width, len(line))
				_, _ = fmt.Fprintf(p.out, "\r%-*s", width, line)
			} else {
				_, _ = fmt.Fprintln(p.out, line)
			}
		case <-t.stop:
			if width > 0 {
				_, _ = fmt.Fprintf(p.out, "\r%*s\r", width, "")
			}
			return
		}
	}
}

func (p *Progress) line(label string, fraction float64, elapsed time.Duration) string {
	const cells = 24
	line := label
	if p.bar {
		line += fmt.Sprintf(" [%-*s]", cells, strings.Repeat("=", int(fraction*cells)))
	}
	line += fmt.Sprintf(" %3d%%", int(100*fraction))
	if fraction > 0 {
		left := time.Duration(float64(elapsed) * (1 - fraction) / fraction)
		line += fmt.Sprintf(", %v left", (left + time.Second - 1).Truncate(time.Second))
	}
	return line
}
