package job

import (
	"context"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// planFitter is plan for a family with a fitter of its own.
func (f *Fit) planFitter(scan *input.Scan, run *result.Run) (p plan, err error) {
	if err := fault.First(input.CheckLength(scan.Path, scan.Volumes), f.inference.ExcludeVolumes(scan)); err != nil {
		return p, err
	}
	options := f.inference.ForFitter()
	options.Keep = keep(f.save.Value)
	fitter, err := f.model.Fitter(scan, options)
	if err != nil {
		return p, err
	}
	measured := models.New(scan.Volumes)
	measured.Exclude(scan.Excluded...)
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
