package job

import (
	"context"
	"time"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Fit fits a model to a series and writes an output folder.
type Fit struct {
	runOptions
	model              *modelOptions
	data, mask, output *option.Option[string]
	save               *option.Option[[]string]
	inference          inferenceOptions
}

// NewFit declares the options of a fit, with those of the named model.
func NewFit(set *option.Set, model string) *Fit {
	set.Group("Files")
	f := &Fit{
		model:  declareModel(set),
		data:   option.Add(set, "data", option.File, "the series, a 4D NIfTI image"),
		mask:   option.Add(set, "mask", option.File, "fit only where this image is above 0 (default: wherever the series is not all zero)"),
		output: option.Add(set, "output", option.Folder, "folder for the maps; new or empty"),
		save:   declareSave(set, model),
	}
	f.model.declareFamily(set, model)
	f.inference = declareInference(set)
	f.runOptions = declareRun(set)
	return f
}

// Run does the fit.
func (f *Fit) Run(ctx context.Context, env Env) error {
	_, err := f.run(ctx, env, nil)
	return err
}

// run also writes the given maps, which must cover the same voxels, and returns the estimates.
func (f *Fit) run(ctx context.Context, env Env, more []result.Map) (*vb.Result, error) {
	run := &result.Run{Started: time.Now(), Model: f.model.name.Value}
	if err := option.Require(f.model.name, f.data, f.output); err != nil {
		return nil, err
	}
	pool := f.pool(env)
	scan, err := input.Open(ctx, f.data.Value, pool.Progress)
	if err != nil {
		return nil, err
	}
	defer scan.Close()
	defer printWarnings(env, scan)
	folder, err := result.Claim(f.output.Value, f.overwrite.Value)
	if err != nil {
		return nil, err
	}
	defer folder.Release()

	if f.mask.Known() {
		if err := scan.UseMask(f.mask.Value); err != nil {
			return nil, err
		}
	}
	model, err := f.model.build(scan)
	if err != nil {
		return nil, err
	}
	options, err := f.inference.apply(scan, model)
	if err != nil {
		return nil, err
	}
	options.Keep = keep(f.save.Value)
	series, err := scan.Series()
	if err != nil {
		return nil, err
	}
	run.Seconds.Read = time.Since(run.Started).Seconds()

	engine, err := sched.Await(ctx, func() (*vb.Engine, error) { return vb.New(model, options), nil })
	if err != nil {
		return nil, err
	}
	fit, err := engine.Fit(ctx, series, pool)
	if err != nil {
		return nil, err
	}
	run.Seconds.Fit = time.Since(run.Started).Seconds() - run.Seconds.Read
	run.Kernels, run.Volumes = options.Kernels.String(), scan.Volumes
	summarise(run, fit, scan)
	if run.Status.Estimated() == 0 {
		return nil, fault.New("no voxel of %s could be fitted: %s", scan.Path, describeStatus(run.Status)).
			Hint("check that the mask and any maps match the series, and that it holds finite numbers")
	}

	layout := result.Layout{Grid: scan.Grid, Index: series.Index}
	if err := folder.WriteMaps(ctx, pool, layout, append(fitMaps(fit, f.save.Value, scan.TimeStep), more...)); err != nil {
		return nil, err
	}
	if err := writeByproducts(ctx, pool, scan, folder); err != nil {
		return nil, err
	}
	if err := f.commit(env, scan, folder, run); err != nil {
		return nil, err
	}
	if !f.quiet.Value {
		for _, note := range scan.Notes {
			say(env.Stderr, "note: %s", note)
		}
		printSummary(env.Stderr, run, f.output.Value)
	}
	return fit, nil
}

// writeByproducts writes what was made while the model was built.
func writeByproducts(ctx context.Context, pool sched.Pool, scan *input.Scan, folder *result.Folder) error {
	for _, text := range scan.Texts {
		if err := folder.WriteText(text.Name, text.Content); err != nil {
			return err
		}
	}
	for _, mask := range scan.Masks {
		layout := result.Layout{Grid: scan.Grid, Index: voxel.All(len(mask.Values))}
		m := result.Map{Name: mask.Name, Volumes: [][]float32{mask.Values}, Type: nifti.Uint8}
		if err := folder.WriteMaps(ctx, pool, layout, []result.Map{m}); err != nil {
			return err
		}
	}
	return nil
}
