package group

import (
	"context"
	"crypto/sha256"
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/cohort"
	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/pipeline/prepare"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/stat/gp"
	"github.com/vbimage/vbimage/internal/voxel"
)

// slowRank is the rank of a covariance from which a brain takes hours.
const slowRank = 50

// Place has nothing to do, since the volumes are different heads.
func (*Command) Place(*family.Input, prepare.Means, *result.Run) error { return nil }

// Screen has nothing to do either.
func (*Command) Screen(*family.Input, *result.Run) error { return nil }

// Describe tells which subjects take part.
func (g *Command) Describe(in *family.Input) error {
	subjects := g.subjects
	in.Record("design", g.design.Value)
	in.Notes = append(in.Notes, subjects.Notes...)
	if n := subjects.Dropped(); n > 0 {
		in.Warn("%d subjects lack a value in %s and are left out; %d remain", n, g.design.Value, len(subjects.Rows))
	}
	return nil
}

// Build completes the design.
func (g *Command) Build(ctx context.Context, in *family.Input, run *result.Run) (p pipeline.Plan, err error) {
	subjects, d := g.subjects, &g.subjects.Design
	d.Gaps, d.MaxSweeps = !g.means(missingNone), g.sweeps.Value
	if g.covariance.Known() {
		if d.Related, err = g.relatedness(ctx, in, subjects); err != nil {
			return p, err
		}
		// Said at once, since notes come only when the wait is over.
		if d.Related.Rank > slowRank && !g.Quiet.Value {
			command.Say(g.stderr, "note: the covariance has a block of rank %d, and the time grows with its square; set the entries of unrelated subjects to 0, or give --rank", d.Related.Rank)
		}
	}
	if d.Smooth != nil {
		var text []byte
		for _, x := range d.Smooth.At {
			text = fmt.Appendf(text, "%.10g\n", x)
		}
		in.Texts = append(in.Texts, journal.Text{Name: "smooth.txt", Content: text})
	}
	run.Model = pipeline.GroupModel
	run.Measured = fmt.Sprintf("%.8x", sha256.Sum256(fmt.Append(nil, subjects.Rows, d.Family == gp.Gaussian, g.means(missingZero), g.means(missingNaN))))
	return pipeline.Plan{Compile: func() pipeline.Solver { return g.solver(in.Journal) }}, nil
}

func (g *Command) solver(log *journal.Journal) (s pipeline.Solver) {
	subjects, model := g.subjects, gp.New(g.subjects.Design)
	s.VoxelBytes, s.ThreadBytes = model.Bytes()
	s.VoxelBytes += 8 // the maps that are made from others
	s.Fit = func(ctx context.Context, series *voxel.Series, pool sched.Pool, run *result.Run) ([]result.Map, error) {
		if subjects.Images == nil {
			all := series.Volumes
			series = &voxel.Series{Index: series.Index}
			for _, row := range subjects.Rows {
				series.Volumes = append(series.Volumes, all[row])
			}
		}
		if err := g.checkBinary(series, subjects); err != nil {
			return nil, err
		}
		fit, err := model.FitAll(ctx, series, pool, g.markGaps())
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(fit.Rows, func(n float32) bool { return n > 0 && int(n) < subjects.Design.Rows }) {
			log.Warn("some voxels are fitted without the subjects that have no value there (see --missing); the map subjects counts those that remain")
		}
		return groupMaps(fit, subjects, run), nil
	}
	return s
}

// binarySlack allows for a 1 that was stored as a scaled integer.
const binarySlack = 1e-3

func (g *Command) checkBinary(series *voxel.Series, subjects *cohort.Cohort) error {
	if g.chosenFamily() == gp.Gaussian {
		return nil
	}
	for t, volume := range series.Volumes {
		for _, value := range volume {
			if y := float64(value); y != 0 && math.Abs(y) > binarySlack && math.Abs(y-1) > binarySlack && !math.IsInf(y, 0) {
				where := fmt.Sprintf("volume %d of %s", subjects.Rows[t]+1, g.data.Value)
				if subjects.Images != nil {
					where = subjects.Images[t]
				}
				return fault.New("--family %s needs maps of 0 and 1, but %s holds %g", g.family.Value, where, value).
					Hint("threshold the maps after any resampling, or use --family gaussian")
			}
		}
	}
	return nil
}

// markGaps turns what --missing names into NaN, and any other NaN into a value that cannot be fitted.
func (g *Command) markGaps() func(values []float64) {
	zero, nan, binary := g.means(missingZero), g.means(missingNaN), g.chosenFamily() != gp.Gaussian
	return func(values []float64) {
		for i, y := range values {
			switch {
			case zero && y == 0:
				values[i] = math.NaN()
			case !nan && math.IsNaN(y):
				values[i] = math.Inf(1)
			case binary:
				values[i] = math.RoundToEven(y)
			}
		}
	}
}

// groupMaps lists the maps of a group model, and describes its effects in run.
func groupMaps(fit *gp.Maps, subjects *cohort.Cohort, run *result.Run) (maps []result.Map) {
	d, effects := subjects.Design, len(subjects.Effects)
	unit := [...]string{gp.Gaussian: models.SignalUnit, gp.Logit: "log odds", gp.Probit: "probit"}[d.Family]
	add := func(name, unit string, values []float32) { maps = append(maps, result.Volume(name, unit, values)) }
	if d.Smooth != nil {
		maps = append(maps,
			result.Map{Name: "smooth_mean", Unit: unit, Volumes: fit.Mean[effects:], Series: true},
			result.Map{Name: "smooth_var", Unit: pipeline.Squared(unit), Volumes: fit.Variance[effects:], Series: true})
		add("smooth_length", "", fit.Length)
		add("variance_smooth", pipeline.Squared(unit), fit.Smooth)
	}
	run.Parameters = nil
	for i, e := range subjects.Effects {
		p := result.Parameter{Name: e.Name, Unit: unit, Meaning: e.Meaning}
		if e.Per != "" {
			p.Unit += "/" + e.Per
		}
		run.Parameters = append(run.Parameters, p)
		add("mean_"+p.Name, p.Unit, fit.Mean[i])
		add("var_"+p.Name, pipeline.Squared(p.Unit), fit.Variance[i])
		add("ppos_"+p.Name, "", fit.Positive[i])
	}
	if d.Groups != nil {
		add("variance_random", pipeline.Squared(unit), fit.Random)
	}
	if d.Family == gp.Gaussian {
		precision := make([]float32, len(fit.Noise))
		for v, variance := range fit.Noise {
			if variance > 0 {
				precision[v] = min(1/variance, math.MaxFloat32)
			}
		}
		add("variance_noise", pipeline.Squared(unit), fit.Noise)
		add("noise_means", "1/"+pipeline.Squared(unit), precision)
	}
	if d.Related != nil {
		add("variance_related", pipeline.Squared(unit), fit.Related)
		add("logEvidence", "nat", fit.Evidence)
	} else {
		add("freeEnergy", "nat", fit.Evidence)
	}
	if d.Gaps {
		add("subjects", "", fit.Rows)
	}
	return append(maps, pipeline.StatusMap(fit.Status))
}
