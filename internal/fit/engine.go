package fit

import (
	"cmp"
	"context"

	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// engine is the compiled fit of one model.
type engine struct {
	*vb.Engine
	options          Options
	rotated, learned bool
}

func newEngine(model *models.Model, o Options, kernels lanes.Set) *engine {
	e := &engine{options: o}
	if m := rotated(model, o); m != nil {
		model, e.rotated, o.Keep = m, true, vb.Keep{Extras: []string{fitExtra, residualsExtra}}
	}
	e.Engine = vb.New(model, vb.Options{
		Kernels: kernels, MaxIterations: cmp.Or(o.MaxIterations, DefaultMaxIterations), Noise: o.Noise, Field: o.lattice(),
		KeepEdges: !o.GaussianField, FullVariance: !o.LinearVariance, Refine: o.Refine, Keep: o.Keep,
	})
	return e
}

func (e *engine) bytes() (voxel, thread int) { return e.Bytes() }

func (e *engine) fit(ctx context.Context, series *voxel.Series, pool sched.Pool) (r *vb.Result, err error) {
	const voxels = 4000
	if e.PoolsNoise() && !e.learned {
		sample := series.Subset(func(v int) bool { return v%(len(series.Index)/voxels|1) == 0 })
		if e.options.Sample != nil {
			sample, err = e.options.Sample(voxels)
		}
		if err == nil {
			err = e.LearnNoise(ctx, sample, pool)
		}
		if err != nil {
			return nil, err
		}
		e.learned = true
	}
	if r, err = e.Fit(ctx, series, pool); e.rotated {
		unrotate(r)
	}
	return r, err
}

func (e *engine) modes(ctx context.Context, series *voxel.Series, pool sched.Pool) (r *vb.Result, err error) {
	if r, err = e.Modes(ctx, series, pool); e.rotated {
		unrotate(r)
	}
	return r, err
}
