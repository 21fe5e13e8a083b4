package fabber

import "math"

// param is one of Fabber's parameters, with its prior as Fabber states it.
type param struct {
	name, native   string
	role           role
	mean, variance float64
	gain           float64 // of an amplitude whose prior is meant to be flat: its greatest size over the signal's
	scale          scale
	kind           byte // Fabber's letter for the prior
	image          string
	rescaled       bool    // the native model has another scale by default
	clamped        bool    // Fabber's model reads a negative value as 0
	numerator      float64 // of an inverted parameter
	times          *param  // a logged parameter whose native one multiplies this one's
}

// role is what a parameter's native name stands for.
type role uint8

const (
	fitted   role = iota // the same parameter
	logged               // a parameter whose logarithm this is
	inverted             // a parameter that is some number over this one
	constant             // nothing: it keeps its default
	known                // an option, and the map that repeats its value
	measured             // a map without a variance
)

// The variances of Fabber's flat priors, and of what it includes but does not infer.
const vague, heldVariance = 1e12, 1e-12

func (t *translator) add(name string, mean, variance float64) *param {
	p := &param{name: name, native: name, mean: mean, variance: variance, scale: identity, kind: 'N'}
	t.params = append(t.params, p)
	return p
}

func (p *param) held() bool { return p.variance <= heldVariance }

// physical is the native prior that has Fabber's mean and variance on Fabber's scale.
func (p *param) physical() (mean, sd float64) {
	mean, sd = p.mean, math.Sqrt(p.variance)
	switch {
	case p.role == logged:
		if p.times != nil {
			mean -= p.times.mean
		}
		return math.Exp(mean), math.Exp(mean) * sd
	case p.role == inverted:
		const widest = 3 // times the mean, which on the native log scale is as good as flat
		return p.numerator / mean, p.numerator / mean * min(sd/mean, widest)
	case p.scale == logarithm && p.variance > 1: // Fabber takes the logarithm of the variance too
		return mean, mean * math.Sqrt(math.Log(p.variance))
	case p.scale == fraction:
		return mean, sd * mean * (1 - mean)
	}
	return mean, sd
}

// stored is the parameter's word in --init-names.
func (p *param) stored() string {
	switch {
	case p.held() || p.role == measured || p.role == inverted || p.times != nil:
		return "-"
	case p.role == logged || p.scale == logarithm:
		return "log(" + p.native + ")"
	case p.scale == fraction:
		return "-logit(" + p.native + ")"
	}
	return p.native
}

// scale is Fabber's letter for the scale on which a parameter is Gaussian.
type scale string

const (
	identity  scale = "I"
	logarithm scale = "L"
	fraction  scale = "F" // the logit, with its sign reversed
)

func (s scale) native() string {
	return map[scale]string{identity: "linear", logarithm: "log", fraction: "logit"}[s]
}

func (s scale) of(x float64) float64 {
	switch s {
	case logarithm:
		return math.Log(x)
	case fraction:
		return math.Log((1 - x) / x)
	default:
		return x
	}
}

// expand gives the value and slope of the scale at a float32, which may have rounded to the end of its range.
func (s scale) expand(x float64) (value, slope float64) {
	switch s {
	case logarithm:
		x = max(x, 1e-18)
		return s.of(x), 1 / x
	case fraction:
		x = min(max(x, 1e-18), 1-0x1p-25)
		return s.of(x), -1 / (x * (1 - x))
	default:
		return x, 1
	}
}
