package bids

import (
	"fmt"
	"io"
	"slices"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/fault"
)

// ending is what became of one scan of a study.
type ending string

const (
	fitted  ending = "fitted"
	skipped ending = "skipped"
	failed  ending = "failed"
)

type outcome struct {
	scan, detail string
	kind         ending
	err          error
}

type outcomes []outcome

func (table outcomes) count(kind ending) (n int) {
	for _, row := range table {
		if row.kind == kind {
			n++
		}
	}
	return n
}

func (table outcomes) print(w io.Writer) {
	rows, width := append(outcomes{{scan: "scan", kind: "outcome", detail: "detail"}}, table...), 0
	for _, row := range rows {
		width = max(width, len(row.scan))
	}
	for _, row := range rows {
		command.Say(w, "%-*s  %-7s  %s", width, row.scan, row.kind, row.detail)
	}
}

// failure is the user's to mend only if every scan's is.
func (table outcomes) failure() error {
	if table.count(failed) == 0 {
		return nil
	}
	err := fmt.Errorf("%d of %d scans failed; %d were fitted and %d skipped", table.count(failed), len(table), table.count(fitted), table.count(skipped))
	if slices.ContainsFunc(table, func(row outcome) bool { return row.err != nil && !fault.Is(row.err) }) {
		return err
	}
	return fault.New("%w", err).Hint("mend those and run the same command again; it skips the others")
}
