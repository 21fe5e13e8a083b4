package pipeline

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// bound is one end of a parameter's range.
type bound struct {
	name, unit, side string
	voxels           int     // of the tissue, that lie on it
	value            float32 // in the last of those
}

// judgeBounds warns of each bound that much of the tissue lies on.
func (t trial) judgeBounds(ctx context.Context, log *journal.Journal, j family.Judgement, kernels lanes.Set, pool sched.Pool) error {
	const much = 0.3 // of the tissue: ve is 1 in up to a fifth of a sound tumour, where no washout is seen
	tissue := t.tissue()
	if len(tissue) < fewestJudged {
		return nil
	}
	var bounds []bound
	for i, m := range t.model.Candidates() {
		var formulas []expr.Value
		var means [][]float32
		for _, p := range m.Params {
			lower, upper := p.Bounds()
			formulas, means = append(formulas, lower, upper), append(means, t.mean(p.Name))
		}
		ends, err := m.Evaluate(ctx, formulas, t.sample, means, kernels, pool)
		if err != nil {
			return err
		}
		for k, end := range ends {
			p, side := m.Params[k/2], []string{"lower", "upper"}[k%2]
			at := slices.IndexFunc(bounds, func(b bound) bool { return b.name == p.Name && b.side == side })
			if at < 0 {
				at, bounds = len(bounds), append(bounds, bound{name: p.Name, unit: p.Unit, side: side})
			}
			for _, v := range tissue {
				if int(t.estimates.Best[v]) == i+1 && isHeld(p, float64(means[k/2][v]), float64(end[v])) {
					bounds[at].voxels, bounds[at].value = bounds[at].voxels+1, end[v]
				}
			}
		}
	}
	for _, b := range bounds {
		if share := float64(b.voxels) / float64(len(tissue)); share > much {
			log.Explain("%s lies on its %s bound of %s in %.0f%% of the tissue, so it is not measured there, and the other maps make up for it%s",
				b.name, b.side, strings.TrimSpace(fmt.Sprintf("%.3g %s", b.value, b.unit)), 100*share, causeOf(j, b))
		}
	}
	return nil
}

func causeOf(j family.Judgement, b bound) string {
	if i := slices.IndexFunc(j.Limits, func(l family.Limit) bool { return l.Name == b.name }); i >= 0 {
		return "; " + j.Limits[i].Causes
	}
	return ""
}

// isHeld reports whether a bound has kept an estimate from where the data would have it. An amount of 0, such as
// the vp or the Ktrans of a tissue that has none, is a measurement like any other. A time of 0 is not.
func isHeld(p *models.Param, estimate, bound float64) bool {
	const near, nothing = 1e-3, 1e-4
	if absent := math.Abs(bound) < nothing && p.Unit != "s" && p.Unit != "min"; absent || p.Fixed.Exists() || math.IsInf(bound, 0) {
		return false
	}
	return math.Abs(estimate-bound) <= near*max(math.Abs(bound), near)
}

// tissue lists the voxels whose fitted signal stands clear of their noise, and is not faint beside that of
// the others. That leaves out air, whose magnitude has a level of its own, and what does not enhance.
func (t trial) tissue() (voxels []int) {
	const (
		clear         = 25 // times the variance of the residuals
		strong, faint = 0.95, 0.2
	)
	sizes, noise, n := make([]float32, len(t.signals)), make([]float64, len(t.signals)), 0.0
	for i, m := range t.model.Measurements {
		if m.Excluded {
			continue
		}
		n++
		for v, x := range m.Of(t.sample) {
			if curve := t.signals[v]; curve != nil {
				sizes[v] = float32(math.Hypot(float64(sizes[v]), curve[i]-float64(t.baseline[v])))
				noise[v] = math.Hypot(noise[v], float64(x)-curve[i])
			}
		}
	}
	least := faint * voxel.Quantile(sizes, strong)
	for v, size := range sizes {
		if size > least && float64(size) > noise[v]*math.Sqrt(clear/n) {
			voxels = append(voxels, v)
		}
	}
	return voxels
}
