package job

import (
	"context"
	"slices"
	"time"

	"github.com/vbimage/vbimage/internal/catalog"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/setup"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Fit fits a model to a series and writes an output folder.
type Fit struct {
	voxelwise
	Dialect   Dialect // or nil
	model     *setup.Model
	data      *option.Option[string]
	save      *option.Option[[]string]
	more      *option.Option[[]string]
	order     *option.Option[string]
	plain     *option.Option[bool]
	inference setup.Inference
	// reshape, if it is not nil, may change the maps before they are written.
	reshape func([]result.Map) []result.Map
}

// Dialect is another program's form of a result.
type Dialect interface {
	// Annotate adds notes and text files.
	Annotate(scan *input.Scan)
	// Maps may change the maps of each pass. It is told the fitted parameters, in order.
	Maps(params []string, maps []result.Map) ([]result.Map, error)
	// Finish is called when the result is in place. Its failure is only reported.
	Finish() error
}

// NewFit declares the options of a fit, with those of the named model.
func NewFit(set *option.Set, model string) *Fit {
	set.Group("Files")
	f := &Fit{model: setup.DeclareModel(set), data: option.Add(set, "data", option.File, "the series, a 4D NIfTI image")}
	f.more = option.Add(set, "more-data", option.Repeated(option.File), "a further part of the series")
	f.order = option.Add(set, "data-order", option.Choice("concatenate", "interleave"),
		"the parts follow on, or their volumes take turns").Default("concatenate")
	f.declareFiles(set)
	f.plain = option.Add(set, "uncompressed", option.Switch, "write .nii in place of .nii.gz").Default("false").AsIncidental()
	f.save = declareSave(set, model)
	f.model.DeclareFamily(set, model)
	if f.model.Fitter != nil {
		f.inference = setup.DeclareFitterInference(set)
	} else {
		f.inference = setup.DeclareInference(set)
	}
	f.declareRun(set)
	return f
}

// Run does the fit.
func (f *Fit) Run(ctx context.Context, env Env) error {
	run := &result.Run{Started: time.Now(), Model: f.model.Name.Value}
	if err := option.Require(f.model.Name, f.data, f.output); err != nil {
		return err
	}
	f.uncompressed = f.plain.Value
	pool := f.pool(env)
	scan, err := f.open(ctx, pool.Progress)
	if err != nil {
		return err
	}
	defer scan.Close()
	if f.Dialect != nil {
		f.Dialect.Annotate(scan)
	}
	err = f.execute(ctx, env, run, pool, scan, func() (plan, error) { return f.plan(ctx, scan, run) })
	if err == nil && f.Dialect != nil {
		if err := f.Dialect.Finish(); err != nil {
			Say(env.Stderr, "warning: %v", err)
		}
	}
	return err
}

func (f *Fit) open(ctx context.Context, progress *sched.Progress) (*input.Scan, error) {
	if !f.more.Known() {
		return input.Open(ctx, f.data.Value, progress)
	}
	return input.OpenJoined(ctx, append([]string{f.data.Value}, f.more.Value...), f.order.Value == "interleave", progress)
}

// prepare builds the model, and any rivals of it, with their priors.
func (f *Fit) prepare(scan *input.Scan) (rivals []*models.Model, options vb.Options, err error) {
	if err := f.inference.ExcludeVolumes(scan); err != nil {
		return nil, options, err
	}
	model, err := f.model.Build(scan)
	if err != nil {
		return nil, options, err
	}
	family, _ := catalog.Find(f.model.Name.Value)
	for _, word := range family.Extras {
		if slices.Contains(f.save.Value, word) && !slices.ContainsFunc(model.Extras, func(e models.Extra) bool { return e.Name == word }) {
			return nil, options, fault.New("--save %s: with these options the model has no such map", word).Hint("see vbimage help %s", family.Name)
		}
	}
	rivals = append([]*models.Model{model}, model.Rivals...)
	options, err = f.inference.Apply(scan, rivals)
	options.Keep = keep(f.save.Value)
	if err == nil && len(rivals) > 1 && options.Keep.Covariance {
		err = fault.New("--save mvn needs one model, since the winners have different parameters").Hint("leave it out, or choose one model")
	}
	return rivals, options, err
}

func (f *Fit) plan(ctx context.Context, scan *input.Scan, run *result.Run) (p plan, err error) {
	if f.model.Fitter != nil {
		return f.planFitter(scan, run)
	}
	rivals, options, err := f.prepare(scan)
	if err != nil {
		return p, err
	}
	run.Kernels, run.Measured, p.finish = options.Kernels.String(), rivals[0].Fingerprint(), f.reshape
	if setup.HasSpatial(rivals) {
		p.coupled = "a spatial prior"
	}
	// One core compiles while another reads.
	engines, compiled := make([]*vb.Engine, len(rivals)), make(chan error, 1)
	go func() {
		_, err := sched.Await(ctx, func() (bool, error) {
			for i, model := range rivals {
				engines[i] = vb.New(model, options)
			}
			return true, nil
		})
		compiled <- err
	}()
	if _, err := scan.Load(); err != nil {
		return p, err
	}
	if err := <-compiled; err != nil {
		return p, err
	}
	for i, model := range rivals {
		// Maps that are made from the results, such as std_ and the winners', take as much again.
		voxel, thread := engines[i].Bytes()
		p.voxelBytes, p.threadBytes = p.voxelBytes+2*voxel, max(p.threadBytes, thread)
		if len(rivals) > 1 {
			run.Choices = append(run.Choices, result.Choice{Name: model.Name})
		}
	}
	p.fit = func(ctx context.Context, series *voxel.Series, pool sched.Pool, run *result.Run) (maps []result.Map, err error) {
		fits := make([]*vb.Result, len(engines))
		for i, engine := range engines {
			if fits[i], err = engine.Fit(ctx, series, pool); err != nil {
				return nil, err
			}
		}
		fit := fits[0]
		if len(fits) > 1 {
			choice := vb.Choose(fits)
			fit, maps = choice.Winner, choiceMaps(choice)
		}
		describe(run, fit)
		if fit.Unsettled {
			scan.Warn("the spatial prior had not settled after its last round")
		}
		maps = append(fitMaps(fit, f.save.Value, scan.TimeStep), maps...)
		if f.Dialect == nil {
			return maps, nil
		}
		names := make([]string, len(fit.Params))
		for i, param := range fit.Params {
			names[i] = param.Name
		}
		return f.Dialect.Maps(names, maps)
	}
	return p, nil
}
