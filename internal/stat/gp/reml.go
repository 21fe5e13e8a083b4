package gp

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/vb"
)

// Restricted maximum likelihood by average information (Gilmour, Thompson and Cullis, Biometrics
// 1995). P is V⁻¹ less what the columns explain. The slope of the log likelihood in θₖ is
// (yᵀPGₖPy − tr PGₖ)/2, and its curvature is about yᵀPGₖPGₗPy/2.

const (
	// remlTolerance is the promised rise of the likelihood, in nats, under which a fit has converged.
	remlTolerance = 1e-6
	// steepestFall limits a step of a variance that cannot be 0.
	steepestFall = 30
	// leastFreedom is the residual degrees of freedom under which a class's variance is not known.
	leastFreedom = 0.5
)

// remlState is what a worker needs for a mixed design.
type remlState struct {
	v            covariance
	from         components
	divided      [][]float64 // V⁻¹ times each column
	explaining   [][]float64 // P is V⁻¹ less the outer products of these
	residual     []float64   // Py
	pulled       [][]float64 // GₖPy
	row          []float64
	traces, rise []float64 // tr PGₖ, and the slope
	information  [][]float64
	newton
}

func (m *Model) newREMLState(columns int) remlState {
	v, n := m.newCovariance(), m.design.Rows
	count := len(v.theta)
	return remlState{
		v: v, from: components{theta: make([]float64, count)}, divided: vectors(columns, n), explaining: vectors(columns, n),
		residual: make([]float64, n), pulled: vectors(count, n), row: make([]float64, n),
		traces: make([]float64, count), rise: make([]float64, count), information: vectors(count, count), newton: newNewton(count),
	}
}

// startREML shares the variance of the standardised series among the components.
func (w *Worker) startREML() {
	v := &w.reml.v
	for k := range v.theta {
		if v.theta[k] = 0; w.model.design.has(k) && k != ofCross {
			v.theta[k] = 0.25
		}
	}
	v.angle = 0
	if w.estimate.Status != vb.OnBound {
		w.prior[effectPart], w.prior[interceptPart] = flat, flat
	}
}

// fitREML finds the components at one length scale.
func (w *Worker) fitREML(s *scale) (evidence float64, converged bool) {
	r := &w.reml
	w.layout, w.gram = s.general, w.ownGram
	height, moved := w.restricted(), true
	for range w.model.design.MaxSweeps {
		w.swept(height)
		w.differentiate()
		if v := &r.v; w.model.design.Slope != nil && v.theta[ofMajor] == 0 {
			// Without any variance the axes are free, and only the steepest may lead away from 0.
			v.angle += math.Atan2(r.rise[ofCross], r.rise[ofMajor]-r.rise[ofMinor]) / 2
			height = w.restricted()
			w.differentiate()
		}
		step := w.stepREML()
		if !(floats.Dot(step, r.rise) > remlTolerance) {
			converged, moved = true, false
			break
		}
		r.from.set(r.v.components)
		before := height
		for share := 1.0; !converged; share /= 3 {
			if converged = share < 1e-4; converged { // rounding hides what is left
				share = 0
			}
			r.v.move(r.from, step, share)
			if height = w.restricted(); height > before {
				break
			}
		}
		if converged {
			break
		}
	}
	if moved {
		w.differentiate()
	}
	return height - smoothPenalty(r.v.theta[ofSmooth]) + w.occamFactor(), converged
}

// smoothPenalty is the half-Cauchy prior of the curve's SD, as a density of its logarithm. Without it
// a faint curve would get no variance at all, and so no doubt either.
func smoothPenalty(variance float64) float64 {
	if variance == 0 {
		return 0
	}
	return math.Log(math.Sqrt(variance) / (1 + variance))
}

// restricted updates the coefficients, and gives the log likelihood with all of them integrated out.
func (w *Worker) restricted() float64 {
	r := &w.reml
	logDet := r.v.factorise(w.counted)
	if variance := r.v.theta[ofSmooth]; variance > 0 {
		w.prior[smoothPart] = 1 / variance
	}
	for j := range w.columns {
		c := &w.columns[j]
		r.v.divide(r.divided[j], c.x)
		row := c.row(w.gram)
		for t := range row {
			row[t] = dot(r.divided[j], w.columns[j+t].x)
		}
		w.sums[j] = dot(r.divided[j], w.y)
	}
	w.solve(1, &w.prior)
	// The misfit is summed from the residuals, since a difference would be lost in rounding when they are small.
	w.predict(r.row, w.mean)
	floats.SubTo(r.row, w.y, r.row)
	r.v.divide(r.residual, r.row)
	misfit := dot(r.residual, r.row) + floats.Dot(w.prior[:], w.squares[:])
	return w.shrinkage(&w.prior, len(w.columns)) - (logDet+misfit+float64(w.present)*math.Log(2*math.Pi))/2 + smoothPenalty(r.v.theta[ofSmooth])
}

// differentiate sets the slope and the information where restricted was last taken.
func (w *Worker) differentiate() {
	r, d := &w.reml, &w.model.design
	explaining := r.explaining[:len(w.columns)]
	for j := range explaining {
		copy(explaining[j], r.divided[j])
	}
	r.v.setTraces(r.traces)
	for j, b := range explaining {
		row := w.columns[j].row(w.factors)
		for t, l := range row[1:] {
			addScaled(explaining[j+1+t], -l, b)
		}
		floats.Scale(math.Sqrt(row[0]), b)
		r.v.addForms(r.traces, -1, b)
	}
	for k, pulled := range r.pulled {
		if k != ofSmooth && d.has(k) {
			r.v.multiply(pulled, k, r.residual)
		}
	}
	variance := r.v.theta[ofSmooth]
	if d.Smooth != nil {
		w.invert(len(w.columns))
		r.traces[ofSmooth] = w.determined(&w.prior, smoothPart) / variance
		clear(r.pulled[ofSmooth])
		for j := range w.fixed {
			addScaled(r.pulled[ofSmooth], w.mean[j]/variance, w.columns[j].x)
		}
	}
	// Scaled by these, the information is Fisher's where there is one component, so a far start does no harm.
	scale := r.target
	for k, pulled := range r.pulled {
		clear(r.information[k])
		if r.rise[k], scale[k] = 0, 0; !d.has(k) {
			continue
		}
		form := dot(pulled, r.residual)
		if r.rise[k] = (form - r.traces[k]) / 2; k == ofCross {
			scale[k] = math.Sqrt(scale[ofMajor] * scale[ofMinor])
		} else if form > 0 && r.traces[k] > 0 {
			scale[k] = math.Sqrt(r.traces[k] / form)
		}
		r.v.divide(r.row, pulled)
		for _, b := range explaining {
			addScaled(r.row, -dot(b, pulled), b)
		}
		for l := range k + 1 {
			if scale[l] > 0 {
				r.information[k][l] = scale[k] * scale[l] * dot(r.row, r.pulled[l]) / 2
				r.information[l][k] = r.information[k][l]
			}
		}
	}
	if d.Smooth != nil {
		r.rise[ofSmooth] += 1/(2*variance) - 1/(1+variance)
		r.information[ofSmooth][ofSmooth] += 1 / (2 * variance * variance)
	}
}

// stepREML is Newton's step, as far as variances can go.
func (w *Worker) stepREML() []float64 {
	r := &w.reml
	theta := r.v.theta
	for k, variance := range theta {
		r.held[k] = false
		switch {
		case k == ofCross:
			r.least[k], r.held[k] = math.Inf(-1), theta[ofMajor] == 0
		case k == ofMajor || k == ofMinor:
			r.least[k] = -variance
		case k >= ofNoise && w.model.design.Known:
			r.least[k] = -variance
		default:
			r.least[k] = min(max(variance/steepestFall, 1/mostPrecise)-variance, 0)
		}
		r.held[k] = r.held[k] || r.least[k] == 0 && r.rise[k] <= 0
	}
	cross := &r.information[ofCross][ofCross]
	plain := *cross
	if r.held[ofMinor] && !r.held[ofCross] { // turning a covariance of rank one moves some of it to the other axis
		*cross -= 2 * r.rise[ofMinor] / theta[ofMajor]
	}
	step := r.solveBoxQP(r.information, r.rise)
	*cross = plain
	return step
}

// occamFactor turns the likelihood into an estimate of the evidence under the priors of a variational fit,
// by Laplace's method in each SD. Taking the SD one standard error up lets that hold at 0 too.
func (w *Worker) occamFactor() (sum float64) {
	r, usual := &w.reml, Gaussian.prior()
	for _, of := range [...]part{effectPart, interceptPart} {
		sum += (w.count[of]*math.Log(usual[of]/w.prior[of]) - (usual[of]-w.prior[of])*w.squares[of]) / 2
	}
	r.setCovariance(r.information)
	variance := func(k int) float64 { return r.v.theta[k] + r.standardError(k) }
	for k, theta := range r.v.theta {
		// The width of the likelihood times the density of the prior: half-Cauchy, or even over a correlation.
		share := r.standardError(k) / math.Sqrt(variance(k)) / (math.Pi * (1 + theta))
		if k == ofCross {
			share = r.standardError(k) / math.Sqrt(variance(ofMajor)*variance(ofMinor)) / 2
		}
		if share > 0 {
			sum += math.Log(min(math.Sqrt(2*math.Pi)*share, 1))
		}
	}
	return sum
}

// summariseREML sets a fit's outputs, with Satterthwaite's degrees of freedom.
func (w *Worker) summariseREML(fit *scaleFit) {
	r, outputs := &w.reml, len(fit.mean)
	w.readOut(fit.mean, fit.variance, w.scratch)
	fit.components.set(r.v.components)
	for i, variance := range fit.variance {
		slopes := r.target // of the variance, in each component
		clear(slopes)
		clear(r.row)
		for j := range w.columns {
			cross := w.scratch[j*outputs+i]
			addScaled(r.row, cross, r.divided[j])
			if j < w.fixed {
				slopes[ofSmooth] += square(cross * w.prior[smoothPart])
			}
		}
		r.v.addForms(slopes, 1, r.row)
		for k := ofNoise; k < len(slopes); k++ {
			if r.v.theta[k] == 0 { // the known variances suffice; doubting that would hang the test on the surest row
				slopes[k] = 0
			}
		}
		// Known variances would make the freedom endless, but they are estimates too.
		fit.freedom[i] = max(min(2*square(variance)/r.varianceAlong(slopes), float64(w.present-w.model.effects)), 1)
	}
	for k := ofNoise; k < len(r.traces) && !w.model.design.Known; k++ {
		if r.traces[k]*r.v.theta[k] < leastFreedom && w.present < len(w.y) && w.hasClass(k-ofNoise) {
			w.estimate.Status = vb.OnBound
		}
	}
}

func (w *Worker) hasClass(class int) bool {
	for i, c := range w.reml.v.class {
		if c == class && w.counted[i] != 0 {
			return true
		}
	}
	return false
}

// averageComponents adds a share of a fit's components to the estimate.
func (w *Worker) averageComponents(c *components, share float64) {
	e, m := &w.estimate, w.model
	share *= square(w.sd)
	for i, class := range w.reml.v.class {
		e.Noise += share * w.counted[i] * c.theta[ofNoise+class] / float64(w.present)
	}
	for class := range e.Classes {
		if w.hasClass(class) {
			e.Classes[class] += share * c.theta[ofNoise+class]
		}
	}
	random := c.random()
	e.Smooth += share * c.theta[ofSmooth]
	e.Central += share * random.a
	if m.design.Slope != nil { // from the column's mean and SD to its own 0 and unit
		x := -m.slopeMean / m.slopeSD
		e.Slope += share * random.b / square(m.slopeSD)
		e.Covariance += share * (random.ab + x*random.b) / m.slopeSD
		random.a = max(random.a+2*x*random.ab+x*x*random.b, 0)
	}
	e.Random += share * random.a
}
