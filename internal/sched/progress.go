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
	columns  func() int // the width of the terminal; nil for a log
	interval time.Duration
}

// NewProgress returns a Progress that writes to out.
func NewProgress(out io.Writer) *Progress {
	if _, ok := out.(*Events); ok {
		return &Progress{out: out, interval: time.Second}
	}
	if f, ok := out.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		return &Progress{out: out, columns: func() int { return columns(f) }, interval: 150 * time.Millisecond}
	}
	return &Progress{out: out, interval: 10 * time.Second}
}

func columns(terminal *os.File) int {
	if width, _, err := term.GetSize(int(terminal.Fd())); err == nil && width > 0 {
		return width
	}
	return 80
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
	// A log of events has a first and a last one for every task, however short it is.
	_, events := p.out.(*Events)
	emit := func(done int64) {
		Emit(p.out, Event{Kind: "progress", Task: label, Count: &Count{Done: min(int(done), total), Total: total}})
	}
	emit(0)
	for {
		select {
		case <-ticker.C:
			if events {
				emit(t.done.Load())
				continue
			}
			fraction := min(float64(t.done.Load())/float64(total), 1)
			status := status(fraction, time.Since(began))
			if p.columns == nil {
				_, _ = fmt.Fprintln(p.out, label, status)
				continue
			}
			// A line that reached the last column would wrap, and could not be drawn over.
			room := p.columns() - 1
			line := bar(label, fraction, status, room)
			width = min(max(width, len(line)), room)
			_, _ = fmt.Fprintf(p.out, "\r%-*.*s", width, width, line)
		case <-t.stop:
			emit(t.done.Load())
			if width > 0 { // the whole line, for the terminal may have echoed a ^C after the bar
				_, _ = fmt.Fprintf(p.out, "\r%*s\r", p.columns()-1, "")
			}
			return
		}
	}
}

// status gives the percentage done, and the time left at the pace so far.
func status(fraction float64, elapsed time.Duration) string {
	text := fmt.Sprintf("%3d%%", int(100*fraction))
	if fraction > 0 {
		left := time.Duration(float64(elapsed) * (1 - fraction) / fraction)
		text += fmt.Sprintf(", %v left", (left + time.Second - 1).Truncate(time.Second))
	}
	return text
}

// bar puts a bar between the label and the status, if there is room for one.
func bar(label string, fraction float64, status string, room int) string {
	cells := min(24, room-len(label)-len(" [] 100%, 10m10s left"))
	if cells < 4 {
		return label + " " + status
	}
	return fmt.Sprintf("%s [%-*s] %s", label, cells, strings.Repeat("=", int(fraction*float64(cells))), status)
}
