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
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// JudgeMisfit fits a sample of the voxels, and warns if their residuals share a large pattern.
func JudgeMisfit(ctx context.Context, in *family.Input, model *models.Model, fitter *fit.Fitter, j family.Judgement, pool sched.Pool, run *result.Run) error {
	const (
		sampled, fewest = 400, 16
		usualMisfit     = 0.1
		usualCauses     = "check the order and the timing of the volumes, and that the model suits them"
	)
	survey, err := in.Survey()
	if err != nil || len(survey.Index) < fewest {
		return err
	}
	stride := len(survey.Index)/sampled | 1
	sample := survey.Subset(func(v int) bool { return v%stride == 0 })
	signals, err := fitter.Signals(ctx, sample, pool)
	if err != nil {
		return err
	}
	p := sharedPattern(model, sample, signals, j.Changes)
	if !(p.signal > 0) {
		return nil
	}
	if !slices.ContainsFunc(model.Candidates(), func(m *models.Model) bool { return m.Param(j.Lacking.Name) != nil }) {
		j.Causes = j.Lacking.Cause + j.Causes
	}
	share := math.Round(1000*p.size/p.signal) / 1000
	if run.Quality.Misfit = &share; p.clear && !in.Explained && share > cmp.Or(j.Misfit, usualMisfit) {
		in.Warn("the model does not fit: the residuals share a pattern of %.0f%% of the signal, which is largest in volume %d, so the maps are biased; %s",
			100*share, p.worst+1, cmp.Or(j.Causes, usualCauses))
	}
	return nil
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

func sharedPattern(m *models.Model, sample *voxel.Series, fit [][]float64, changes bool) (p pattern) {
	const (
		sure    = 9    // times the variance that chance gives
		matters = 0.15 // of a voxel's residual
	)
	var squares, chance, noise, largest float64
	var signal, weights []float64
	for _, c := range cellsOf(m, sample, fit) {
		n := float64(len(c.residuals))
		mean := floats.Sum(c.residuals) / n / c.count
		scatter := (c.squares/c.count - mean*mean) / c.count
		if n > 1 && !changes { // all voxels may share what varies between repeats, as they do the labelling of ASL
			scatter = max(scatter, stat.Variance(c.residuals, nil)/n/(c.count*c.count))
		}
		squares, chance, noise = squares+n*mean*mean, chance+n*scatter, noise+n*c.squares/c.count
		signal, weights = append(signal, c.fit/c.count), append(weights, n)
		if math.Abs(mean) > largest {
			largest, p.worst = math.Abs(mean), c.volume
		}
	}
	level, variance := stat.PopMeanVariance(signal, weights)
	if p.signal = math.Sqrt(variance + level*level); changes {
		const least = 0.05 // of the level: without enhancement, any drift would be all of the signal
		p.signal = math.Sqrt(variance + least*least*level*level)
	}
	p.size = math.Sqrt(max(squares-chance, 0) / floats.Sum(weights))
	p.clear = squares > sure*chance && squares > matters*matters*noise
	return p
}
