package group

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/stat/gp"
	"github.com/vbimage/vbimage/internal/stat/significance"
	"github.com/vbimage/vbimage/internal/voxel"
)

// testDesign is the model as least squares sees it.
func (g *Command) testDesign() significance.Design {
	d := g.subjects.Design
	t := significance.Design{Rows: d.Rows, Fixed: d.Fixed, Groups: d.Groups, Slope: d.Slope, Unequal: d.Known || d.Classes != nil}
	if d.Smooth != nil {
		const rowsForEach = 4 // so that a small study keeps most of its rows for the test
		t.Curve = d.Smooth.Basis(max((d.Rows-len(d.Fixed))/rowsForEach, 1))
	}
	return t
}

// usualLevel is that at which most users test.
const usualLevel = 0.05

// planTests gives nil without --permutations. Otherwise it makes room in null, and says what is rearranged.
func (g *Command) planTests(in *family.Input, null *significance.Null) (*significance.Permutations, error) {
	if !g.permutations.Known() {
		return nil, nil
	}
	kernels, err := lanes.Choose()
	if err != nil {
		return nil, err
	}
	g.seed.Fallback(0)
	count := g.permutations.Value
	tooCoarse := func(name string, least float64, why string) {
		in.Warn("%s cannot be under about %.2g, so no corrected p-value can be significant: %s", name, least, why)
	}
	if 1/float64(count) >= usualLevel {
		tooCoarse("pfwe", 1/float64(count), fmt.Sprintf("there are only %d permutations, and 5000 is usual for --permutations", count))
	}
	tests := significance.New(g.testDesign(), count, uint64(g.seed.Value), kernels)
	for e, effect := range g.subjects.Effects {
		null.Names, null.Largest = append(null.Names, effect.Name), append(null.Largest, make([]float32, count))
		if e == 0 && len(g.subjects.Effects) > 1 { // the intercept is then seldom of interest
			continue
		}
		x, what := tests.Exchange(e), "permuting the rows"
		switch {
		case x.Signs && x.Levels:
			what = "changing the signs of whole categories of " + g.random.Value
		case x.Signs:
			what = "changing the signs of the rows"
		case x.Levels:
			what += " within each category of " + g.random.Value
		}
		in.Note("pfwe_%s comes from %s", effect.Name, what)
		if least := math.Ldexp(1, 1-x.Blocks); x.Signs && least > usualLevel {
			tooCoarse("pfwe_"+effect.Name, least, fmt.Sprintf("only %d signs can change; the study is too small for this test", x.Blocks))
		}
	}
	return tests, nil
}

// reader gives the voxels of a fit that have an estimate. Several threads may call it.
func (g *Command) reader(series *voxel.Series, fit *gp.Maps) func(int, *significance.Voxel) bool {
	mark, d := g.markGaps(), &g.subjects.Design
	return func(v int, out *significance.Voxel) bool {
		if !fit.Status[v].HasEstimate() {
			return false
		}
		all := slices.Grow(out.Values[:0], len(series.Volumes))[:len(series.Volumes)]
		for t, volume := range series.Volumes {
			all[t] = float64(volume[v])
		}
		mark(all)
		out.Values, out.Random = all[:d.Rows], float64(fit.Central[v])
		for i := range out.Noise {
			if out.Noise[i] = float64(fit.Noise[v]); d.Known {
				out.Noise[i] += all[d.Rows+i]
			}
		}
		return true
	}
}

// checkErrors warns if a sample of the image shows that the model's errors lack a term.
func (g *Command) checkErrors(ctx context.Context, in *family.Input, model *gp.Model, pool sched.Pool) error {
	// Enough voxels to know a ratio of variances to a few percent, and fewer where each says more.
	const mostVoxels, mostValues = 300, 1_000_000
	d := &g.subjects.Design
	sample, err := in.Sample(max(min(mostVoxels, mostValues/d.Rows), 1))
	if err == nil {
		sample, err = g.rowsOf(sample)
	}
	if err != nil {
		return err
	}
	if g.checkScales(in, sample); in.Explained { // one such map passes for any fault of the errors
		return nil
	}
	fit, err := model.FitAll(ctx, sample, pool, g.markGaps())
	if err != nil {
		return err
	}
	survey, read := significance.Survey{Design: g.testDesign()}, g.reader(sample, fit)
	for v := range sample.Index {
		if voxel := survey.NewVoxel(); read(v, voxel) {
			for i, class := range d.Classes {
				voxel.Noise[i] += float64(fit.Classes[class][v]) - float64(fit.Noise[v])
			}
			survey.Voxels = append(survey.Voxels, voxel)
		}
	}
	g.warnOf(survey.Pool(), in)
	return nil
}

func (g *Command) warnOf(p *significance.Pooled, in *family.Input) {
	const overstated = 0.4 // the SDs of the effects are then 1.6 times too large
	d := &g.subjects.Design
	if d.Known && p.Overstated(overstated) {
		in.Warn("the subjects' own variances are %.2g times the spread between them, so the tests are too cautious; "+
			"check that --data-var holds variances in the squared unit of the data, and that the data were not smoothed", 1/p.MeanSquare)
	}
	slopes := false
	for j, e := range g.subjects.Effects[1:] {
		if d.Groups == nil || slopes {
			break
		}
		if ratio := p.Slopes(j); ratio > 0 {
			slopes = true
			in.Warn("the effect of %s differs between the categories of %s, so about %.0f%% of the voxels without a mean effect pass a test at 5%%; test it with --random-slope %[1]s",
				e.Column, g.random.Value, 100*significance.FalsePositives(ratio))
		}
	}
	for _, c := range g.subjects.Categorical() {
		if slopes || d.Classes != nil { // slopes that differ pass for noise at the ends of their column
			break
		}
		if found, ok := p.Noise(c.Of); ok {
			in.Warn("the noise SD is %.2g times as large where %s is %.40q as where it is %.40q, so about %.2g%% of the voxels without an effect pass a test at 5%%; add --variance-by %[2]s",
				found.SDs, c.Column, c.Classes[found.Most].Level, c.Classes[found.Least].Level, 100*significance.FalsePositives(found.Ratio))
		}
	}
}
