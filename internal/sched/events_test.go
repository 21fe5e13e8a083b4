package sched

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestEventsMarkStartEachSecondAndEnd(t *testing.T) {
	var out strings.Builder
	synctest.Test(t, func(t *testing.T) {
		log := NewEvents(&out)
		job := each(2, func(int, int) error {
			time.Sleep(700 * time.Millisecond)
			return nil
		})
		job.Label = "fitting"
		if err := (Pool{Progress: NewProgress(log)}).Run(t.Context(), job); err != nil {
			t.Error(err)
		}
		_, _ = fmt.Fprintln(log, "two\n\"lines\"")
	})
	const want = `{"event":"progress","seconds":0,"task":"fitting","done":0,"total":2}
{"event":"progress","seconds":1,"task":"fitting","done":1,"total":2}
{"event":"progress","seconds":1.4,"task":"fitting","done":2,"total":2}
{"event":"message","seconds":1.4,"text":"two\n\"lines\""}
`
	if out.String() != want {
		t.Errorf("got\n%swant\n%s", &out, want)
	}
}
