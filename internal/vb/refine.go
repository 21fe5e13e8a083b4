package vb

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
)

// The proposal is Student's t with four degrees of freedom. It starts at the VB posterior, moves to
// the weighted moments of each round of trial draws, and then gives the draws that count.
const (
	freedom     = 4
	trialRounds = 3
	trialDraws  = 200
	finalDraws  = 1000
)

// refiner samples the true posterior of each voxel, with the noise integrated out.
type refiner struct {
	*Engine
	point, covariance, precision []*wire // from the fit

	normals, uniforms []expr.Value // the random numbers of a draw
	errors            []expr.Value // and those of the model's doubts
	bend              bend
	logWeight         expr.Value
	drawn             []expr.Value    // each parameter and derived quantity
	limits            [][2]expr.Value // of each unknown, in prior SDs from the prior mean

	begin, trial, adapt, final *expr.Program
}

func (e *Engine) newRefiner() *refiner {
	n := len(e.unknowns)
	r := &refiner{
		Engine: e, point: e.newWires(n), covariance: e.newWires(n * (n + 1) / 2), precision: e.newWires(n),
		normals: e.States(n), uniforms: e.States(freedom / 2), errors: e.States(len(e.doubts)), bend: e.newBend(),
	}
	// Proposal and moments are relative to the VB mean, which keeps their sums from cancelling.
	centre, offset, base := e.States(n), e.States(n), e.State()
	state := func(int, int) expr.Value { return e.State() }
	scale, root, moments := expr.NewSymmetric(n, state), expr.NewSymmetric(n, state), expr.NewSymmetric(n+1, state)
	logRoot, squares := e.State(), e.State()

	var begin, factor expr.Stage
	prior := e.Const(-float64(n) / 2 * math.Log(2*math.Pi))
	for i, u := range e.unknowns {
		if u.ARD {
			begin.Set(u.precision, r.precision[i].in)
		}
		begin.Set(centre[i], e.Const(0))
		for j := range i + 1 {
			begin.Set(scale[i][j], r.covariance[i*(i+1)/2+j].in)
		}
		sharpness := r.precision[i].in.Sqrt()
		prior = prior.Add(sharpness.Log())
		r.limits = append(r.limits, [2]expr.Value{begin.Keep(u.lower.Sub(u.mean).Mul(sharpness)), begin.Keep(u.upper.Sub(u.mean).Mul(sharpness))})
	}
	begin.Set(base, e.Const(math.Inf(-1)))
	lower, logDet := scale.Factor(nil).Root(), e.Const(0)
	for i := range n {
		factor.SetAll(root[i], lower[i])
		logDet = logDet.Add(lower[i][i].Log())
	}
	factor.Set(logRoot, logDet)
	factor.Set(squares, e.Const(0))
	for _, row := range moments {
		factor.SetAll(row, scaled(row, 0))
	}

	// A t draw is a normal one, stretched by a chi-square that comes from uniforms.
	var draw expr.Stage
	product := e.Const(1)
	for _, u := range r.uniforms {
		product = product.Mul(u)
	}
	stretch := product.Log().Times(-2.0 / freedom).Inverse()
	for i := range n {
		draw.Set(offset[i], centre[i].Add(e.Dot(root[i], r.normals).Mul(stretch.Sqrt())))
	}
	bent := r.bend.apply(offset)
	point, inside := expr.Each(n, func(i int) expr.Value { return r.point[i].in.Add(bent[i]) }), e.Const(1)
	for i, u := range e.unknowns {
		inside = inside.And(u.lower.Less(point[i])).And(point[i].Less(u.upper))
	}
	top, _ := math.Lgamma(float64(freedom+n) / 2)
	bottom, _ := math.Lgamma(freedom / 2)
	proposal := e.Dot(r.normals, r.normals).Mul(stretch).Times(1.0 / freedom).Plus(1).Log().Times(-float64(freedom+n) / 2).
		Sub(logRoot).Plus(top - bottom - float64(n)/2*math.Log(freedom*math.Pi))
	logWeight := e.logPosterior(point, e.linearise(nil).misfits()).Add(prior).Sub(proposal)
	logWeight = expr.If(inside.And(logWeight.Finite()), logWeight, e.Const(-math.MaxFloat32))

	// The sums are relative to the largest weight so far.
	var gather, weigh, final expr.Stage
	highest := logWeight.Max(base)
	weight, fade := logWeight.Sub(highest).Exp(), base.Sub(highest).Exp()
	row := append(slices.Clone(offset), e.Const(1))
	for i := range moments {
		for j, sum := range moments[i] {
			gather.Set(sum, sum.Mul(fade).Add(weight.Mul(row[i]).Mul(row[j])))
		}
	}
	gather.Set(squares, squares.Mul(fade.Square()).Add(weight.Square()))
	gather.Set(base, highest)
	r.logWeight = weigh.Keep(logWeight)
	for _, q := range e.Quantities() {
		r.drawn = append(r.drawn, final.Keep(q.Value))
	}

	r.begin, r.adapt = e.Compile(begin, factor), e.Compile(adaptStage(centre, scale, moments, squares, base), factor)
	r.trial, r.final = e.Compile(draw, e.toPhysical(point), gather), e.Compile(draw, e.toPhysical(point), weigh, e.toPhysical(r.doubted(point)), final)
	return r
}

// doubted moves a draw as the errors of the model's known numbers would.
func (r *refiner) doubted(point []expr.Value) []expr.Value {
	return expr.Each(len(point), func(i int) expr.Value {
		x := point[i]
		for k, d := range r.doubts {
			x = x.Add(d.unknowns[i].in.Mul(r.errors[k])).Clamp(r.unknowns[i].lower, r.unknowns[i].upper)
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

// tap stores what the refinement needs of the fit.
func (r *refiner) tap(stage *expr.Stage, point []expr.Value, s spread) {
	for i, u := range s.unknowns {
		r.point[i].out, r.precision[i].out = stage.Keep(point[i]), stage.Keep(u.precision)
	}
	for i, x := range slices.Concat(s.moments...) {
		r.covariance[i].out = stage.Keep(x)
	}
}
