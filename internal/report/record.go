package report

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/vbimage/vbimage/internal/option"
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
			rows = append(rows, optionRow{name, strings.TrimSpace(shorten(spell(record.Value)) + " " + record.Unit), record.Source})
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

// spell writes a recorded value much as it would be typed.
func spell(value json.RawMessage) string {
	var text string
	var number float64
	var list []json.RawMessage
	var object struct{ Name, Value, First, Last, Mean, SD, Shape, Scale json.RawMessage }
	switch {
	case json.Unmarshal(value, &text) == nil:
		return text
	case json.Unmarshal(value, &number) == nil:
		return strconv.FormatFloat(number, 'g', 7, 64)
	case json.Unmarshal(value, &list) == nil:
		items := make([]string, len(list))
		for i, item := range list {
			items[i] = spell(item)
		}
		return strings.Join(items, ", ")
	case json.Unmarshal(value, &object) != nil:
	case object.Name != nil:
		return spell(object.Name) + "=" + spell(object.Value)
	case object.First != nil && bytes.Equal(object.First, object.Last):
		return spell(object.First)
	case object.First != nil:
		return spell(object.First) + "–" + spell(object.Last)
	case object.Mean != nil:
		return spell(object.Mean) + " ± " + spell(object.SD)
	case object.Shape != nil:
		return spell(object.Shape) + ":" + spell(object.Scale)
	}
	return string(value)
}

// settings reads the options of a run.
type settings struct{ *result.Run }

// text is empty for an option without a value.
func (s settings) text(name string) string { return spell(s.Options[name].Value) }

func (s settings) has(name string) bool { return s.text(name) != "" && s.text(name) != "false" }

// isMap reports whether an option's value came from a file.
func (s settings) isMap(name string) bool { return s.Checksums(name) != nil }

// numbers gives the distinct values of an option, times a factor.
func (s settings) numbers(name string, factor float64) string {
	var distinct []string
	for item := range strings.SplitSeq(s.text(name), ", ") {
		if x, err := strconv.ParseFloat(item, 64); err == nil {
			item = strconv.FormatFloat(x*factor, 'g', 4, 64)
		}
		if !slices.Contains(distinct, item) {
			distinct = append(distinct, item)
		}
	}
	return strings.Join(distinct, ", ")
}

// seconds describes a time that may be a map.
func (s settings) seconds(name string) string {
	if s.isMap(name) {
		return "from a map"
	}
	return s.numbers(name, 1) + " s"
}
