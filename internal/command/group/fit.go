package group

import (
	"context"
	"crypto/sha256"
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/pipeline/prepare"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/stat/gp"
	"github.com/vbimage/vbimage/internal/stat/significance"
	"github.com/vbimage/vbimage/internal/voxel"
)

// slowRank is the rank of a covariance from which a brain takes hours.
const slowRank = 50

// Place has nothing to do, since the volumes are different heads.
func (*Command) Place(*family.Input, prepare.Resources, *result.Run) error { return nil }

// RejectOutliers has nothing to do either.
func (*Command) RejectOutliers(*family.Input, *result.Run) error { return nil }

// Describe tells which subjects take part.
func (g *Command) Describe(in *family.Input) error {
	subjects := g.subjects
	in.Record("design", g.design.Value)
	in.Notes = append(in.Notes, subjects.Notes...)
	if n := subjects.Dropped(); n > 0 {
		in.Warn("%d subjects lack a value in %s and are left out; %d remain", n, g.design.Value, len(subjects.Rows))
	}
	for _, doubt := range subjects.Doubts {
		in.Warn("check the rows of %s: %s", g.design.Value, doubt)
	}
	return nil
}

// Build completes the design.
func (g *Command) Build(ctx context.Context, in *family.Input, run *result.Run) (p pipeline.Plan, err error) {
	subjects, d := g.subjects, &g.subjects.Design
	d.Gaps, d.MaxSweeps = !g.means(missingNone), g.sweeps.Value
	if g.covariance.Known() {
		if d.Related, err = g.relatedness(ctx, in); err != nil {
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
	if err := g.openVariances(in); err != nil {
		return p, err
	}
	tests, err := g.planTests(in, &p.Null)
	p.Compile = func() pipeline.Solver { return g.solver(in, tests, p.Null) }
	return p, err
}

// rowsOf gives the volumes of the subjects that take part, and then any variances.
func (g *Command) rowsOf(series *voxel.Series) (*voxel.Series, error) {
	rows := &voxel.Series{Index: series.Index, Volumes: g.kept(series.Volumes, g.subjects.Images != nil)}
	variances, err := g.variancesAt(series.Index)
	rows.Volumes = append(rows.Volumes, variances...)
	return rows, err
}

// kept leaves out the volumes of incomplete rows, which a list has never had.
func (g *Command) kept(all [][]float32, listed bool) (volumes [][]float32) {
	if listed {
		return slices.Clip(all)
	}
	for _, row := range g.subjects.Rows {
		volumes = append(volumes, all[row])
	}
	return volumes
}

// relatedness reads --covariance, whose rows are those of the table.
func (g *Command) relatedness(ctx context.Context, in *family.Input) (*gp.Relatedness, error) {
	m, err := in.Sparse("covariance", g.covariance.Value)
	if err != nil {
		return nil, err
	}
	what, rank := "--covariance: "+g.covariance.Value, math.MaxInt
	if g.rank.Known() {
		rank = g.rank.Value
	}
	related, err := sched.Await(ctx, func() (*gp.Relatedness, error) {
		covariance, err := g.subjects.Covariance(m)
		if err != nil {
			return nil, err
		}
		return gp.NewRelatedness(covariance, rank)
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", what, err)
	}
	if related.Lost > 0.01 {
		in.Warn("%s: rank %d misses %.0f%% of the sum of squares between subjects, so their relatedness is only partly modelled; raise --rank, or leave it out", what, related.Rank, 100*related.Lost)
	}
	return related, nil
}

func (g *Command) solver(in *family.Input, tests *significance.Permutations, null significance.Null) (s pipeline.Solver) {
	subjects, model, log := g.subjects, gp.New(g.subjects.Design), in.Journal
	s.VoxelBytes, s.ThreadBytes = model.Bytes()
	s.VoxelBytes += 8 + 8*len(subjects.Effects) // the maps that are made from others
	if subjects.Design.Known {
		s.VoxelBytes += 4 * in.Volumes
	}
	if tests != nil {
		voxel, thread := tests.Bytes()
		s.VoxelBytes, s.ThreadBytes = s.VoxelBytes+voxel, max(s.ThreadBytes, thread)
	}
	if g.chosenFamily() == gp.Gaussian {
		s.Judge = func(ctx context.Context, pool sched.Pool, _ *result.Run) error {
			return g.checkErrors(ctx, in, model, pool)
		}
	}
	s.Fit = func(ctx context.Context, series *voxel.Series, pool sched.Pool, run *result.Run) ([]result.Map, error) {
		series, err := g.rowsOf(series)
		if err != nil {
			return nil, err
		}
		if err := g.checkBinary(series); err != nil {
			return nil, err
		}
		fit, err := model.FitAll(ctx, series, pool, g.markGaps())
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(fit.Rows, func(n float32) bool { return n > 0 && int(n) < subjects.Design.Rows }) {
			log.Warn("some voxels are fitted without the subjects that have no value there (see --missing); the map named subjects counts those that remain")
		}
		maps := groupMaps(fit, subjects, run)
		for e, name := range null.Names {
			statistics, err := tests.Run(ctx, pool, "permuting "+name, e, len(series.Index), g.reader(series, fit), null.Largest[e])
			if err != nil {
				return nil, err
			}
			maps = append(maps, result.Volume(result.Permuted+name, "", statistics))
		}
		return maps, nil
	}
	return s
}

// binarySlack allows for a 1 that was stored as a scaled integer.
const binarySlack = 1e-3

func (g *Command) checkBinary(series *voxel.Series) error {
	if g.chosenFamily() == gp.Gaussian {
		return nil
	}
	for t, volume := range series.Volumes {
		for _, value := range volume {
			if y := float64(value); y != 0 && math.Abs(y) > binarySlack && math.Abs(y-1) > binarySlack && !math.IsInf(y, 0) {
				return fault.New("--family %s needs maps of 0 and 1, but %s holds %g", g.family.Value, g.nameOf(t), value).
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
		values, variances := values[:g.subjects.Design.Rows], values[g.subjects.Design.Rows:]
		for i, y := range values {
			switch {
			case len(variances) > 0 && (zero && variances[i] <= 0 || nan && math.IsNaN(variances[i])):
				values[i] = math.NaN()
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
