package job

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/psis"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// summarise records a fit's status counts and medians, and warns of voxels without an estimate.
func summarise(run *result.Run, fit *vb.Result, scan *input.Scan) {
	run.Status = countStatus(fit.Status, scan.Grid.Voxels())
	if n := run.Status.Unusable; n > 0 {
		scan.Warn("%d voxels have no estimate (status 4): their series is all zero or not finite, or a map has no valid value there", n)
	}
	if n := run.Status.Failed; n > 0 {
		scan.Warn("%d voxels have no estimate (status 5): their fit gave numbers that are not finite in float32", n)
	}
	if n := run.Status.IterationLimit; 20*n > run.Status.Estimated() {
		scan.Warn("%d voxels reached the iteration limit (status 2); raise --max-iterations", n)
	}
	if fit.Unsettled {
		scan.Warn("the spatial prior had not settled after its last round")
	}
	for _, s := range fit.Smoothness {
		run.Smoothness = append(run.Smoothness, result.Smoothness(s))
	}
	if n := len(slices.DeleteFunc(slices.Clone(fit.KHat), func(k float32) bool { return k <= psis.Unreliable })); n > 0 {
		scan.Warn("%d voxels have khat above %g; do not trust their intervals and evidence", n, psis.Unreliable)
	}
	values := make([]float32, 0, len(fit.Status))
	for i, e := range slices.Concat(fit.Params, fit.Derived) {
		values = values[:0]
		for v, status := range fit.Status {
			if status.HasEstimate() {
				values = append(values, e.Mean[v])
			}
		}
		run.Parameters = append(run.Parameters, result.Parameter{
			Name: e.Name, Unit: e.Unit, Median: voxel.Quantile(values, 0.5), Derived: i >= len(fit.Params),
		})
	}
}

func countStatus(status []vb.Status, voxels int) result.StatusCounts {
	var n [vb.StatusCount]int
	for _, s := range status {
		n[s]++
	}
	return result.StatusCounts{
		Outside: voxels - len(status) + n[vb.Outside], Converged: n[vb.Converged], IterationLimit: n[vb.IterationLimit],
		OnBound: n[vb.OnBound], Unusable: n[vb.Unusable], Failed: n[vb.Failed],
	}
}

func describeStatus(c result.StatusCounts) string {
	var parts []string
	counts := [vb.StatusCount]int{
		vb.Converged: c.Converged, vb.IterationLimit: c.IterationLimit, vb.OnBound: c.OnBound, vb.Unusable: c.Unusable, vb.Failed: c.Failed,
	}
	for status, n := range counts {
		if n > 0 {
			parts = append(parts, fmt.Sprintf("%d %v", n, vb.Status(status)))
		}
	}
	return strings.Join(parts, ", ")
}

func printSummary(w io.Writer, run *result.Run, dir string) {
	say(w, "%s: %d voxels: %s", run.Model, run.Status.Masked(), describeStatus(run.Status))
	for i, c := range run.Choices {
		say(w, "  best %d: %s in %d voxels", i+1, c.Name, c.Voxels)
	}
	width := 0
	for _, p := range run.Parameters {
		width = max(width, len(p.Name))
	}
	for _, p := range run.Parameters {
		say(w, "  median %-*s %s", width, p.Name, strings.TrimSpace(fmt.Sprintf("%.4g %s", p.Median, p.Unit)))
	}
	t := run.Seconds
	say(w, "wrote %s in %.2f s (read %.2f, fit %.2f, write %.2f)", dir, t.Total, t.Read, t.Fit, t.Write)
}
