package pipeline

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/fit"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/dce"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// fewestJudged voxels are needed to tell what they share from their noise.
const fewestJudged = 16

// trial is the fit of a sample of the voxels.
type trial struct {
	model     *models.Model
	sample    *voxel.Series
	signals   [][]float64 // of each voxel, or nil where it has no estimate
	estimates *vb.Result
	baseline  []float32 // of each voxel: what does not count as signal
}

// JudgeSample fits a sample of the voxels. It warns if their residuals share a large pattern, or if a parameter
// lies on its bound in much of the tissue.
func JudgeSample(ctx context.Context, in *family.Input, model *models.Model, fitter *fit.Fitter, j family.Judgement, pool sched.Pool, run *result.Run) error {
	const sampled = 400
	hasAmount := func(m *models.Model) bool {
		return slices.ContainsFunc(j.Amounts, func(name string) bool { return m.Param(name) != nil })
	}
	if j.Changes && !slices.ContainsFunc(model.Candidates(), hasAmount) {
		return nil // the model makes no claim on the enhancement
	}
	survey, err := in.Survey()
	if err != nil || len(survey.Index) < fewestJudged {
		return err
	}
	stride := len(survey.Index)/sampled | 1
	t := trial{model: model, sample: survey.Subset(func(v int) bool { return v%stride == 0 })}
	if t.signals, t.estimates, err = fitter.Signals(ctx, t.sample, pool); err != nil {
		return err
	}
	t.baseline = t.mean(j.Baseline)
	t.judgeMisfit(in.Journal, j, run.Quality)
	if in.Explained {
		return nil
	}
	return t.judgeBounds(ctx, in.Journal, j, fitter.Kernels(), pool)
}

// mean is a parameter's estimate in each voxel, or 0 if the model has none of that name.
func (t trial) mean(name string) []float32 {
	if i := slices.IndexFunc(t.estimates.Params, func(e vb.Estimate) bool { return e.Name == name }); i >= 0 {
		return t.estimates.Params[i].Mean
	}
	return make([]float32, len(t.signals))
}

func (t trial) judgeMisfit(log *journal.Journal, j family.Judgement, quality *result.Quality) {
	const (
		usualMisfit = 0.1
		usualCauses = "check the order and the timing of the volumes, and that the model suits them"
	)
	p, signal := t.sharedPattern(j.Changes), "signal"
	if !(p.signal > 0) {
		return
	}
	if j.Changes {
		signal = "enhancement"
	}
	share := math.Round(1000*p.size/p.signal) / 1000
	if quality.Misfit = &share; p.clear && !log.Explained && share > cmp.Or(j.Misfit, usualMisfit) {
		log.Warn("the model does not fit: the residuals share a pattern of %.0f%% of the %s, which is largest in volume %d; %s",
			100*share, signal, p.worst+1, cmp.Or(j.Causes, usualCauses))
	}
}

// pattern is the mean residual of the voxels, with repeats averaged.
type pattern struct {
	size, signal float64 // its root mean square beyond chance, and that of the mean signal
	clear        bool    // chance cannot explain it, and it matters beside a voxel's noise
	worst        int     // the volume in which it is largest
}

// cell is the repeats of a measurement, as sums over the voxels.
type cell struct {
	volume         int
	fit            float64
	residuals      []float64 // of each repeat
	squares, count float64   // of each voxel's mean residual
}

func cellsOf(m *models.Model, sample *voxel.Series, fit [][]float64) (cells []*cell) {
	members := map[expr.Value][]int{}
	for i, measurement := range m.Measurements {
		if !measurement.Excluded {
			members[measurement.Signal] = append(members[measurement.Signal], i)
		}
	}
	for i, measurement := range m.Measurements {
		repeats := members[measurement.Signal]
		if len(repeats) == 0 || repeats[0] != i {
			continue
		}
		c, means := &cell{volume: measurement.Terms[0].Volume, residuals: make([]float64, len(repeats))}, make([]float64, len(fit))
		for k, repeat := range repeats {
			for v, x := range m.Measurements[repeat].Of(sample) {
				if fit[v] != nil {
					c.residuals[k], means[v] = c.residuals[k]+float64(x)-fit[v][i], means[v]+(float64(x)-fit[v][i])/float64(len(repeats))
				}
			}
		}
		for v, curve := range fit {
			if curve != nil {
				c.fit, c.squares, c.count = c.fit+curve[i], c.squares+means[v]*means[v], c.count+1
			}
		}
		cells = append(cells, c)
	}
	return cells
}

func (t trial) sharedPattern(changes bool) (p pattern) {
	const (
		sure    = 9    // times the variance that chance gives
		lasting = 4    // times the variance from frame to frame: a sound scan of a breathing abdomen has up to 2.8
		matters = 0.15 // of a voxel's residual
	)
	var baseline, fitted float64
	for v, curve := range t.signals {
		if curve != nil {
			baseline, fitted = baseline+float64(t.baseline[v]), fitted+1
		}
	}
	baseline /= fitted
	var squares, chance, noise, largest, power, measurements float64
	var course []float64
	for _, c := range cellsOf(t.model, t.sample, t.signals) {
		n := float64(len(c.residuals))
		mean := floats.Sum(c.residuals) / n / c.count
		scatter := (c.squares/c.count - mean*mean) / c.count
		if n > 1 && !changes { // all voxels may share what varies between repeats, as they do the labelling of ASL
			scatter = max(scatter, stat.Variance(c.residuals, nil)/n/(c.count*c.count))
		}
		squares, chance, noise = squares+n*mean*mean, chance+n*scatter, noise+n*c.squares/c.count
		signal := c.fit/c.count - baseline
		power, measurements, course = power+n*signal*signal, measurements+n, append(course, mean)
		if math.Abs(mean) > largest {
			largest, p.worst = math.Abs(mean), c.volume
		}
	}
	const least = 0.05 // of the baseline: without enhancement, any drift would be all of the signal
	p.signal = max(math.Sqrt(power/measurements), least*math.Abs(baseline))
	p.size = math.Sqrt(max(squares-chance, 0) / measurements)
	p.clear = squares > sure*chance && squares > matters*matters*noise
	if changes && len(course) > 2 { // breathing moves all voxels at once, but like noise it averages out over the frames
		p.clear = p.clear && squares > lasting*measurements*math.Pow(dce.Jitter(course), 2)
	}
	return p
}
