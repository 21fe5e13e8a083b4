package job

import (
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/vb"
)

type normal struct {
	Mean float64 `json:"mean"`
	SD   float64 `json:"sd"`
}

// inferenceOptions are those of the engine, which work with every model.
type inferenceOptions struct {
	priors        *option.Option[[]option.Named[normal]]
	noisePrior    *option.Option[vb.Gamma]
	maxIterations *option.Option[int]
}

func declareInference(set *option.Set) (o inferenceOptions) {
	set.Group("Inference")
	gaussian := option.Pair(option.Real.As("MEAN"), ":", option.Positive.As("SD"), func(mean, sd float64) normal { return normal{mean, sd} })
	gamma := option.Pair(option.Number(1e-30, 1e12).As("SHAPE"), ":", option.Positive.As("SCALE"),
		func(shape, scale float64) vb.Gamma { return vb.Gamma{Shape: shape, Scale: scale} })
	o.priors = option.Add(set, "prior", option.ByName(gaussian), "Gaussian prior of a parameter, in its own unit")
	o.noisePrior = option.Add(set, "noise-prior", gamma, "Gamma prior of the noise precision (default: vague relative to each voxel's signal)")
	o.maxIterations = option.Add(set, "max-iterations", option.Integer(1, 10000), "most evaluations of the model from each start").Default("100")
	return o
}

// apply sets the model's priors, and returns the engine's options.
func (o inferenceOptions) apply(scan *input.Scan, model *models.Model) (vb.Options, error) {
	kernels, err := lanes.Choose()
	if err != nil {
		return vb.Options{}, err
	}
	options := vb.Options{Kernels: kernels, MaxIterations: o.maxIterations.Value}
	if o.noisePrior.Known() {
		options.Noise.Prior = &o.noisePrior.Value
	} else if n, p := len(model.Measurements), len(model.Params); n <= p {
		scan.Warn("%d measurements for %d parameters leave nothing to estimate the noise from, "+
			"so the variances mean little; give --noise-prior if the noise is known", n, p)
	}
	return options, eachNamed(model, o.priors, func(p *models.Param, prior normal) error {
		if lo, hi := p.Transform.Range(); prior.Mean <= lo || prior.Mean >= hi {
			return fault.New("--prior: %s lies strictly between %g and %g, so its mean cannot be %g", p.Name, lo, hi, prior.Mean).
				Hint("give the prior in the parameter's own unit (%s)", p.Unit)
		}
		p.Prior = model.Normal(prior.Mean, prior.SD)
		return nil
	})
}
