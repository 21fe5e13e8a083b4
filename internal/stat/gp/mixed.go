package gp

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// With random slopes, classes of noise or known variances, the rows have the covariance
// V = Σ θₖ·Gₖ + diag(known). It has a block for each level of the random effects, and each block is a
// diagonal and a rank of two, so Woodbury's identity applies V⁻¹ in a time that is linear in the rows.
// The curve is not in V: its columns are solved for with the fixed ones, under the prior variance θ.

// The places in θ. The covariance of a level's intercept and slope is held on its principal axes, so
// that a covariance of rank one, which is often the best, is a plain bound.
const (
	ofSmooth = iota
	ofMajor  // the variance along the larger axis; without slopes, that of the intercepts
	ofMinor
	ofCross // the covariance of the two, which is 0 except within a step
	ofNoise // and so on, for each class
)

// components are the variances of a standardised series.
type components struct {
	theta []float64
	angle float64 // from the intercept to the larger axis
}

func (c *components) set(from components) {
	copy(c.theta, from.theta)
	c.angle = from.angle
}

// pair is a symmetric matrix of order 2.
type pair struct{ a, ab, b float64 }

func (p pair) times(x, y float64) (float64, float64) { return p.a*x + p.ab*y, p.ab*x + p.b*y }

// level is a run of rows that share their random effects, which have the columns Z.
type level struct {
	lo, hi      int
	conditional pair // the covariance of its effects, given its rows
	precision   pair // ZᵀV⁻¹Z
}

// covariance is V for one series.
type covariance struct {
	components
	levels        []level
	class         []int
	slope         []float64 // standardised; 0 without slopes
	known, weight []float64 // of each row; weight is 1/(noise + known), and 0 in a gap
	major, minor  []float64 // the columns of Z
}

func (m *Model) newCovariance() covariance {
	d, n := &m.design, m.design.Rows
	v := covariance{
		components: components{theta: make([]float64, ofNoise+max(m.classes, 1))}, class: make([]int, n), slope: make([]float64, n),
		known: make([]float64, n), weight: make([]float64, n), major: make([]float64, n), minor: make([]float64, n),
	}
	for i, row := range m.order {
		if d.Classes != nil {
			v.class[i] = d.Classes[row]
		}
		if d.Slope != nil {
			v.slope[i] = (d.Slope[row] - m.slopeMean) / m.slopeSD
		}
		if d.Groups == nil {
			continue
		}
		if i == 0 || d.Groups[row] != d.Groups[m.order[i-1]] {
			v.levels = append(v.levels, level{lo: i})
		}
		v.levels[len(v.levels)-1].hi = i + 1
	}
	return v
}

// factorise readies V⁻¹ for the present components, and gives ln |V|.
func (v *covariance) factorise(counted []float64) float64 {
	sum, product := 0.0, 1.0
	include := func(factor float64) {
		if product *= factor; !(1e-100 < product && product < 1e100) {
			sum, product = sum+math.Log(product), 1
		}
	}
	for i, c := range counted {
		if v.weight[i] = 0; c != 0 {
			variance := v.theta[ofNoise+v.class[i]] + v.known[i]
			v.weight[i] = 1 / variance
			include(variance)
		}
	}
	sin, cos := math.Sincos(v.angle)
	major, minor := v.theta[ofMajor], v.theta[ofMinor]
	for k := range v.levels {
		l := &v.levels[k]
		var s pair // ZᵀWZ
		for i := l.lo; i < l.hi; i++ {
			a, b, w := cos+sin*v.slope[i], cos*v.slope[i]-sin, v.weight[i]
			v.major[i], v.minor[i] = a, b
			s = pair{s.a + w*a*a, s.ab + w*a*b, s.b + w*b*b}
		}
		area := max(s.a*s.b-s.ab*s.ab, 0)
		det := 1 + major*s.a + minor*s.b + major*minor*area
		l.conditional = pair{major * (1 + minor*s.b) / det, -major * minor * s.ab / det, minor * (1 + major*s.a) / det}
		l.precision = pair{(s.a + minor*area) / det, s.ab / det, (s.b + major*area) / det}
		include(det)
	}
	return sum + math.Log(product)
}

// along gives Zᵀx within a level.
func (v *covariance) along(l *level, x []float64) (major, minor float64) {
	x = x[l.lo:l.hi]
	return dot(v.major[l.lo:l.hi], x), dot(v.minor[l.lo:l.hi], x)
}

// divide sets out to V⁻¹x.
func (v *covariance) divide(out, x []float64) {
	floats.MulTo(out, v.weight, x)
	for k := range v.levels {
		l := &v.levels[k]
		a, b := l.conditional.times(v.along(l, out))
		for i := l.lo; i < l.hi; i++ {
			out[i] -= v.weight[i] * (a*v.major[i] + b*v.minor[i])
		}
	}
}

// multiply sets out to Gₖx, for any component but the curve's.
func (v *covariance) multiply(out []float64, k int, x []float64) {
	clear(out)
	if k >= ofNoise {
		for i, class := range v.class {
			if class == k-ofNoise {
				out[i] = x[i]
			}
		}
		return
	}
	g := [...]pair{ofMajor: {a: 1}, ofMinor: {b: 1}, ofCross: {ab: 1}}[k]
	for j := range v.levels {
		l := &v.levels[j]
		a, b := g.times(v.along(l, x))
		for i := l.lo; i < l.hi; i++ {
			out[i] = a*v.major[i] + b*v.minor[i]
		}
	}
}

// addForms adds factor·xᵀGₖx to each of forms but the curve's.
func (v *covariance) addForms(forms []float64, factor float64, x []float64) {
	for i, class := range v.class {
		forms[ofNoise+class] += factor * x[i] * x[i]
	}
	for k := range v.levels {
		a, b := v.along(&v.levels[k], x)
		forms[ofMajor] += factor * a * a
		forms[ofMinor] += factor * b * b
		forms[ofCross] += factor * 2 * a * b
	}
}

// setTraces gives the trace of V⁻¹Gₖ for each component but the curve's.
func (v *covariance) setTraces(traces []float64) {
	clear(traces)
	for i, class := range v.class {
		traces[ofNoise+class] += v.weight[i]
	}
	for _, l := range v.levels {
		for i := l.lo; i < l.hi; i++ {
			a, b := l.conditional.times(v.major[i], v.minor[i])
			traces[ofNoise+v.class[i]] -= square(v.weight[i]) * (a*v.major[i] + b*v.minor[i])
		}
		traces[ofMajor] += l.precision.a
		traces[ofMinor] += l.precision.b
		traces[ofCross] += 2 * l.precision.ab
	}
}

// move takes a share of a step from some components. It turns the axes with the covariance, and drops
// a variance that is negative.
func (c *components) move(from components, step []float64, share float64) {
	floats.AddScaledTo(c.theta, from.theta, share, step)
	major, minor, cross := c.theta[ofMajor], c.theta[ofMinor], c.theta[ofCross]
	mean, reach := (major+minor)/2, math.Hypot((major-minor)/2, cross)
	c.angle = from.angle + math.Atan2(2*cross, major-minor)/2
	c.theta[ofMajor], c.theta[ofMinor], c.theta[ofCross] = max(mean+reach, 0), max(mean-reach, 0), 0
}

// random is the covariance of a level's intercept and slope.
func (c *components) random() pair {
	sin, cos := math.Sincos(c.angle)
	major, minor := c.theta[ofMajor], c.theta[ofMinor]
	return pair{major*cos*cos + minor*sin*sin, (major - minor) * sin * cos, major*sin*sin + minor*cos*cos}
}

// mixed reports whether the design is fitted by restricted maximum likelihood.
func (d *Design) mixed() bool { return d.Slope != nil || d.Classes != nil || d.Known }

// has reports whether a component is in the design.
func (d *Design) has(k int) bool {
	return k >= ofNoise || [...]bool{ofSmooth: d.Smooth != nil, ofMajor: d.Groups != nil, ofMinor: d.Slope != nil, ofCross: d.Slope != nil}[k]
}

func vectors(count, length int) [][]float64 {
	return slices.Collect(slices.Chunk(make([]float64, count*length), length))
}
