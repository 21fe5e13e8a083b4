package pipeline

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/stat/psis"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// GroupModel is the model in the run.json of a group.
const GroupModel = "group"

// Judge records the status counts, medians and choices of the maps. Unless they are a shard's,
// it also warns of what went wrong, and refuses a result without any estimate. Medians and warnings are of
// the voxels where focus is above 0, if it is not nil.
func Judge(run *result.Run, maps []result.Map, focus []float32, log *journal.Journal) (err error) {
	read := func(name string) (values []float32) {
		if i := slices.IndexFunc(maps, func(m result.Map) bool { return m.Name == name }); i >= 0 && err == nil {
			values, err = maps[i].Values(0)
		}
		return values
	}
	status := read("status")
	run.Status = CountStatus(status, run.Shape[0]*run.Shape[1]*run.Shape[2])
	inFocus := run.Status
	if focus != nil {
		status = slices.Clone(status)
		for v, x := range focus {
			if !(x > 0) {
				status[v] = float32(vb.Outside)
			}
		}
		inFocus = CountStatus(status, len(status))
	}
	run.Parameters, run.Choices = slices.Clone(run.Parameters), slices.Clone(run.Choices)
	estimates := make([]float32, 0, run.Status.Estimated())
	for i, p := range run.Parameters {
		estimates = estimates[:0]
		for v, x := range read("mean_" + p.Name) {
			if vb.Status(status[v]).HasEstimate() {
				estimates = append(estimates, x)
			}
		}
		run.Parameters[i].Median = voxel.Quantile(estimates, 0.5)
	}
	best := read("best")
	for i := range run.Choices {
		run.Choices[i].Voxels = count(best, func(label float32) bool { return int(label) == i+1 })
	}
	unreliable := count(read("khat"), func(k float32) bool { return k > psis.Unreliable })
	if err != nil || run.Shard != nil {
		return err
	}
	if inFocus.Estimated() > 0 && !log.Explained {
		checkLimits(run, log)
	}
	return warn(run, inFocus, unreliable, log)
}

func count(values []float32, holds func(float32) bool) (n int) {
	for _, x := range values {
		if holds(x) {
			n++
		}
	}
	return n
}

// checkLimits warns of a median that no living tissue gives.
func checkLimits(run *result.Run, log *journal.Journal) {
	model, _ := catalog.Find(run.Model)
	for _, limit := range model.Judgement.Limits {
		for _, p := range run.Parameters {
			if x := float64(p.Median); p.Name == limit.Name && (x < limit.Lo || x > limit.Hi) {
				log.Warn("the median %s is %s, where living tissue gives %g to %g; %s", p.Name, strings.TrimSpace(fmt.Sprintf("%.3g %s", x, p.Unit)), limit.Lo, limit.Hi, limit.Causes)
			}
		}
	}
}

func warn(run *result.Run, status result.StatusCounts, unreliable int, log *journal.Journal) error {
	unusable := "their series is all zero or not finite, or a map such as M0 or T1 has no valid value there"
	if run.Resampled {
		unusable = "motion took them out of the image in some volume, or " + unusable
	}
	if run.Curves != nil {
		unusable = "a value such as M0 or T1 is not valid for them"
	}
	needs := "the mask and any maps match the series, and that it holds finite numbers"
	if run.Model == GroupModel {
		unusable = "all subjects have the same value there, or one is not finite, or over half have none (see --missing)"
		needs = "the subjects' values differ and are finite, and that --missing leaves at least half of them"
		if status.OnBound > 0 {
			log.Warn("%d voxels have a doubtful fit (status 3): the fixed columns separate the ones from the zeros, "+
				"a category has too few values there, the related variance is at its limit, or the curve needs a shorter length scale than it has", status.OnBound)
		}
	}
	if run.Status.Estimated() == 0 {
		return fault.New("no voxel could be fitted: %s", DescribeStatus(run.Status)).
			Hint("check that %s", needs)
	}
	const usual = 1e-3 // the edge of most masks holds a few voxels without a valid M0 or T1
	if float64(status.Unusable) > usual*float64(status.Estimated()) {
		log.Warn("%d voxels have no estimate (status 4): %s", status.Unusable, unusable)
	} else if status.Unusable > 0 {
		log.Note("no estimate in %d of the voxels (status 4): %s", status.Unusable, unusable)
	}
	if status.Failed > 0 {
		log.Warn("%d voxels have no estimate (status 5): their fit gave numbers that are not finite in float32", status.Failed)
	}
	if 20*status.IterationLimit > status.Estimated() {
		log.Warn("%d voxels reached the iteration limit (status 2); raise --max-iterations", status.IterationLimit)
	}
	if unreliable > 0 {
		log.Warn("%d voxels have khat above %g, which means that the sampling of --refine is unreliable there; do not trust their intervals and evidence", unreliable, psis.Unreliable)
	}
	return nil
}

// CountStatus counts a status map, which covers some of the voxels of a grid.
func CountStatus(status []float32, voxels int) result.StatusCounts {
	var n [vb.StatusCount]int
	for _, s := range status {
		n[min(vb.Status(s), vb.Failed)]++
	}
	return result.StatusCounts{
		Outside: voxels - len(status) + n[vb.Outside], Converged: n[vb.Converged], IterationLimit: n[vb.IterationLimit],
		OnBound: n[vb.OnBound], Unusable: n[vb.Unusable], Failed: n[vb.Failed],
	}
}

// DescribeStatus puts the counts into words.
func DescribeStatus(c result.StatusCounts) string {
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
