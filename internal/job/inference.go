package job

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

type normal struct {
	Mean option.Amount `json:"mean"`
	SD   option.Amount `json:"sd"`
}

// inferenceOptions are those of the engine, which work with every model.
type inferenceOptions struct {
	priors              *option.Option[[]option.Named[normal]]
	scales              *option.Option[[]option.Named[string]]
	images              *option.Option[[]option.Named[string]]
	fixed               *option.Option[[]option.Named[option.Field]]
	ard, spatial        *option.Option[[]string]
	dims, maxIterations *option.Option[int]
	init                *option.Option[string]
	mvn                 mvnOptions
	refine              *option.Option[bool]
	noise               noiseOptions
}

func declareInference(set *option.Set) (o inferenceOptions) {
	set.Group("Priors")
	gaussian := option.Pair(option.Timed(option.Real).As("MEAN"), ":", option.Timed(option.Positive).As("SD"),
		func(mean, sd option.Amount) normal { return normal{mean, sd} })
	names := option.Joined(option.List(option.Text)).As("NAME")
	o.priors = option.Add(set, "prior", option.ByName(gaussian), "Gaussian prior of a parameter, in its own unit")
	o.scales = option.Add(set, "scale", option.ByName(option.Choice(scaleNames...)), "scale on which a parameter's prior and posterior are Gaussian; needs a --prior")
	o.images = option.Add(set, "prior-image", option.ByName(option.File), "map of a parameter's prior mean; --prior gives the SD")
	o.fixed = option.Add(set, "fix", option.ByName(option.AnyField), "hold a parameter at a number or a map")
	o.ard = option.Add(set, "ard", names, "shrink a parameter to 0 wherever the data do not need it")
	o.spatial = option.Add(set, "spatial", names, "tie a parameter to its neighbours, with a smoothness that is learned")
	o.dims = option.Add(set, "spatial-dims", option.Integer(2, 3), "2 keeps spatial priors within slices").Default("3")
	o.noise = declareNoise(set)
	set.Group("Fit")
	o.init = option.Add(set, result.StartOption, option.Folder, "start from the maps of an earlier fit")
	o.mvn = declareMVN(set)
	o.maxIterations = option.Add(set, "max-iterations", option.Integer(1, 10000),
		"most evaluations of the model from each start").Default("100")
	o.refine = option.Add(set, "refine", option.Switch,
		"also sample the true posterior, for 95% intervals and the evidence").Default("false")
	return o
}

// apply sets the priors of the models, and returns the engine's options.
func (o inferenceOptions) apply(scan *input.Scan, rivals []*models.Model) (options vb.Options, err error) {
	options = vb.Options{
		MaxIterations: o.maxIterations.Value, Refine: o.refine.Value,
		Field: voxel.Lattice{Shape: scan.Grid.Shape, Dimensions: o.dims.Value},
	}
	if options.Kernels, err = lanes.Choose(); err != nil {
		return options, err
	}
	for _, step := range []func(*input.Scan, []*models.Model) error{o.setScales, o.setPriors, o.setImages, o.setFixed, o.setLearned, o.setStarts, o.mvn.setStarts, o.check} {
		if err := step(scan, rivals); err != nil {
			return options, err
		}
	}
	options.Noise, err = o.noise.apply(scan, rivals)
	return options, err
}

// scaleNames are in the order of models.Transform.
var scaleNames = []string{"linear", "log", "logit"}

func (o inferenceOptions) setScales(_ *input.Scan, rivals []*models.Model) error {
	return eachNamed(rivals, o.scales.Name, o.scales.Value, func(_ *models.Model, p *models.Param, name string) error {
		scale := models.Transform(slices.Index(scaleNames, name))
		switch {
		case !named(o.priors, p.Name):
			return fault.New("--scale: the model's prior of %s is meant for its own scale", p.Name).Hint("add --prior %s=MEAN:SD", p.Name)
		case scale != p.Transform && p.Scan.From.Exists():
			return fault.New("--scale: the start of %s is searched on its own scale, which cannot change", p.Name).Hint("leave it out")
		}
		lo, hi := scale.Range()
		lower, upper := p.Bounds()
		if p.Guess.Exists() && scale != models.Identity {
			// A guess of 0 has no logarithm, and the prior mean would be a far worse start than a small value.
			p.Guess = p.Guess.AtLeast(1e-4)
		}
		p.Transform, p.Lower, p.Upper = scale, lower.AtLeast(lo), upper.AtMost(hi)
		return nil
	})
}

func (o inferenceOptions) setPriors(scan *input.Scan, rivals []*models.Model) error {
	return eachNamed(rivals, o.priors.Name, o.priors.Value, func(m *models.Model, p *models.Param, prior normal) error {
		mean, err := inUnit(o.priors.Name, p, prior.Mean)
		if err != nil {
			return err
		}
		sd, err := prior.SD.In(p.Unit)
		if err != nil {
			return fmt.Errorf("--prior %s: %w", p.Name, err)
		}
		if lo, hi := p.Transform.Range(); mean <= lo || mean >= hi {
			return fault.New("--prior: %s lies strictly between %g and %g, so its mean cannot be %g", p.Name, lo, hi, mean).
				Hint("give the prior in the parameter's own unit, not on a log scale")
		}
		p.Prior = m.Normal(mean, sd)
		warnOutside(scan, o.priors.Name, p, mean)
		return nil
	})
}

// warnOutside catches a value in the wrong unit, such as a delay of 30 that is meant as seconds.
func warnOutside(scan *input.Scan, flag string, p *models.Param, x float64) {
	for i, bound := range []expr.Value{p.Lower, p.Upper} {
		if !bound.Exists() {
			continue
		}
		if limit, known := bound.Constant(); known && (i == 0 && x < limit || i == 1 && x > limit) {
			scan.Warn("--%s: %s = %s lies beyond the model's bound of %.6g; check its unit", flag, p.Name, strings.TrimSpace(fmt.Sprint(x, " ", p.Unit)), limit)
		}
	}
}

func named[T any](o *option.Option[[]option.Named[T]], name string) bool {
	return slices.ContainsFunc(o.Value, func(n option.Named[T]) bool { return n.Name == name })
}

// valid makes the voxels unusable where a value lies outside a transform's range.
func valid(m *models.Model, p *models.Param, value expr.Value) expr.Value {
	m.Require(p.Transform.ToFitted(value).Finite())
	return value
}

func (o inferenceOptions) setImages(scan *input.Scan, rivals []*models.Model) error {
	return eachNamed(rivals, o.images.Name, o.images.Value, func(m *models.Model, p *models.Param, path string) error {
		field, err := readField(scan, o.images.Name, p, option.Field{File: path})
		if err != nil {
			return err
		}
		mean := valid(m, p, m.Known(field))
		if !named(o.priors, p.Name) {
			if !p.Prior.SD.Exists() {
				return nil // check names it
			}
			scan.Warn("--prior-image %s keeps the model's wide prior SD, so it has little effect; --prior %[1]s=1:SD sets the SD", p.Name)
			p.Prior.SD = p.Prior.SD.Mul(p.Transform.Slope(mean).Div(p.Transform.Slope(p.Prior.Mean)))
		}
		p.Prior.Mean = mean
		return nil
	})
}

func (o inferenceOptions) setFixed(scan *input.Scan, rivals []*models.Model) error {
	return eachNamed(rivals, o.fixed.Name, o.fixed.Value, func(m *models.Model, p *models.Param, value option.Field) error {
		field, err := readField(scan, o.fixed.Name, p, value)
		if err != nil {
			return err
		}
		if named(o.priors, p.Name) || named(o.images, p.Name) {
			return fault.New("%s is fixed, so it cannot have a prior", p.Name).Hint("give one or the other")
		}
		p.Fixed = valid(m, p, m.Known(field))
		if m.Usable.Is(0) {
			lo, hi := p.Transform.Range()
			return fault.New("--fix: %s lies strictly between %g and %g", p.Name, lo, hi).Hint("give a value in that range")
		}
		if field.Map == nil {
			warnOutside(scan, o.fixed.Name, p, field.Number)
		}
		return nil
	})
}

// setLearned sets ARD and spatial priors. A user's prior replaces one that the model would learn.
func (o inferenceOptions) setLearned(_ *input.Scan, rivals []*models.Model) error {
	given := func(p *models.Param) bool {
		return p.Fixed.Exists() || named(o.priors, p.Name) || named(o.images, p.Name)
	}
	for _, m := range rivals {
		for _, p := range m.Params {
			p.ARD, p.Spatial = p.ARD && !given(p), p.Spatial && !given(p)
		}
	}
	for _, list := range []*option.Option[[]string]{o.ard, o.spatial} {
		names := make([]option.Named[bool], len(list.Value))
		for i, name := range list.Value {
			names[i] = option.Named[bool]{Name: name, Value: list == o.ard}
		}
		err := eachNamed(rivals, list.Name, names, func(_ *models.Model, p *models.Param, ard bool) error {
			switch {
			case p.Fixed.Exists() || named(o.images, p.Name) || !ard && slices.Contains(o.ard.Value, p.Name):
				return fault.New("--%s: %s is fixed, or has an image or ARD prior already", list.Name, p.Name).
					Hint("give it one kind of prior")
			case ard && p.Transform != models.Identity:
				return fault.New("--ard: %s is fitted as a logarithm, and cannot shrink to 0", p.Name).
					Hint("use compare with a model that lacks it")
			}
			p.ARD, p.Spatial = ard, !ard
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (o inferenceOptions) setStarts(scan *input.Scan, rivals []*models.Model) error {
	if !o.init.Known() {
		return nil
	}
	saved, err := result.Open(o.init.Value)
	if err != nil {
		return fmt.Errorf("--%s: %w", o.init.Name, err)
	}
	read := func(name string) ([]float32, error) {
		file, _ := saved.File(name)
		return scan.Map(o.init.Name, saved.Path(file))
	}
	var status []float32
	for _, m := range rivals {
		for _, p := range m.Params {
			if _, ok := saved.File("mean_" + p.Name); !ok {
				continue
			}
			if status == nil {
				if status, err = read("status"); err != nil {
					return err
				}
			}
			means, err := read("mean_" + p.Name)
			if err != nil {
				return err
			}
			for at, s := range status {
				if !vb.Status(s).HasEstimate() {
					means[at] = float32(math.NaN())
				}
			}
			p.Start = m.Optional(means)
		}
	}
	if status == nil {
		return fault.New("--%s: %s has none of this model's parameters", o.init.Name, o.init.Value).Hint("give a fit of a related model")
	}
	return nil
}

func (o inferenceOptions) check(_ *input.Scan, rivals []*models.Model) error {
	var missing []string
	for _, m := range rivals {
		for _, p := range m.Params {
			if !p.Prior.SD.Exists() && !p.Fixed.Exists() {
				missing = append(missing, p.Name)
			}
		}
	}
	if missing != nil {
		return fault.New("no prior for %s", strings.Join(missing, ", ")).Hint("add --prior %s=MEAN:SD for each, or --fix it", missing[0])
	}
	if !hasSpatial(rivals) {
		return option.Unused("without a spatial prior", o.dims)
	}
	if len(rivals) > 1 {
		return fault.New("a spatial prior ties voxels together, so each cannot choose a model of its own").Hint("choose one model")
	}
	return nil
}

func hasSpatial(rivals []*models.Model) bool {
	return slices.ContainsFunc(rivals, func(m *models.Model) bool {
		return slices.ContainsFunc(m.Params, func(p *models.Param) bool { return p.Spatial })
	})
}
