package job

import (
	"context"
	"time"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/models"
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

	rivals, options, err := f.prepare(scan)
	if err != nil {
		return nil, err
	}
	series, err := scan.Series()
	if err != nil {
		return nil, err
	}
	run.Seconds.Read = time.Since(run.Started).Seconds()

	fits := make([]*vb.Result, len(rivals))
	for i, model := range rivals {
		engine, err := sched.Await(ctx, func() (*vb.Engine, error) { return vb.New(model, options), nil })
		if err != nil {
			return nil, err
		}
		if fits[i], err = engine.Fit(ctx, series, pool); err != nil {
			return nil, err
		}
	}
	fit := fits[0]
	if len(fits) > 1 {
		choice, names := vb.Choose(fits), make([]string, len(rivals))
		for i, model := range rivals {
			names[i] = model.Name
		}
		fit, more, run.Choices = choice.Winner, append(more, choiceMaps(choice)...), tally(names, choice.Best)
	}
	run.Seconds.Fit = time.Since(run.Started).Seconds() - run.Seconds.Read
	run.Kernels, run.Volumes, run.Measured = options.Kernels.String(), scan.Volumes, rivals[0].Fingerprint()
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
	return fit, f.finish(env, scan, folder, run, f.output.Value)
}

// prepare builds the model, and any rivals of it, with their priors.
func (f *Fit) prepare(scan *input.Scan) (rivals []*models.Model, options vb.Options, err error) {
	if f.mask.Known() {
		err = scan.UseMask(f.mask.Value)
	}
	if err = fault.First(err, f.inference.noise.excludeVolumes(scan)); err != nil {
		return nil, options, err
	}
	model, err := f.model.build(scan)
	if err != nil {
		return nil, options, err
	}
	rivals = append([]*models.Model{model}, model.Rivals...)
	options, err = f.inference.apply(scan, rivals)
	if options.Keep = keep(f.save.Value); err == nil && len(rivals) > 1 && options.Keep.Covariance {
		err = fault.New("--save mvn needs one model, since the winners have different parameters").Hint("leave it out, or choose one model")
	}
	return rivals, options, err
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
