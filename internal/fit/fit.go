// Package fit gives the product's estimates for curves in memory. It puts the parts of package vb
// together, and knows no file, flag or message.
package fit

import (
	"context"
	"fmt"

	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Fitter fits a model, and any alternatives to it, to one series at a time.
type Fitter struct {
	candidates []*models.Model
	options    Options
	kernels    lanes.Set
	engines    []*engine // of each candidate, once compiled
	learned    bool      // any pooled noise is known
}

// New checks a model and the options. The fit adds to the model's formulas, so a model serves one Fitter.
func New(model *models.Model, options Options) (*Fitter, error) {
	kernels, err := lanes.Choose()
	if err != nil {
		return nil, err
	}
	f := &Fitter{candidates: model.Candidates(), options: options, kernels: kernels}
	for _, m := range f.candidates {
		if err := m.Validate(); err != nil {
			return nil, err
		}
		if err := options.check(m, len(f.candidates)); err != nil {
			return nil, err
		}
	}
	return f, nil
}

// Kernels is the set that does the arithmetic.
func (f *Fitter) Kernels() lanes.Set { return f.kernels }

// Compile turns the formulas into kernels. The other methods call it, but a caller that has yet to read
// its data can do both at once.
func (f *Fitter) Compile() {
	for _, m := range f.candidates[len(f.engines):] {
		f.engines = append(f.engines, newEngine(m, f.options, f.kernels))
	}
}

// Bytes is the memory that Fit takes for each voxel, and for each thread.
func (f *Fitter) Bytes() (voxel, thread int) {
	f.Compile()
	for _, e := range f.engines {
		perVoxel, perThread := e.bytes()
		voxel, thread = voxel+perVoxel, max(thread, perThread)
	}
	return voxel, thread
}

// Fit gives each voxel the estimates of its most probable model. Without a spatial prior, they depend
// on the voxel's own data and position, and on the Sample alone.
func (f *Fitter) Fit(ctx context.Context, series *voxel.Series, pool sched.Pool) (*vb.Result, error) {
	fits, err := f.each(series, func(e *engine) (*vb.Result, error) {
		if e.pooled != nil && !f.learned {
			if err := f.learnNoise(ctx, e, series, pool); err != nil {
				return nil, err
			}
		}
		return e.fit(ctx, series, pool)
	})
	switch f.learned = f.learned || err == nil; {
	case err != nil:
		return nil, err
	case len(fits) == 1:
		return fits[0], nil
	}
	return Choose(fits, !f.options.LinearVariance), nil
}

// learnNoise pools the noise levels of a sample of the whole image.
func (f *Fitter) learnNoise(ctx context.Context, e *engine, series *voxel.Series, pool sched.Pool) (err error) {
	const voxels = 4000 // these tell the level to a percent or two
	if f.options.Sample == nil {
		stride := len(series.Index)/voxels | 1 // an odd one does not follow one column of the image
		series = series.Subset(func(v int) bool { return v%stride == 0 })
	} else if series, err = f.options.Sample(voxels); err != nil {
		return err
	}
	fits, err := e.modes(ctx, series, pool, "learning the noise")
	if err == nil {
		e.pooled.Learn(fits)
	}
	return err
}

// Signals gives each voxel's fitted signal by measurement, or nil where there is no estimate, and the estimates. It is quick,
// since it leaves out spatial priors, variances and refinement. No Fit may follow it.
func (f *Fitter) Signals(ctx context.Context, series *voxel.Series, pool sched.Pool) ([][]float64, *vb.Result, error) {
	fits, err := f.each(series, func(e *engine) (*vb.Result, error) { return e.modes(ctx, series, pool, "fitting") })
	if err != nil {
		return nil, nil, err
	}
	signals := make([]voxel.Series, len(fits))
	for i, m := range f.candidates {
		var means [][]float32
		for _, e := range fits[i].Params {
			means = append(means, e.Mean)
		}
		if signals[i].Volumes, err = m.Predict(ctx, series, means, f.kernels, pool); err != nil {
			return nil, nil, err
		}
	}
	curves, chosen := make([][]float64, len(series.Index)), Choose(fits, false)
	for v, best := range chosen.Best {
		if best > 0 {
			curves[v] = signals[int(best)-1].Curve(v)
		}
	}
	return curves, chosen, nil
}

// each fits every candidate.
func (f *Fitter) each(series *voxel.Series, fit func(*engine) (*vb.Result, error)) (fits []*vb.Result, err error) {
	if have, want := len(series.Volumes), len(f.candidates[0].Volumes); have != want {
		return nil, fmt.Errorf("fit: the series has %d volumes, and the model %d", have, want)
	}
	f.Compile()
	fits = make([]*vb.Result, len(f.engines))
	for i, e := range f.engines {
		if fits[i], err = fit(e); err != nil {
			return nil, err
		}
		if e.rotated {
			unrotate(fits[i])
		}
	}
	return fits, nil
}
