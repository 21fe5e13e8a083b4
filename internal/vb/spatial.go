package vb

import (
	"context"
	"fmt"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// field ties some unknowns to those of neighbouring voxels.
//
// A pass of the engine leaves, for each voxel, a Gaussian site: what its own data say of these
// unknowns. The Markov field is solved on the sites, where a sweep is cheap, and gives each voxel its
// prior for the next pass. The two agree at the fixed point of the usual voxel-by-voxel updates.
type field struct {
	lattice  voxel.Lattice
	edges    bool  // the field is heavy-tailed
	members  []int // which unknowns
	unknowns []unknown

	priorMean, priorPrecision []*wire // a precision of 0 leaves the voxel its own prior
	sitePrecision, sitePull   []*wire // the lower triangle, and the precision times the site's mean
	point                     []*wire
	warm                      *wire // the condition to start from point
}

// newField gives the unknowns with a spatial prior their priors from the field.
func (e *Engine) newField() *field {
	f := &field{lattice: e.options.Field, edges: e.options.KeepEdges, unknowns: e.unknowns}
	for i, u := range e.unknowns {
		if u.Spatial {
			f.members = append(f.members, i)
		}
	}
	n := len(f.members)
	if n == 0 {
		return nil
	}
	f.priorMean, f.priorPrecision, f.sitePrecision, f.sitePull = e.newWires(n), e.newWires(n), e.newWires(n*(n+1)/2), e.newWires(n)
	f.point, f.warm = e.newWires(len(e.unknowns)), e.newWire()
	for k, i := range f.members {
		u, tied := &e.unknowns[i], f.priorPrecision[k].in.Above(0)
		u.mean, u.precision = expr.If(tied, f.priorMean[k].in, u.mean), expr.If(tied, f.priorPrecision[k].in, u.precision)
	}
	for i := range e.unknowns {
		e.unknowns[i].start = expr.If(f.warm.in, f.point[i].in, e.unknowns[i].start)
	}
	return f
}

// tap takes the field's share of the prior out of a voxel's posterior, which leaves its site.
func (f *field) tap(stage *expr.Stage, point, gradient []expr.Value, covariance expr.Symmetric) {
	n := len(f.members)
	marginal := expr.NewSymmetric(n, func(j, k int) expr.Value { return covariance[f.members[j]][f.members[k]] }).Factor(nil).Inverse()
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
		row[j] = row[j].Sub(u.precision).AtLeast(0)
		f.sitePull[j].out = stage.Keep(pull[j].Sub(u.precision.Mul(u.mean)))
		for _, x := range row {
			f.sitePrecision[entry].out = stage.Keep(x)
			entry++
		}
	}
	for i, w := range f.point {
		w.out = stage.Keep(point[i])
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

// settle alternates the field with passes of the engine, after the first pass has been made.
func (f *field) settle(ctx context.Context, pool sched.Pool, index voxel.Index, result *Result, pass func(label string) error) error {
	m := f.newMarkov(index, result.Status)
	for round := 1; ; round++ {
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
			result.Smoothness = append(result.Smoothness, Smoothness{f.unknowns[i].Name, m.smoothness[k]})
		}
		for v, status := range result.Status {
			f.warm.values[v] = 0
			if round > searchRounds && status.HasEstimate() {
				f.warm.values[v] = 1
			}
		}
		again := func() error { return pass(fmt.Sprintf("spatial round %d", round)) }
		if f.edges && round >= edgeRounds {
			err = f.damped(again)
		} else {
			err = again()
		}
		if err != nil {
			return err
		}
	}
}
