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
