package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/vbimage/vbimage/internal/image"
)

const (
	heading = "| Workload | Program | Kernels | Threads | Runs | Wall (ms) | Range (ms) | Time (G) | Target (G) | Voxels/s | Peak (MB) | Read (ms) | Compile (ms) | Fit (ms) | Write (ms) |\n" +
		"|---|---|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|\n"
	absent       = "–"
	extrapolated = "≈"
	method       = "Times are medians of the runs, after a warm-up unless there is one run; memory is the highest resident peak. G is `gzip -t` of the series.\n"
)

func report(trials []trial, machine string) string {
	var table, notes strings.Builder
	for _, t := range trials {
		g, run := t.yardstick.median(wall), t.fits[0].samples[0].run
		voxels := run.Status.Masked()
		for _, e := range slices.Concat(t.fits, []*entrant{t.floor}, t.peers) {
			fmt.Fprintf(&table, "| %s |\n", strings.Join(t.row(e, g, voxels), " | "))
		}
		fmt.Fprintf(&notes, "- %s: %s; %s; %s voxels × %d volumes; G = %s ms (%s).",
			t.name, t.about, t.source, grouped(float64(voxels)), run.Volumes, milliseconds(g), t.yardstick.spread())
		for _, e := range t.peers {
			if e.subset > 0 {
				fmt.Fprintf(&notes, " %s: %s extrapolated from %s ms for %s.", e.program, extrapolated, milliseconds(e.median(wall)), e.part())
			}
		}
		notes.WriteString("\n")
	}
	return fmt.Sprintf("%s%s\n%s\n%s; vbimage %s.\n%s", heading, &table, &notes, machine, trials[0].fits[0].samples[0].run.Version, method)
}

func (t trial) row(e *entrant, g float64, voxels int) []string {
	target, read, compile, fit, write := absent, absent, absent, absent, absent
	if e.samples[0].run != nil {
		read = milliseconds(e.median(func(s sample) float64 { return s.run.Seconds.Read }))
		write = milliseconds(e.median(func(s sample) float64 { return s.run.Seconds.Write }))
	}
	if e.kernels != "" {
		target = fmt.Sprint(t.target)
		compile = milliseconds(e.median(func(s sample) float64 { return s.run.Seconds.Compile }))
		fit = milliseconds(e.median(func(s sample) float64 { return s.run.Seconds.Fit }))
	}
	memory, spread, mark, seconds := absent, absent, "", e.median(wall)
	if len(e.samples) > 1 {
		spread = e.spread()
	}
	if e.subset > 0 { // whose memory says nothing of the whole workload's
		mark, seconds = extrapolated, seconds*float64(cmp.Or(e.volumes, voxels))/float64(e.subset)
	} else if peak := slices.Max(e.sorted(func(s sample) float64 { return float64(s.PeakBytes) })); peak > 0 {
		memory = grouped(peak / 1e6)
	}
	return []string{
		t.name, e.program, cmp.Or(e.kernels, absent), strconv.Itoa(e.threads), strconv.Itoa(len(e.samples)),
		mark + milliseconds(seconds), spread, fmt.Sprintf("%s%.2f", mark, seconds/g), target,
		grouped(float64(voxels) / seconds), memory, read, compile, fit, write,
	}
}

// part says how much of the workload an entrant did.
func (e *entrant) part() string {
	if e.volumes > 0 {
		return fmt.Sprintf("%d of %d volumes", e.subset, e.volumes)
	}
	return "the first " + grouped(float64(e.subset)) + " voxels"
}

func wall(s sample) float64 { return s.Seconds }

func (e *entrant) sorted(figure func(sample) float64) []float64 {
	values := make([]float64, len(e.samples))
	for i, s := range e.samples {
		values[i] = figure(s)
	}
	slices.Sort(values)
	return values
}

func (e *entrant) median(figure func(sample) float64) float64 {
	return image.Median(e.sorted(figure))
}

func (e *entrant) spread() string {
	times := e.sorted(wall)
	return milliseconds(times[0]) + "–" + milliseconds(times[len(times)-1])
}

func milliseconds(seconds float64) string { return grouped(1000 * seconds) }

// grouped rounds to a whole number, with commas between thousands.
func grouped(x float64) string {
	return message.NewPrinter(language.English).Sprintf("%.0f", x)
}
