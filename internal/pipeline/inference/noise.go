package inference

import (
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/vb"
)

type noiseOptions struct {
	kind, pattern, covariance *option.Option[string]
	prior                     *option.Option[vb.Gamma]
	exclude                   Exclusion
}

// NoiseVaries reports whether the user has said that some measurements are noisier than others.
func (o Options) NoiseVaries() bool {
	return o.noise.pattern != nil && (o.noise.pattern.Known() || o.noise.covariance.Known())
}

func declareNoise(set *option.Set) noiseOptions {
	set.Group("Noise")
	o := noiseOptions{
		kind: option.Add(set, "noise", option.Choice("white", "ar1"),
			"independent noise, or AR(1) with its coefficient inferred in each voxel").Default("white"),
		pattern: option.Add(set, "noise-pattern", option.Text.As("DIGITS"),
			"groups of measurements with their own noise level: a digit for each, repeated along the series, so 12 alternates two levels"),
		covariance: option.Add(set, "noise-covariance", option.Table,
			"covariance matrix of the measurements, or their variances, up to an inferred factor"),
	}
	o.declareCommon(set)
	return o
}

// declareCommon adds the options that a family with a fitter of its own takes too.
func (o *noiseOptions) declareCommon(set *option.Set) {
	gamma := option.Pair(option.Number(1e-30, 1e12).As("SHAPE"), ":", option.Positive.As("SCALE"),
		func(shape, scale float64) vb.Gamma { return vb.Gamma{Shape: shape, Scale: scale} })
	o.prior = option.Add(set, "noise-prior", gamma, "Gamma prior of each noise precision, which is 1/variance (default: vague relative to each voxel's signal)")
	o.exclude = DeclareExclusion(set)
}

// fewSpare is the most measurements beyond the parameters with which a variance is still misleading.
const fewSpare = 3

func (o noiseOptions) apply(in *family.Acquisition, candidates []*models.Model, fullVariance bool) (noise vb.Noise, err error) {
	unknowns := 0
	for _, m := range candidates {
		m.Exclude(in.Excluded...)
		unknowns = max(unknowns, m.Unknowns())
	}
	measurements, counted := candidates[0].Measurements, len(candidates[0].Counted())
	if counted == 0 {
		return noise, errNothingLeft
	}
	if o.prior.Known() {
		noise.Prior = &o.prior.Value
	} else if counted <= unknowns {
		in.Warn("the noise cannot be estimated from %d measurements for %d parameters, so the variance maps are no "+
			"estimates of error; give --noise-prior if the noise is known", counted, unknowns)
		if HasSpatial(candidates) {
			in.Warn("without the noise level, the data do not say how much a spatial prior should smooth, so the amount is arbitrary; give --noise-prior, or fit without the spatial prior")
		}
	} else if spare := counted - unknowns; spare <= fewSpare && !fullVariance {
		covered := 2*distuv.StudentsT{Sigma: 1, Nu: float64(spare)}.CDF(1.96) - 1
		in.Note("%d measurements give only a rough noise level in each voxel, so mean ± 1.96 SD "+
			"covers about %.0f%% and not 95%%; --variance full allows for that", counted, 100*covered)
	}
	noise.AR1 = o.kind.Value == "ar1"
	if noise.AR1 {
		if candidates[0].Param("ar1") != nil {
			return noise, fault.New("--noise ar1 writes mean_ar1, and so does the model").Hint("give the parameter another name")
		}
		if counted < unknowns+8 {
			return noise, fault.New("--noise ar1 cannot be inferred from %d measurements", counted).Hint("use white noise")
		}
		return noise, option.Unused("with --noise ar1", o.pattern, o.covariance)
	}
	if o.pattern.Known() {
		if noise.Groups, err = groups(o.pattern.Value, measurements); err != nil {
			return noise, err
		}
	}
	if o.covariance.Known() {
		noise.Variances, noise.Covariance, err = readCovariance(in, o.covariance.Value, len(measurements))
		if noise.Covariance != nil {
			err = option.Unused("with a full covariance matrix", o.pattern)
		}
	}
	return noise, err
}

// groups repeats a pattern along the measurements. Its symbols count 1 to 9 and then A to Z.
func groups(pattern string, measurements []models.Measurement) ([]int, error) {
	const symbols = "123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
	var cycle []int
	for _, symbol := range strings.ToUpper(strings.ReplaceAll(pattern, ",", "")) {
		cycle = append(cycle, strings.IndexRune(symbols, symbol))
	}
	if len(cycle) == 0 || slices.Min(cycle) < 0 || len(cycle) > len(measurements) {
		return nil, fault.New("--noise-pattern %s is not up to %d symbols from 1-9 and A-Z", pattern, len(measurements)).
			Hint("write 12 for two precisions that alternate")
	}
	all, counts := make([]int, len(measurements)), make([]int, slices.Max(cycle)+1)
	for i, m := range measurements {
		all[i] = cycle[i%len(cycle)]
		if !m.Excluded {
			counts[all[i]]++
		}
	}
	// A lone measurement can be fitted exactly, and would then get an unlimited precision.
	if small := slices.IndexFunc(counts, func(n int) bool { return n < 2 }); small >= 0 {
		return nil, fault.New("--noise-pattern: group %c has %d measurements", symbols[small], counts[small]).
			Hint("number the groups from 1 without gaps, and give each at least two")
	}
	return all, nil
}
