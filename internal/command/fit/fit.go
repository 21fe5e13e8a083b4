// Package fit is the command without a name: it fits a model to a series and writes an output folder.
package fit

import (
	"context"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/fit"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/pipeline/inference"
	"github.com/vbimage/vbimage/internal/pipeline/prepare"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/table"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Command is its options.
type Command struct {
	command.Voxelwise
	Dialect            Dialect // or nil
	Model, Data, order *option.Option[string]
	Family             family.Steps
	save, more         *option.Option[[]string]
	scale              *option.Option[[]float64]
	inference          inference.Options
	prepare            prepare.Options
	anatomy            *prepare.Anatomy // set by Place; or nil
	curves             *dataset.Curves  // in place of --data, or nil
	// Depends lists further files that the result is made from, each with the name of its option.
	Depends []journal.File
}

// Dialect is another program's form of a result.
type Dialect interface {
	// Annotate adds notes and text files.
	Annotate(in *family.Input)
	// Maps may change the maps of each pass. It is told the fitted parameters, in order, and the voxels.
	Maps(params []string, maps []result.Map, voxels voxel.Index) ([]result.Map, error)
	// Replaceable lists the files of a folder that the other program wrote.
	Replaceable(dir string) []string
	// Finish is called when the result is in place. Its failure is only reported.
	Finish() error
}

// New declares the options of a fit, with those of the named model.
func New(set *option.Set, model string) *Command {
	set.Group("Files")
	f := &Command{Model: catalog.DeclareModel(set), Data: option.Add(set, "data", option.File, "the series: a 4D NIfTI image, a quoted pattern such as 'dyn_*.nii', or a .txt list of images; or a .tsv or .csv table with a column for each curve")}
	f.Analysis = f
	f.more = option.Add(set, "more-data", option.Repeated(option.File), "a further image to join to the series, such as a second run")
	f.order = option.Add(set, "data-order", option.Choice("concatenate", "interleave"),
		"how --more-data is joined: one image after another, or one volume from each in turn").Default("concatenate")
	f.scale = option.Add(set, dataset.ScaleFlag, option.List(option.Positive), "factor for each joined image, which puts all on one scale (default: from the slopes in Philips' sidecars, or else 1)")
	f.DeclareFiles(set)
	f.Uncompressed = option.Add(set, "uncompressed", option.Switch, "write .nii in place of .nii.gz").Default("false").AsIncidental()
	chosen, _ := catalog.Find(model)
	engine := catalog.DeclareFamily(&option.Set{}, model).NewFitter == nil
	words := append(pipeline.CommonSave(engine), chosen.Extras...)
	f.save = option.Add(set, "save", option.Joined(option.List(option.Choice(words...))), "further maps: "+strings.Join(words, ", "))
	f.Family = catalog.DeclareFamily(set, model)
	f.prepare = prepare.Declare(set)
	if engine {
		f.inference = inference.Declare(set)
	} else {
		f.inference = inference.DeclareForFitter(set)
	}
	f.DeclareRun(set)
	return f
}

// Run does the fit.
func (f *Command) Run(ctx context.Context, env command.Env) error {
	if f.Dialect != nil {
		f.Foreign = f.Dialect.Replaceable
	}
	err := f.Voxelwise.Run(ctx, env)
	if err == nil && f.Dialect != nil {
		if err := f.Dialect.Finish(); err != nil {
			env.Warn("the result is complete, but a last step failed: %v", err)
		}
	}
	return err
}

// Open opens the series, which may have several parts.
func (f *Command) Open(ctx context.Context, log *journal.Journal, progress *sched.Progress) (*dataset.Scan, error) {
	if f.curves != nil {
		return dataset.FromCurves(ctx, log, "the data", *f.curves)
	}
	if err := option.Require(f.Model, f.Data, f.Output); err != nil {
		return nil, err
	}
	if table.HoldsCurves(f.Data.Value) && f.Dialect == nil {
		return f.openTable(ctx, log)
	}
	var paths []string
	for _, value := range append([]string{f.Data.Value}, f.more.Value...) {
		images, err := dataset.Expand(log, value)
		if err != nil {
			return nil, err
		}
		paths = append(paths, images...)
	}
	if len(paths) == 1 {
		return dataset.Open(ctx, log, paths[0], progress)
	}
	return dataset.OpenJoined(ctx, log, paths, f.order.Value == "interleave", progress)
}

// scaleParts puts joined images on one scale.
func (f *Command) scaleParts(in *family.Input) error {
	if len(in.Parts) < 2 {
		return option.Unused("unless several images are joined", f.scale)
	}
	sidecar := f.Set.Find("sidecar")
	if ignored := f.Dialect != nil || sidecar != nil && slices.Contains(sidecar.Describe().Typed, family.NoSidecar); !ignored && !f.scale.Given() {
		if factors, slope := in.PhilipsScales(); slope.Exists() {
			in.NotUsed(slope, "the images may be on different scales, and not every sidecar says how; give a factor for each as --%s", f.scale.Name)
		} else if factors != nil {
			f.scale.Suggest(factors, "Philips' slopes")
			in.Note("the images hold Philips' displayed values, so they are multiplied by %.4g to %.4g to put them on the scale of the first", slices.Min(factors), slices.Max(factors))
		}
	}
	if !f.scale.Known() {
		return nil
	}
	factors, err := option.Spread(f.scale, len(in.Parts), "images")
	if err == nil {
		in.Scale(factors)
	}
	return err
}

// Describe applies --exclude, and lets the family read the acquisition.
func (f *Command) Describe(in *family.Input) error {
	if f.Dialect != nil {
		f.Dialect.Annotate(in)
	}
	for _, o := range f.Set.Options {
		if info := o.Describe(); in.Unrelated && info.OfImages && info.Given() {
			return fault.New("--%s needs an image, and %s has only curves", info.Name, in.Path).Hint("leave it out")
		}
	}
	for _, file := range f.Depends {
		in.Record(file.Option, file.Path)
	}
	in.FullVariance = f.Family.NewFitter == nil && f.inference.FullVariance()
	if err := fault.First(f.scaleParts(in), f.inference.ExcludeVolumes(in.Acquisition)); err != nil {
		return err
	}
	return f.Family.Describe(in)
}

// Place corrects motion, and aligns any anatomical image.
func (f *Command) Place(in *family.Input, resources prepare.Resources, run *result.Run) (err error) {
	for _, name := range []string{"gm", "wm", "pvgm", "pvwm"} {
		if given := f.Set.Find(name); given != nil && f.prepare.Segment.Value {
			err = fault.First(err, option.Exclusive(f.prepare.Segment, given))
		}
	}
	if err == nil {
		f.anatomy, err = f.prepare.OpenAnatomy(in)
	}
	switch inTemplate := slices.Contains(f.save.Value, pipeline.SaveInTemplate); {
	case err != nil:
		return err
	case slices.Contains(f.save.Value, pipeline.SaveOnAnatomy) && f.anatomy == nil:
		return fault.New("--save anat needs an anatomical image").Hint("give it as --anat")
	case inTemplate && !f.anatomy.HasTemplate():
		return fault.New("--save template needs an anatomical image and a template").Hint("give them as --anat and --template")
	case inTemplate:
		f.anatomy.SaveInTemplate = true
	}
	return f.prepare.Place(in, f.Family, f.anatomy, resources, run)
}

// RejectOutliers leaves out spoilt volumes.
func (f *Command) RejectOutliers(in *family.Input, run *result.Run) error {
	if f.inference.NoiseVaries() {
		f.prepare.PreferKeeping()
	}
	return f.prepare.RejectOutliers(in, f.Family, run)
}

// Build makes the model and any alternatives to it, with their priors.
func (f *Command) Build(_ context.Context, in *family.Input, run *result.Run) (p pipeline.Plan, err error) {
	run.Model = f.Model.Value
	defer func() { p.OnAnatomy, p.Anatomy = slices.Contains(f.save.Value, pipeline.SaveOnAnatomy), f.anatomy }()
	if f.Family.NewFitter != nil {
		return f.buildFitter(in, run)
	}
	model, err := f.Family.Build(in)
	if err != nil {
		return p, err
	}
	chosen, _ := catalog.Find(f.Model.Value)
	model.Extras = slices.DeleteFunc(model.Extras, func(e models.Extra) bool { return in.Find(e.Name) != nil }) // those are saved anyway
	for _, word := range chosen.Extras {
		if slices.Contains(f.save.Value, word) && in.Find(word) == nil && !slices.ContainsFunc(model.Extras, func(e models.Extra) bool { return e.Name == word }) {
			return p, fault.New("--save %s: with these options the model has no such map", word).Hint("see vbimage help %s", chosen.Name)
		}
	}
	candidates := model.Candidates()
	options, err := f.inference.Apply(in.Acquisition, candidates)
	if err != nil {
		return p, err
	}
	options.Keep = pipeline.Save(f.save.Value).Keep()
	options.Sample = in.Sample
	fitter, err := fit.New(model, options)
	if err != nil {
		return p, err
	}
	for i := 0; len(candidates) > 1 && i < len(candidates); i++ {
		run.Choices = append(run.Choices, result.Choice{Name: candidates[i].Name})
	}
	run.Kernels, run.Measured = fitter.Kernels().String(), model.Fingerprint()
	if inference.HasSpatial(candidates) {
		p.Coupled = "a spatial prior"
	}
	p.Compile = func() pipeline.Solver {
		fitter.Compile()
		s := f.solver(in, fitter)
		s.Judge = func(ctx context.Context, pool sched.Pool, run *result.Run) error {
			return pipeline.JudgeSample(ctx, in, model, fitter, chosen.Judgement, pool, run)
		}
		s.VoxelBytes *= 2 // for the maps that are made from the results, such as std_ and the winners'
		return s
	}
	return p, nil
}

// buildFitter is Build for a family with a fitter of its own.
func (f *Command) buildFitter(in *family.Input, run *result.Run) (pipeline.Plan, error) {
	options := f.inference.ForFitter()
	options.Keep = pipeline.Save(f.save.Value).Keep()
	fitter, err := f.Family.NewFitter(in.Acquisition, options)
	measured := models.New(in.Volumes)
	measured.Exclude(in.Excluded...)
	run.Measured = measured.Fingerprint()
	return pipeline.Plan{Compile: func() pipeline.Solver { return f.solver(in, fitter) }}, err
}

// solver turns an engine's estimates into maps.
func (f *Command) solver(in *family.Input, engine family.Engine) (s pipeline.Solver) {
	s.VoxelBytes, s.ThreadBytes = engine.Bytes()
	s.Fit = func(ctx context.Context, series *voxel.Series, pool sched.Pool, run *result.Run) ([]result.Map, error) {
		estimates, err := engine.Fit(ctx, series, pool)
		if err != nil {
			return nil, err
		}
		pipeline.ListEstimates(run, estimates)
		if estimates.Unsettled {
			in.Warn("the spatial prior had not settled after its last round, so the maps and the amount of smoothing are not final; compare them with a fit without it")
		}
		maps := pipeline.FitMaps(estimates, f.save.Value, in.TimeStep)
		if f.Dialect == nil {
			return maps, nil
		}
		names := make([]string, len(estimates.Params))
		for i, param := range estimates.Params {
			names[i] = param.Name
		}
		return f.Dialect.Maps(names, maps, series.Index)
	}
	return s
}
