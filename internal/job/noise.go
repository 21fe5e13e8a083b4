package job

import (
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/table"
	"github.com/vbimage/vbimage/internal/vb"
)

// maxCovariance is the largest order of a full covariance, whose cost grows with its square.
const maxCovariance = 1500

type noiseOptions struct {
	kind, pattern, covariance *option.Option[string]
	prior                     *option.Option[vb.Gamma]
	exclude                   *option.Option[[]option.Span]
}

func declareNoise(set *option.Set) noiseOptions {
	set.Group("Noise")
	o := noiseOptions{
		kind: option.Add(set, "noise", option.Choice("white", "ar1"),
			"independent noise, or AR(1) with its coefficient inferred in each voxel").Default("white"),
		pattern: option.Add(set, "noise-pattern", option.Text.As("DIGITS"),
			"which precision each measurement has, repeated along the series: 12 alternates two"),
		covariance: option.Add(set, "noise-covariance", option.File,
			"covariance matrix of the measurements, or their variances, up to an inferred factor"),
	}
	o.declareCommon(set)
	return o
}

// declareCommon adds the options that a family with a fitter of its own takes too.
func (o *noiseOptions) declareCommon(set *option.Set) {
	gamma := option.Pair(option.Number(1e-30, 1e12).As("SHAPE"), ":", option.Positive.As("SCALE"),
		func(shape, scale float64) vb.Gamma { return vb.Gamma{Shape: shape, Scale: scale} })
	o.prior = option.Add(set, "noise-prior", gamma, "Gamma prior of each noise precision (default: vague relative to each voxel's signal)")
	o.exclude = option.Add(set, "exclude", option.Joined(option.List(option.Spans(nifti.MaxVolumes))),
		"volumes to leave out, from 1, as in 1,7-9")
}

// excludeVolumes comes before the model is built, which may look at the data.
func (o noiseOptions) excludeVolumes(scan *input.Scan) error {
	var volumes []int
	for _, span := range o.exclude.Value {
		if span.Last > scan.Volumes {
			return fault.New("--exclude names volume %d, but %s has %d", span.Last, scan.Path, scan.Volumes).
				Hint("count the volumes from 1")
		}
		for t := span.First - 1; t < span.Last; t++ {
			volumes = append(volumes, t)
		}
	}
	slices.Sort(volumes)
	scan.Excluded = slices.Compact(volumes)
	if len(scan.Excluded) == scan.Volumes {
		return errNothingLeft
	}
	return nil
}

var errNothingLeft = fault.New("--exclude leaves nothing to fit").Hint("leave out fewer volumes")

func (o noiseOptions) apply(scan *input.Scan, rivals []*models.Model) (noise vb.Noise, err error) {
	unknowns := 0
	for _, m := range rivals {
		for _, t := range scan.Excluded {
			m.Exclude(t)
		}
		unknowns = max(unknowns, m.Unknowns())
	}
	measurements, counted := rivals[0].Measurements, len(rivals[0].Counted())
	if counted == 0 {
		return noise, errNothingLeft
	}
	if o.prior.Known() {
		noise.Prior = &o.prior.Value
	} else if counted <= unknowns {
		scan.Warn("the noise cannot be estimated from %d measurements for %d parameters, so the variance maps are no "+
			"estimates of error; give --noise-prior if the noise is known", counted, unknowns)
	}
	noise.AR1 = o.kind.Value == "ar1"
	if noise.AR1 {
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
		noise.Variances, noise.Covariance, err = readCovariance(scan, o.covariance.Value, len(measurements))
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

// readCovariance gives variances if the file is a vector or a diagonal matrix, and else the matrix.
func readCovariance(scan *input.Scan, path string, n int) ([]float64, *mat.SymDense, error) {
	m, err := scan.Matrix("noise-covariance", path)
	if err != nil {
		return nil, nil, err
	}
	what := "--noise-covariance: " + path
	variances := m.Values
	if square := m.Rows == n && m.Cols == n; square {
		variances = make([]float64, n)
		for i := range variances {
			variances[i] = m.At(i, i)
		}
	} else if min(m.Rows, m.Cols) != 1 || len(m.Values) != n {
		return nil, nil, fault.New("%s is %d×%d, but the model fits %d measurements", what, m.Rows, m.Cols, n).
			Hint("give a %d×%[1]d matrix or %[1]d variances; label and control pairs count as one", n)
	}
	if i := slices.IndexFunc(variances, func(v float64) bool { return v <= 0 }); i >= 0 {
		return nil, nil, fault.New("%s is not positive definite: variance %d is %g", what, i+1, variances[i]).
			Hint("every variance must be above 0")
	}
	if len(m.Values) == n || len(slices.DeleteFunc(slices.Clone(m.Values), func(x float64) bool { return x == 0 })) == n {
		return variances, nil, nil
	}
	covariance, err := checkCovariance(what, m, variances)
	return nil, covariance, err
}

func checkCovariance(what string, m table.Matrix, variances []float64) (*mat.SymDense, error) {
	if m.Rows > maxCovariance {
		return nil, fault.New("%s is %d×%[2]d, and the limit is %d", what, m.Rows, maxCovariance).Hint("give variances, or use --noise ar1")
	}
	covariance, err := symmetric(what, m)
	if err != nil {
		return nil, err
	}
	correlation := mat.NewSymDense(m.Rows, nil)
	for i := range m.Rows {
		for j := range i + 1 {
			correlation.SetSym(i, j, covariance.At(i, j)/(math.Sqrt(variances[i])*math.Sqrt(variances[j])))
		}
	}
	var factors mat.Cholesky
	if !factors.Factorize(correlation) || !(factors.Cond() < 1e12) {
		return nil, fault.New("%s is not positive definite, or is nearly singular", what).
			Hint("estimate it from more samples than it has rows, or add a little to its diagonal")
	}
	return covariance, nil
}

// symmetric checks that a square matrix equals its transpose, but for rounding.
func symmetric(what string, m table.Matrix) (*mat.SymDense, error) {
	s := mat.NewSymDense(m.Rows, nil)
	for i := range m.Rows {
		for j := range i + 1 {
			if math.Abs(m.At(i, j)-m.At(j, i)) > 1e-5*math.Sqrt(m.At(i, i))*math.Sqrt(m.At(j, j)) {
				return nil, fault.New("%s is not symmetric: row %d, column %d holds %g, but row %[3]d, column %[2]d holds %[5]g", what, i+1, j+1, m.At(i, j), m.At(j, i)).
					Hint("give the whole matrix, not one triangle")
			}
			s.SetSym(i, j, (m.At(i, j)+m.At(j, i))/2)
		}
	}
	return s, nil
}
