// Package inference turns the options that all fits share into priors and starts, and into the options
// of the engine.
package inference

import (
	"slices"
	"strconv"

	"github.com/vbimage/vbimage/internal/fit"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/vb/prior"
)

// Options is the options of the engine, which work with every model.
type Options struct {
	priors                 *option.Option[[]option.Named[normal]]
	scales                 *option.Option[[]option.Named[string]]
	images                 *option.Option[[]option.Named[string]]
	fixed                  *option.Option[[]option.Named[option.Field]]
	ard, spatial           *option.Option[[]string]
	dims, maxIterations    *option.Option[int]
	variance, spatialPrior *option.Option[string]
	init                   *option.Option[string]
	mvn                    mvnOptions
	refine                 *option.Option[bool]
	noise                  noiseOptions
}

// fieldNames are in the order of prior.Field.
var fieldNames = []string{"relative", "edges", "gaussian"}

// Declare declares them all.
func Declare(set *option.Set) Options { return declare(set, set) }

// DeclareRefit declares those that decide the estimates of a fit from scratch. It gives plain variances.
func DeclareRefit(set *option.Set) Options {
	o := declare(set, &option.Set{})
	o.variance.Value = "linear"
	return o
}

func declare(set, rest *option.Set) (o Options) {
	set.Group("Priors")
	gaussian := option.Pair(option.Timed(option.Real).As("MEAN"), ":", option.Timed(option.Positive).As("SD"),
		func(mean, sd option.Amount) normal { return normal{mean, sd} })
	names := option.Joined(option.List(option.Text)).As("NAME")
	o.priors = option.Add(set, "prior", option.ByName(gaussian), "Gaussian prior of a parameter, in its own unit")
	o.scales = option.Add(set, "scale", option.ByName(option.Choice(scaleNames...)), "scale on which a parameter's prior and posterior are Gaussian; needs a --prior")
	o.images = option.Add(set, "prior-image", option.ByName(option.File), "map of a parameter's prior mean; --prior gives the SD")
	o.fixed = option.Add(set, "fix", option.ByName(option.AnyField), "hold a parameter at a number or a map")
	o.ard = option.Add(set, "ard", names, "automatic relevance determination (ARD): shrink a parameter to 0 wherever the data do not need it")
	o.spatial = option.Add(set, "spatial", names, "give a parameter a spatial prior, which smooths its map by an amount that is learned from the data").ForImages()
	o.dims = option.Add(set, "spatial-dims", option.Integer(2, 3), "2 keeps spatial priors within slices").Default("3")
	o.spatialPrior = option.Add(set, "spatial-prior", option.Choice(fieldNames...), "relative keeps lesions and the mean of the map; "+
		"edges smooths noisy voxels more, which can lower the mean; gaussian smooths across lesions too. Partial volume correction takes edges").Default(fieldNames[0])
	o.noise = declareNoise(set)
	set.Group("Fit")
	o.init = option.Add(rest, result.StartOption, option.Folder, "start from the maps of an earlier fit")
	o.mvn = declareMVN(rest)
	o.maxIterations = option.Add(set, "max-iterations", option.Integer(1, 10000),
		"the iteration limit: how often the model may be evaluated from each starting point").Default(strconv.Itoa(fit.DefaultMaxIterations))
	o.variance = option.Add(rest, "variance", option.Choice("full", "linear"),
		"full allows for a nonlinear model and an uncertain noise level; linear is the plain variance of variational Bayes").Default("full")
	o.refine = option.Add(rest, "refine", option.Switch,
		"also sample the true posterior, for 95% credible intervals and the model evidence").Default("false")
	return o
}

// DeclareForFitter declares those that a family with a fitter of its own takes too. The others
// do not exist for it.
func DeclareForFitter(set *option.Set) (o Options) {
	set.Group("Fit")
	o.noise.declareCommon(set)
	o.maxIterations = option.Add(set, "max-iterations", option.Integer(1, 10000), "the iteration limit: how many updates may follow each starting point").Default(strconv.Itoa(fit.DefaultMaxIterations))
	return o
}

// ForFitter gives the options of DeclareForFitter.
func (o Options) ForFitter() fit.Options {
	options := fit.Options{MaxIterations: o.maxIterations.Value}
	if o.noise.prior.Known() {
		options.Noise.Prior = &o.noise.prior.Value
	}
	return options
}

// FullVariance reports whether --variance is full.
func (o Options) FullVariance() bool { return o.variance.Value == "full" }

// ExcludeVolumes applies --exclude to a scan.
func (o Options) ExcludeVolumes(in *family.Acquisition) error { return o.noise.exclude.Apply(in) }

// Apply sets the priors of the models, and returns the engine's options.
func (o Options) Apply(in *family.Acquisition, candidates []*models.Model) (options fit.Options, err error) {
	if HasSpatial(candidates) { // the model's own prior tells two tissues apart, and noisy voxels need the most of it
		o.spatialPrior.Suggest(fieldNames[prior.Edges], option.Default)
	}
	options = fit.Options{
		MaxIterations: o.maxIterations.Value, Refine: o.refine.Value, LinearVariance: !o.FullVariance(),
		Shape: in.Grid.Shape, WithinSlices: o.dims.Value == 2, Field: prior.Field(slices.Index(fieldNames, o.spatialPrior.Value)),
	}
	steps := []func(*family.Acquisition, []*models.Model) error{
		o.setScales, o.setPriors, o.setImages, o.setFixed, o.setLearned, o.setStarts, o.mvn.setStarts, o.check,
	}
	for _, step := range steps {
		if err := step(in, candidates); err != nil {
			return options, err
		}
	}
	options.Noise, err = o.noise.apply(in, candidates, o.FullVariance())
	return options, err
}

func (o Options) check(_ *family.Acquisition, candidates []*models.Model) error {
	for _, m := range candidates {
		if err := m.Validate(); err != nil { // before any warning about the noise of a model that cannot be fitted
			return err
		}
	}
	if !HasSpatial(candidates) {
		return option.Unused("without a spatial prior", o.dims)
	}
	return nil
}

// HasSpatial reports whether any of the models has a spatial prior.
func HasSpatial(candidates []*models.Model) bool {
	return slices.ContainsFunc(candidates, func(m *models.Model) bool {
		return slices.ContainsFunc(m.Params, func(p *models.Param) bool { return p.Spatial })
	})
}
