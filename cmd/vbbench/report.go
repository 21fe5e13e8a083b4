package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const (
	heading = "| Workload | Program | Kernels | Threads | Wall (ms) | Range (ms) | Time (G) | Target (G) | Voxels/s | Peak (MB) | Read (ms) | Fit (ms) | Write (ms) |\n" +
		"|---|---|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|\n"
	absent = "–"
)

func report(trials []trial, machine string) string {
	var table, notes strings.Builder
	for _, t := range trials {
		g, run := t.yardstick.median(wall), t.fits[0].samples[0].run
		for _, e := range t.fits {
			fmt.Fprintf(&table, "| %s |\n", strings.Join(t.row(e, g, run.Status.Masked()), " | "))
		}
		fmt.Fprintf(&notes, "- %s: %s; %s; %s voxels × %d volumes; G = %s ms (%s).\n",
			t.name, t.about, t.source, grouped(float64(run.Status.Masked())), run.Volumes, milliseconds(g), t.yardstick.spread())
	}
	samples := trials[0].fits[0].samples
	return fmt.Sprintf("%s%s\n%s\n%s; vbimage %s.\nTimes are medians of %d after a warm-up; memory is the highest resident peak. G is `gzip -t` of the series.\n",
		heading, &table, &notes, machine, samples[0].run.Version, len(samples))
}

func (t trial) row(e *entrant, g float64, voxels int) []string {
	kernels, target, split := absent, absent, []string{absent, absent, absent}
	if e.samples[0].run != nil {
		kernels, target = e.kernels, fmt.Sprint(t.target)
		split = []string{
			milliseconds(e.median(func(s sample) float64 { return s.run.Seconds.Read })),
			milliseconds(e.median(func(s sample) float64 { return s.run.Seconds.Fit })),
			milliseconds(e.median(func(s sample) float64 { return s.run.Seconds.Write })),
		}
	}
	memory := absent
	if peak := slices.Max(e.sorted(func(s sample) float64 { return float64(s.PeakBytes) })); peak > 0 {
		memory = grouped(peak / 1e6)
	}
	seconds := e.median(wall)
	return append([]string{
		t.name, e.program, kernels, strconv.Itoa(e.threads), milliseconds(seconds), e.spread(),
		fmt.Sprintf("%.2f", seconds/g), target, grouped(float64(voxels) / seconds), memory,
	}, split...)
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
	values := e.sorted(figure)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

func (e *entrant) spread() string {
	times := e.sorted(wall)
	return milliseconds(times[0]) + "–" + milliseconds(times[len(times)-1])
}

func milliseconds(seconds float64) string { return grouped(1000 * seconds) }

// grouped rounds to a whole number, with commas between thousands.
func grouped(x float64) string {
	digits := strconv.FormatFloat(x, 'f', 0, 64)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
