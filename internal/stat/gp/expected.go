package gp

import (
	"math"
	"sync/atomic"
)

// expectation tabulates g(m, v), the mean of ln link(x) for x ~ N(m, v). It solves the heat
// equation ∂g/∂v = ½·∂²g/∂m², so the derivatives in m at one node give its Taylor series in both
// arguments. That is several times quicker than quadrature, and as exact for a large v as for a small.
type expectation struct {
	logLink func(float64) float64
	rows    [octaves << rowBits]atomic.Pointer[expectationRow] // each is made when it is first needed
}

const (
	octaves = 14 // of 1 + v
	rowBits = 3  // eight rows to an octave
	// A row reaches 32·√(1 + v) to both sides. Beyond that both links are all but quadratic.
	nodesPerSD = 4
	halfRow    = 32 * nodesPerSD
	orders     = 9
)

type expectationRow struct {
	v, step, perStep float64
	nodes            [2*halfRow + 1][orders]float64
}

var expectations = [...]*expectation{Logit: {logLink: logLogistic}, Probit: {logLink: logBelow}}

func logLogistic(x float64) float64 { return min(x, 0) - math.Log1p(math.Exp(-math.Abs(x))) }

// farTail is where the normal distribution function is taken from its asymptotic series.
const farTail = -30

// hazard is density over below.
func hazard(z float64) float64 {
	if z > farTail {
		return density(z) / below(z)
	}
	u := 1 / (z * z)
	return -z / (1 + u*(-1+u*(3+u*(-15+u*(105-945*u)))))
}

func logBelow(z float64) float64 {
	switch {
	case z > 0:
		return math.Log1p(-below(-z))
	case z > farTail:
		return math.Log(below(z))
	}
	return -z*z/2 - math.Log(hazard(z)*math.Sqrt2*math.SqrtPi)
}

// at gives g and its first two derivatives in m. g is −Inf where v is beyond the table.
func (e *expectation) at(m, v float64) (g, slope, curvature float64) {
	const shift = 52 - rowBits
	index := math.Float64bits(1+max(v, 0))>>shift - math.Float64bits(1)>>shift
	if index >= uint64(len(e.rows)) || math.IsNaN(m) {
		return math.Inf(-1), 0, 0
	}
	row := e.rows[index].Load()
	if row == nil {
		row = e.tabulate(math.Float64frombits(math.Float64bits(1)+index<<shift+1<<(shift-1)) - 1)
		e.rows[index].Store(row)
	}
	place := m*row.perStep + (halfRow + 0.5)
	node := int(min(max(place, 0), 2*halfRow))
	d, h1, dv := &row.nodes[node], m-float64(node-halfRow)*row.step, v-row.v
	// hk is the mean of (h1 + √dv·z)ᵏ/k! for a standard normal z.
	h2 := (h1*h1 + dv) * (1.0 / 2)
	g, slope, curvature = d[0]+d[1]*h1+d[2]*h2, d[1]+d[2]*h1, d[2]
	if place < 0 || place > 2*halfRow+1 {
		return g, slope, curvature
	}
	h3 := (h1*h2 + dv*h1) * (1.0 / 3)
	h4 := (h1*h3 + dv*h2) * (1.0 / 4)
	h5 := (h1*h4 + dv*h3) * (1.0 / 5)
	h6 := (h1*h5 + dv*h4) * (1.0 / 6)
	g += d[3]*h3 + d[4]*h4 + d[5]*h5 + d[6]*h6
	slope += d[3]*h2 + d[4]*h3 + d[5]*h4 + d[6]*h5 + d[7]*h6
	curvature += d[3]*h1 + d[4]*h2 + d[5]*h3 + d[6]*h4 + d[7]*h5 + d[8]*h6
	return g, slope, curvature
}

// tabulate convolves the link with the normal density's derivatives, by the trapezoid rule.
func (e *expectation) tabulate(v float64) *expectationRow {
	const reach = 10 // SDs
	sd := math.Sqrt(v)
	row := &expectationRow{v: v, step: math.Sqrt(1+v) / nodesPerSD}
	row.perStep = 1 / row.step
	stride := int(math.Ceil(row.step / min(sd/2, 0.5)))
	h := row.step / float64(stride)
	half := int(reach * sd / h)
	link := make([]float64, 2*(halfRow*stride+half)+1)
	for i := range link {
		link[i] = e.logLink(float64(i-len(link)/2) * h)
	}
	kernel, before := make([]float64, 2*half+1), make([]float64, 2*half+1)
	for i := range kernel {
		kernel[i] = density(float64(i-half)*h/sd) * h / sd
	}
	for k := range orders {
		for node := range row.nodes {
			row.nodes[node][k] = dot(kernel, link[node*stride:][:len(kernel)])
		}
		for i := range kernel { // Hermite's recurrence
			kernel[i], before[i] = (float64(i-half)*h*kernel[i]-float64(k)*before[i])/v, kernel[i]
		}
	}
	return row
}
