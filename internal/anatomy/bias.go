package anatomy

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/image"
)

// The tissues, from the darkest in a T1-weighted image to the brightest.
const (
	csf = iota
	grey
	white
	tissues
)

// corrected is an image without its bias field, in units of white matter.
type corrected struct {
	image.Volume
	gain  image.Volume     // by which the image was divided
	level [tissues]float64 // of each tissue
}

// between is the level at a share of the way from one tissue to the next.
func (c corrected) between(tissue int, share float64) float32 {
	return float32(c.level[tissue] + share*(c.level[tissue+1]-c.level[tissue]))
}

// polynomial is a smooth function over a region of a grid.
type polynomial struct {
	centre, reach [3]float64 // of the region, in voxels
	powers        [][3]int   // of each term, by rising degree
}

func newPolynomial(points [][3]float64, degree int) (p polynomial) {
	for axis := range 3 {
		lo, hi := math.Inf(1), math.Inf(-1)
		for _, point := range points {
			lo, hi = min(lo, point[axis]), max(hi, point[axis])
		}
		p.centre[axis], p.reach[axis] = (lo+hi)/2, max((hi-lo)/2, 1)
	}
	for total := range degree + 1 {
		for i := range total + 1 {
			for j := range total - i + 1 {
				p.powers = append(p.powers, [3]int{i, j, total - i - j})
			}
		}
	}
	return p
}

// termsUpTo is the number of terms of at most some degree.
func termsUpTo(degree int) int { return (degree + 1) * (degree + 2) * (degree + 3) / 6 }

// power is an index along an axis, relative to the region, to a power.
func (p polynomial) power(axis int, index float64, n int) float64 {
	x, y := (index-p.centre[axis])/p.reach[axis], 1.0
	for range n {
		y *= x
	}
	return y
}

// exponential gives exp of the polynomial over a grid. It is held between two logarithms, since far from its region it means nothing.
func (p polynomial) exponential(g image.Grid, weights []float64, lo, hi float64) image.Volume {
	v, alongRow := image.Volume{Grid: g, Values: make([]float32, 0, g.Voxels())}, make([]float64, p.powers[len(p.powers)-1][0]+1)
	for row := range g.Shape[1] * g.Shape[2] {
		clear(alongRow)
		for term, n := range p.powers {
			alongRow[n[0]] += weights[term] * p.power(1, float64(row%g.Shape[1]), n[1]) * p.power(2, float64(row/g.Shape[1]), n[2])
		}
		for i := range g.Shape[0] {
			x, sum := p.power(0, float64(i), 1), 0.0
			for _, c := range slices.Backward(alongRow) {
				sum = sum*x + c
			}
			v.Values = append(v.Values, float32(math.Exp(min(max(sum, lo), hi))))
		}
	}
	return v
}

// fullDegree is that of a field which follows an array coil, but not the lobes.
const fullDegree = 4

// correctBias fits three Gaussian classes and a polynomial field to a region of brain, each in turn (Van Leemput
// et al., IEEE TMI 18:885, 1999). The degree rises step by step, so that the field cannot take the place of the tissues.
// The priors, which may be nil, give each tissue's probability in a voxel.
func correctBias(v image.Volume, region image.Mask, degree int, priors func(at int) [tissues]float32) (corrected, error) {
	const (
		sampled, roundsPerDegree = 12000, 5
		ridge                    = 1e-4 // of the weight of all voxels; it keeps the field tame where the region is thin
		rim                      = 4    // millimetres. Its voxels are mixed with CSF and bone, and would make the field brighten the cortex
		darkest                  = 0.03 // the share of the rest that is about as dark as CSF
		fewest                   = 1000
		beyond                   = 0.2 // how far the field's logarithm may go past its range in the region
	)
	var (
		points [][3]float64
		values []float64
		odds   [][tissues]float32
	)
	region = v.Erode(region, rim)
	stride, seen := region.Count()/sampled|1, 0
	for at, in := range region {
		if in && v.Values[at] > 0 {
			if seen++; seen%stride == 0 {
				points, values, odds = append(points, v.Point(at)), append(values, float64(v.Values[at])), append(odds, [tissues]float32{1, 1, 1})
				if priors != nil {
					odds[len(odds)-1] = priors(at)
				}
			}
		}
	}
	if len(points) < fewest {
		return corrected{}, errNoBrain
	}
	p := newPolynomial(points, degree)
	terms := mat.NewDense(len(points), len(p.powers), nil)
	terms.Apply(func(i, term int, _ float64) float64 {
		n := p.powers[term]
		return p.power(0, points[i][0], n[0]) * p.power(1, points[i][1], n[1]) * p.power(2, points[i][2], n[2])
	}, terms)

	classes, field, weights := newClasses(values), make([]float64, len(points)), make([]float64, len(p.powers))
	flat, precision, excess := slices.Clone(values), make([]float64, len(points)), make([]float64, len(points))
	for round := range degree * roundsPerDegree {
		classes.update(flat, odds, precision, excess)
		floats.Add(excess, field)
		n := termsUpTo(1 + round/roundsPerDegree)
		weighted, targets := mat.NewDense(len(points), n, nil), mat.NewVecDense(len(points), excess)
		for i, w := range precision {
			floats.ScaleTo(weighted.RawRowView(i), math.Sqrt(w), terms.RawRowView(i)[:n])
			excess[i] *= math.Sqrt(w)
		}
		var normal mat.SymDense
		var pull mat.VecDense
		var factors mat.Cholesky
		normal.SymOuterK(1, weighted.T())
		for k := 1; k < n; k++ {
			normal.SetSym(k, k, normal.At(k, k)+ridge*normal.At(0, 0))
		}
		pull.MulVec(weighted.T(), targets)
		if !factors.Factorize(&normal) || factors.SolveVecTo(mat.NewVecDense(n, weights[:n]), &pull) != nil {
			break // the region has one value, or next to none
		}
		for i, y := range values {
			field[i] = floats.Dot(terms.RawRowView(i), weights)
			flat[i] = y * math.Exp(-field[i])
		}
	}
	classes.update(flat, odds, precision, excess)
	unit := math.Log(classes.mean[white])
	weights[0] += unit
	c := corrected{gain: p.exponential(v.Grid, weights, unit+slices.Min(field)-beyond, unit+slices.Max(field)+beyond)}
	c.Volume = v.NewVolume(func(at int) float32 { return v.Values[at] / c.gain.Values[at] })
	var counts [bins]float64
	for i, y := range flat {
		flat[i] = y / classes.mean[white]
		counts[binOf(float32(flat[i]))]++
	}
	slices.Sort(flat)
	ratio := classes.mean[grey] / classes.mean[white]
	c.level = fitPartialVolumes(&counts, [tissues]float64{min(flat[int(darkest*float64(len(flat)))], brightestCSF*ratio), ratio, 1}).mean
	if !(c.level[csf] < c.level[grey] && c.level[grey] < c.level[white]) {
		return c, errNoBrain
	}
	return c, nil
}

// classes is a Gaussian for each tissue.
type classes struct{ mean, sd, share [tissues]float64 }

func newClasses(values []float64) (c classes) {
	sorted := slices.Sorted(slices.Values(values))
	for k, rank := range [tissues]float64{0.04, 0.4, 0.85} {
		c.mean[k], c.share[k] = sorted[int(rank*float64(len(sorted)))], 1.0/tissues
	}
	c.order()
	sd := max(c.mean[white]-c.mean[csf], c.mean[white]/100) / 6
	c.sd = [tissues]float64{sd, sd, sd}
	return c
}

// In any T1-weighted sequence, CSF has at most this share of the signal of grey matter, and that this share of white matter's.
const brightestCSF, brightestGrey = 0.45, 0.85

// order keeps the classes apart. Else two of them could share the commonest tissue, and the third take the other two.
func (c *classes) order() {
	c.mean[grey] = min(c.mean[grey], brightestGrey*c.mean[white])
	c.mean[csf] = min(c.mean[csf], brightestGrey*c.mean[grey])
}

// update is one round of expectation and maximisation. It also gives the logarithm by which each value lies above
// its tissue, and the precision of that. CSF has no say in it, being dark and mostly mixed.
func (c *classes) update(values []float64, odds [][tissues]float32, precision, excess []float64) {
	const stray = 0.005 // the share of voxels that are of no tissue, such as vessels
	var count, sum, squares, logMean [tissues]float64
	for k, mean := range c.mean {
		logMean[k] = math.Log(mean)
	}
	for i, y := range values {
		var density [tissues]float64
		total := stray / c.mean[white]
		for k := range density {
			z := (y - c.mean[k]) / c.sd[k]
			density[k] = c.share[k] * float64(odds[i][k]) * math.Exp(-z*z/2) / (math.Sqrt(2*math.Pi) * c.sd[k])
			total += density[k]
		}
		precision[i], excess[i] = math.SmallestNonzeroFloat32, 0
		for k, d := range density {
			r := d / total
			count[k], sum[k], squares[k] = count[k]+r, sum[k]+r*y, squares[k]+r*y*y
			if w := r * c.mean[k] * c.mean[k] / (c.sd[k] * c.sd[k]); k != csf {
				precision[i], excess[i] = precision[i]+w, excess[i]+w*logMean[k]
			}
		}
		excess[i] = math.Log(y) - excess[i]/precision[i]
	}
	for k, n := range count {
		if n > 1 {
			c.mean[k], c.share[k] = sum[k]/n, n/float64(len(values))
			c.sd[k] = math.Sqrt(max(squares[k]/n-c.mean[k]*c.mean[k], square(c.mean[white]/100)))
		}
	}
	c.order()
}
