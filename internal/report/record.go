package report

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/report/prose"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/vb"
)

type statusCount struct {
	Status  vb.Status
	Code    int
	Voxels  int
	Percent string
}

func countsOf(c result.StatusCounts) (counts []statusCount) {
	for i, n := range []int{c.Converged, c.IterationLimit, c.OnBound, c.Unusable, c.Failed} {
		counts = append(counts, statusCount{vb.Status(i + 1), i + 1, n, percent(n, c.Masked())})
	}
	return counts
}

// percent never rounds a few to none, nor most to all.
func percent(n, of int) string {
	switch share := 100 * float64(n) / float64(max(of, 1)); {
	case n == 0 || n == of:
		return fmt.Sprintf("%.0f%%", share)
	case share < 0.1:
		return "<0.1%"
	default:
		return fmt.Sprintf("%.1f%%", min(share, 99.9))
	}
}

func thousands(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", thousands(n/1000), n%1000)
}

type optionRow struct {
	Name, Value string
	Source      option.Source
}

// optionRows lists the options that can change a result, with the defaults last.
func optionRows(run *result.Run) (rows []optionRow) {
	for name, record := range run.Options {
		if !record.Incidental {
			rows = append(rows, optionRow{name, strings.TrimSpace(shorten(prose.Spell(record.Value)) + " " + record.Unit), record.Source})
		}
	}
	rank := func(r optionRow) int {
		if r.Source == option.Default {
			return 1
		}
		return 0
	}
	slices.SortFunc(rows, func(a, b optionRow) int { return cmp.Or(rank(a)-rank(b), strings.Compare(a.Name, b.Name)) })
	return rows
}

// shorten counts the long runs in a list, such as a sidecar's value for each volume.
func shorten(list string) string {
	var short []string
	for items := strings.Split(list, ", "); len(items) > 0; {
		n := 1
		for n < len(items) && items[n] == items[0] {
			n++
		}
		if n > 3 {
			short = append(short, fmt.Sprintf("%s (%d times)", items[0], n))
		} else {
			short = append(short, items[:n]...)
		}
		items = items[n:]
	}
	return strings.Join(short, ", ")
}
