// Package sample refines a fit by importance sampling, for credible intervals and the model evidence.
package sample

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/vb/marginal"
)

// impossible is the log weight of a draw that is out of bounds.
const impossible = -math.MaxFloat32

// One mirror fewer than the unknowns turns the draws fully. mostMirrors bounds the formulas of a large model.
const mostMirrors = 16

// Refiner samples the true posterior of each voxel, with the noise integrated out. The proposal
// starts at the VB posterior, moves to the weighted moments of each round of trial draws, and then gives
// the draws that count.
type Refiner struct {
	*vb.Problem
	laplace                      *marginal.NestedLaplace // nil for a linear model
	inputErrors                  []marginal.InputError
	plans                        []plan
	point, covariance, precision []*vb.Buffer // from the fit

	standard        []expr.Value   // a draw of the spherical t
	logDensity      expr.Value     // and its density
	errors          []expr.Value   // of the model's uncertain inputs, in SDs
	mirrors         [][]expr.Value // of the voxel: random directions
	signs           []expr.Value   // and ±1 for each unknown
	highest, weight expr.Value     // the largest log weight so far, and a weight relative to that
	warp            proposalWarp
	logWeight       expr.Value
	drawn           []expr.Value    // each parameter and derived quantity
	limits          [][2]expr.Value // of each unknown, in prior SDs from the prior mean

	setup, begin, trial, adapt, final, weigh *expr.Program
}

// New compiles the sampling of a problem.
func New(p *vb.Problem, laplace *marginal.NestedLaplace, inputErrors []marginal.InputError) *Refiner {
	n := len(p.Unknowns)
	r := &Refiner{
		Problem: p, laplace: laplace, inputErrors: inputErrors, plans: newPlans(n, len(inputErrors)),
		point: p.NewBuffers(n), covariance: p.NewBuffers(n * (n + 1) / 2), precision: p.NewBuffers(n),
		standard: p.States(n), errors: p.States(len(inputErrors)), logDensity: p.State(),
		signs: p.States(n), highest: p.State(), warp: proposalWarp{p.States(n), p.States(n), p.States(n)},
	}
	for range min(n-1, mostMirrors) {
		r.mirrors = append(r.mirrors, p.States(n))
	}
	// Proposal and moments are relative to the VB mean, which keeps their sums from cancelling.
	centre, offset, base := p.States(n), p.States(n), r.highest
	state := func(int, int) expr.Value { return p.State() }
	root := make([][]expr.Value, n)
	scale, moments := expr.NewSymmetric(n, state), expr.NewSymmetric(n+1, state)
	logScale, squares := p.State(), p.State() // of the proposal, with the prior's constant; of the weights

	var begin, factor expr.Stage
	prior := p.Const(-float64(n) / 2 * math.Log(2*math.Pi))
	for i, u := range p.Unknowns {
		if u.ARD {
			begin.Set(u.Precision, r.precision[i].In)
		}
		begin.Set(centre[i], p.Const(0))
		for j := range i + 1 {
			begin.Set(scale[i][j], r.covariance[i*(i+1)/2+j].In)
		}
		sharpness := r.precision[i].In.Sqrt()
		prior = prior.Add(sharpness.Log())
		r.limits = append(r.limits, [2]expr.Value{begin.Keep(u.Lo.Sub(u.Mean).Mul(sharpness)), begin.Keep(u.Hi.Sub(u.Mean).Mul(sharpness))})
	}
	begin.Set(base, p.Const(math.Inf(-1)))
	lower, logDet := scale.Factor(nil).Root(), p.Const(0)
	for i := range n {
		root[i] = p.States(n)
		factor.SetAll(root[i], r.turned(lower[i]))
		logDet = logDet.Add(lower[i][i].Log())
	}
	factor.Set(logScale, logDet.Add(prior))
	factor.Set(squares, p.Const(0))
	for _, row := range moments {
		factor.SetAll(row, vb.Scaled(row, 0))
	}

	var place expr.Stage
	for i := range n {
		place.Set(offset[i], centre[i].Add(p.Dot(root[i], r.standard)))
	}
	warped := r.warp.apply(offset)
	point, inside := expr.Each(n, func(i int) expr.Value { return r.point[i].In.Add(warped[i]) }), p.Const(1)
	for i, u := range p.Unknowns {
		inside = inside.And(u.Lo.Less(point[i])).And(point[i].Less(u.Hi))
	}
	logWeight := p.LogPosterior(point, p.Linearise(nil).Misfits()).Add(logScale).Sub(r.logDensity)
	logWeight = expr.If(inside.And(logWeight.Finite()), logWeight, p.Const(impossible))

	// The sums are relative to the largest weight so far.
	var gather, keep, final, weigh expr.Stage
	highest := logWeight.Max(base)
	weight, fade := logWeight.Sub(highest).Exp(), base.Sub(highest).Exp()
	row := append(slices.Clone(offset), p.Const(1))
	for i := range moments {
		for j, sum := range moments[i] {
			gather.Set(sum, sum.Mul(fade).Add(weight.Mul(row[i]).Mul(row[j])))
		}
	}
	gather.Set(squares, squares.Mul(fade.Square()).Add(weight.Square()))
	gather.Set(base, highest)
	r.logWeight = keep.Keep(logWeight)
	keep.Set(base, highest)
	r.weight = weigh.Keep(r.logWeight.Sub(base).Exp())
	for _, q := range p.Quantities() {
		r.drawn = append(r.drawn, final.Keep(q.Value))
	}

	r.begin, r.adapt = p.Compile(begin, factor), p.Compile(adaptStage(centre, scale, moments, squares, base), factor)
	r.trial, r.final = p.Compile(place, p.ToPhysical(point), gather), p.Compile(place, p.ToPhysical(point), keep, p.ToPhysical(r.perturbed(point)), final)
	r.weigh = p.Compile(weigh)
	r.setup = p.Setup() // the profiles' too
	return r
}

// turned is a row of the proposal's root, reflected in the voxel's mirrors and along its signs. That
// leaves the proposal as it is, but puts the shared draws at other places in it, so that neighbouring
// voxels do not make the same error.
func (r *Refiner) turned(row []expr.Value) []expr.Value {
	row = slices.Concat(row, vb.Scaled(r.signs[len(row):], 0))
	for _, mirror := range r.mirrors {
		along := r.Dot(row, mirror).Times(-2).Div(r.Dot(mirror, mirror))
		row = expr.Each(len(row), func(j int) expr.Value { return row[j].Add(along.Mul(mirror[j])) })
	}
	return expr.Each(len(row), func(j int) expr.Value { return row[j].Mul(r.signs[j]) })
}

// perturbed moves a draw as the errors of the uncertain inputs would.
func (r *Refiner) perturbed(point []expr.Value) []expr.Value {
	return expr.Each(len(point), func(i int) expr.Value {
		x := point[i]
		for k, d := range r.inputErrors {
			x = x.Add(d.Unknowns[i].In.Mul(r.errors[k])).Clamp(r.Unknowns[i].Lo, r.Unknowns[i].Hi)
		}
		return x
	})
}

// adaptStage mixes the proposal with the weighted draws, by how many draws their weights are worth.
func adaptStage(centre []expr.Value, scale, moments expr.Symmetric, squares, base expr.Value) (stage expr.Stage) {
	n := len(centre)
	total := moments[n][n]
	effective := total.Square().Div(squares)
	trust := expr.If(effective.Finite(), effective.Div(effective.Plus(float64(2*n))), base.Graph().Const(0))
	mean := expr.Each(n, func(i int) expr.Value { return moments[n][i].Div(total) })
	shift := expr.Each(n, func(i int) expr.Value { return mean[i].Sub(centre[i]) })
	for i := range n {
		stage.Set(centre[i], expr.If(trust, centre[i].Add(trust.Mul(shift[i])), centre[i]))
		for j, old := range scale[i] {
			seen := moments[i][j].Div(total).Sub(mean[i].Mul(mean[j])).Add(trust.Not().Mul(shift[i]).Mul(shift[j]))
			stage.Set(old, expr.If(trust, old.Add(trust.Mul(seen.Sub(old))), old))
		}
	}
	stage.Set(base, base.Graph().Const(math.Inf(-1)))
	return stage
}

// Export stores what the refinement needs of the fit: the mean, the priors, and the covariance to start from.
func (r *Refiner) Export(stage *expr.Stage, point []expr.Value, s marginal.StudentPosterior) {
	for i, u := range s.Unknowns {
		r.point[i].Export(stage, point[i])
		r.precision[i].Export(stage, u.Precision)
	}
	for i, x := range slices.Concat(s.Moments...) {
		r.covariance[i].Export(stage, x)
	}
}
