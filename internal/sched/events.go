package sched

import (
	"encoding/json"
	"io"
	"strings"
	"sync"
	"time"
)

// Events is a log for programs to read: one JSON object on each line. As a writer it makes an event
// of each message, so that no other text comes between them. docs/cluster.md defines the format.
type Events struct {
	mutex sync.Mutex
	out   io.Writer
	began time.Time
}

// Event is one line. Its kind decides which of the other fields are there.
type Event struct {
	Kind    string  `json:"event"`
	Seconds float64 `json:"seconds"`
	Task    string  `json:"task,omitempty"`
	Scan    string  `json:"scan,omitempty"`
	Outcome string  `json:"outcome,omitempty"`
	*Count
	Text   string `json:"text,omitempty"`
	Status *int   `json:"status,omitempty"`
}

// Count says how far some work is.
type Count struct {
	Done  int `json:"done"`
	Total int `json:"total"`
}

// NewEvents returns a log that writes to out.
func NewEvents(out io.Writer) *Events { return &Events{out: out, began: time.Now()} }

// Emit writes an event to a log of events, and nothing to any other. A closed log is no reason to fail.
func Emit(log io.Writer, event Event) {
	if e, ok := log.(*Events); ok {
		e.mutex.Lock()
		defer e.mutex.Unlock()
		event.Seconds = float64(time.Since(e.began).Milliseconds()) / 1000
		_ = json.NewEncoder(e.out).Encode(event)
	}
}

func (e *Events) Write(message []byte) (int, error) {
	Emit(e, Event{Kind: "message", Text: strings.TrimSuffix(string(message), "\n")})
	return len(message), nil
}

// report is show for a log of events. Every task has a first and a last one, however short it is.
func (p *Progress) report(t *Task, label string, total int) {
	defer close(t.ended)
	emit := func(done int64) {
		Emit(p.out, Event{Kind: "progress", Task: label, Count: &Count{Done: min(int(done), total), Total: total}})
	}
	ticker := time.NewTicker(p.interval)
	defer ticker.Stop()
	for emit(0); ; emit(t.done.Load()) {
		select {
		case <-ticker.C:
		case <-t.stop:
			emit(t.done.Load())
			return
		}
	}
}
