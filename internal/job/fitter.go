package job

import (
	"context"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// declareCommonInference declares those of the engine's options that a family with a fitter of its
// own takes too. The others do not exist for it.
func declareCommonInference(set *option.Set) (o inferenceOptions) {
	set.Group("Fit")
	o.noise.declareCommon(set)
	o.maxIterations = option.Add(set, "max-iterations", option.Integer(1, 10000), "most updates from each start").Default("100")
	return o
}

// planFitter is plan for a family with a fitter of its own.
func (f *Fit) planFitter(scan *input.Scan, run *result.Run) (p plan, err error) {
	noise := f.inference.noise
	if err := fault.First(input.CheckLength(scan.Path, scan.Volumes), noise.excludeVolumes(scan)); err != nil {
		return p, err
	}
	options := vb.Options{MaxIterations: f.inference.maxIterations.Value, Keep: keep(f.save.Value)}
	if noise.prior.Known() {
		options.Noise.Prior = &noise.prior.Value
	}
	fitter, err := f.model.fitter(scan, options)
	if err != nil {
		return p, err
	}
	measured := models.New(scan.Volumes)
	for _, t := range scan.Excluded {
		measured.Exclude(t)
	}
	run.Measured, p.finish = measured.Fingerprint(), f.reshape
	p.voxelBytes, p.threadBytes = fitter.Bytes()
	p.fit = func(ctx context.Context, series *voxel.Series, pool sched.Pool, run *result.Run) ([]result.Map, error) {
		fit, err := fitter.Fit(ctx, series, pool)
		if err != nil {
			return nil, err
		}
		describe(run, fit)
		return fitMaps(fit, f.save.Value, scan.TimeStep), nil
	}
	return p, nil
}
