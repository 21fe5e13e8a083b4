package prior

import (
	"context"
	"fmt"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Field is a kind of spatial prior.
type Field uint8

// The kinds.
const (
	Relative Field = iota // Edges, with a strength in each voxel that follows the precision of its data
	Edges                 // heavy-tailed, so that it keeps a lesion
	Gaussian
)

// Spatial ties some unknowns to those of neighbouring voxels.
//
// A pass of the engine leaves, for each voxel, a Gaussian site: what its own data say of these
// unknowns. The Markov field is solved on the sites, where a sweep is cheap, and gives each voxel its
// prior for the next pass. The two agree at the fixed point of the usual voxel-by-voxel updates.
type Spatial struct {
	lattice voxel.Lattice
	kind    Field
	// main is the model's first unknown, if that scales with the signal as a flow does. It is nil unless kind is Relative.
	main     *regression
	members  []int // which unknowns
	unknowns []vb.Unknown

	priorMean, priorPrecision []*vb.Buffer // a precision of 0 leaves the voxel its own prior
	sitePrecision, sitePull   []*vb.Buffer // the lower triangle, and the precision times the site's mean
	point                     []*vb.Buffer
	noise                     *vb.Buffer // its precision
	warm                      *vb.Buffer // the condition to start from point
}

// regression is a parameter as a linear function of the members, in a voxel's posterior.
type regression struct {
	slopes   []*vb.Buffer
	residual *vb.Buffer // its variance, given the members
}

// SpatialBytes is the memory of a voxel's neighbours and means.
const SpatialBytes = 64

// NewSpatial gives the unknowns with a spatial prior their priors from the field. It is nil if there are none.
func NewSpatial(p *vb.Problem, lattice voxel.Lattice, kind Field) *Spatial {
	f := &Spatial{lattice: lattice, kind: kind, unknowns: p.Unknowns}
	for i, u := range p.Unknowns {
		if u.Spatial {
			f.members = append(f.members, i)
		}
	}
	n := len(f.members)
	if n == 0 {
		return nil
	}
	f.priorMean, f.priorPrecision, f.sitePrecision, f.sitePull = p.NewBuffers(n), p.NewBuffers(n), p.NewBuffers(n*(n+1)/2), p.NewBuffers(n)
	f.point, f.warm, f.noise = p.NewBuffers(len(p.Unknowns)), p.NewBuffer(), p.NewBuffer()
	if u := p.Unknowns[0]; kind == Relative && u.Amplitude && u.Prior.Vague {
		f.main = &regression{p.NewBuffers(n), p.NewBuffer()}
	}
	for k, i := range f.members {
		u, tied := &p.Unknowns[i], f.priorPrecision[k].In.Above(0)
		mean, precision := f.priorMean[k].In, f.priorPrecision[k].In
		if kind == Relative { // the field is weak where the data are, so the voxel keeps its own prior too
			total := precision.Add(u.Precision)
			mean, precision = mean.Mul(precision).Add(u.Mean.Mul(u.Precision)).Div(total), total
		}
		u.Mean, u.Precision = expr.If(tied, mean, u.Mean), expr.If(tied, precision, u.Precision)
	}
	for i := range p.Unknowns {
		p.Unknowns[i].Given = expr.If(f.warm.In, f.point[i].In, p.Unknowns[i].Given)
	}
	return f
}

// Export takes the field's share of the prior out of a voxel's posterior, which leaves its site.
func (f *Spatial) Export(stage *expr.Stage, point, gradient []expr.Value, covariance expr.Symmetric, noise expr.Value) {
	f.noise.Export(stage, noise)
	n := len(f.members)
	marginal := expr.NewSymmetric(n, func(j, k int) expr.Value { return covariance[f.members[j]][f.members[k]] }).Factor(nil).Inverse()
	if f.main != nil {
		shared := expr.Each(n, func(k int) expr.Value { return covariance.At(0, f.members[k]) })
		slopes := marginal.Apply(shared)
		for k, b := range f.main.slopes {
			b.Export(stage, slopes[k])
		}
		f.main.residual.Export(stage, covariance[0][0].Sub(shared[0].Graph().Dot(slopes, shared)).AtLeast(0))
	}
	// A gradient that remains means a kink or a bound, which holds the unknown far more firmly than
	// the linearisation knows. Without that stiffness the force would push the site's mean anywhere.
	const hold = 10
	for k, i := range f.members {
		marginal[k][k] = marginal[k][k].Add(gradient[i].Abs().Div(covariance[i][i].Sqrt()).Times(hold))
	}
	pull := marginal.Apply(expr.Each(n, func(k int) expr.Value { return point[f.members[k]] }))
	entry := 0
	for j, row := range marginal {
		u := f.unknowns[f.members[j]]
		mean, precision := u.Mean, u.Precision
		if f.kind == Relative {
			precision = f.priorPrecision[j].In
			mean = expr.If(precision.Above(0), f.priorMean[j].In, precision)
		}
		row[j] = row[j].Sub(precision).AtLeast(0)
		f.sitePull[j].Export(stage, pull[j].Sub(precision.Mul(mean)))
		for _, x := range row {
			f.sitePrecision[entry].Export(stage, x)
			entry++
		}
	}
	for i, w := range f.point {
		w.Export(stage, point[i])
	}
}

// The field has settled when a round moves the means by less than fieldTolerance posterior SDs, as
// a root mean square, and the smoothness by less than five times that fraction.
const (
	fieldTolerance = 0.02
	maxRounds      = 50
	// Sites from a fit without the field can lie in a mode that the field rules out, so the first
	// rounds search again.
	searchRounds = 2
)

// Settle alternates the field with passes of the engine, after the first pass has been made.
func (f *Spatial) Settle(ctx context.Context, pool sched.Pool, index voxel.Index, result *vb.Result, pass func(label string) error) error {
	m := f.newMarkov(index, result.Status)
	for round := 1; ; round++ {
		if f.kind == Relative && round <= searchRounds {
			m.setStrengths(result.Status)
		}
		moved, err := m.solve(ctx, pool, round)
		if err != nil {
			return err
		}
		if settled := moved < fieldTolerance && round > searchRounds; settled || round > maxRounds {
			result.Unsettled = !settled
			return nil
		}
		m.setPriors()
		result.Smoothness = result.Smoothness[:0]
		for k, i := range f.members {
			result.Smoothness = append(result.Smoothness, vb.Smoothness{Name: f.unknowns[i].Name, Value: m.smoothness[k]})
		}
		for v, status := range result.Status {
			f.warm.Values[v] = 0
			if round > searchRounds && status.HasEstimate() {
				f.warm.Values[v] = 1
			}
		}
		again := func() error { return pass(fmt.Sprintf("spatial round %d", round)) }
		if f.kind != Gaussian && round >= edgeRounds {
			err = f.damped(again)
		} else {
			err = again()
		}
		if err != nil {
			return err
		}
	}
}
