package marginal

import (
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/vb"
)

// profile is where each lane is among its nodes. A step evaluates the model once, for whichever node a lane
// has reached, so that no lane waits while another takes further steps at a hard node.
type profile struct {
	*NestedLaplace
	unknowns []vb.Unknown

	side            expr.Value // 0 at the mode, then −1, then 1
	moving, steps   expr.Value // the condition that the next step begins a node; the steps taken at this one
	strides, ratios [2]expr.Value
	stride, ratio   expr.Value // of this side
	growth, count   expr.Value // exp(t), whose factor from node to node is ratio; the nodes of this side
	width           expr.Value // of the node, in units of the stretch

	nodes, fall, spacing expr.Value   // of the pivot's quadratureRule
	modal                []expr.Value // each quantity at the mode
	penalty              expr.Value   // there
}

func (l *NestedLaplace) compile(unknowns []vb.Unknown) {
	s := &profile{
		NestedLaplace: l, unknowns: unknowns, side: l.State(), moving: l.State(), steps: l.State(),
		stride: l.State(), ratio: l.State(), growth: l.State(), count: l.State(), width: l.State(),
	}
	physical := l.ToPhysical(l.point)
	begin, settle := s.beginStages()
	fit, at, settled := s.fitStage()
	centre, mode := s.centreStage(at, settled)
	l.begin = l.Compile(begin, physical, settle)
	l.loop.Step = l.Compile(s.advanceStage(at), physical, fit, centre, physical, s.gatherStage(at, mode, settled), s.turnStage(at, mode, settled))
	l.setup, l.loop.Carried = l.Setup(l.begin, l.loop.Step), expr.Carried(nil, l.loop.Step)
}

// when assigns to a variable only in the lanes where a condition holds.
func when(stage *expr.Stage, condition, variable, value expr.Value) {
	stage.Set(variable, expr.If(condition, value, variable))
}

// beginStages put a profile at the mode, against which the other nodes are measured.
func (s *profile) beginStages() (begin, settle expr.Stage) {
	zero, one := s.Const(0), s.Const(1)
	begin.SetAll(s.point, s.mode)
	for _, variable := range slices.Concat(s.sums, []expr.Value{s.total, s.side, s.moving, s.steps, s.loop.Done}) {
		begin.Set(variable, zero)
	}
	below, above := s.NestedLaplace.stride(s.unknowns, one.Neg()), s.NestedLaplace.stride(s.unknowns, one)
	for k, stride := range []expr.Value{below, above} {
		s.strides[k], s.ratios[k] = begin.Keep(stride), begin.Keep(stride.Exp())
	}
	begin.Set(s.width, above.Add(below).Times(0.5))
	s.nodes, s.fall = begin.Keep(s.ofRule(func(q quadratureRule) float64 { return q.nodes })), begin.Keep(s.ofRule(func(q quadratureRule) float64 { return q.fall }))
	s.spacing = begin.Keep(s.sd.Mul(s.ofRule(func(q quadratureRule) float64 { return q.stretch / 2 })))
	for _, q := range s.Quantities() {
		s.modal = append(s.modal, settle.Keep(q.Value))
	}
	s.penalty = settle.Keep(s.Penalty())
	return begin, settle
}

// advanceStage moves the pivot to the next node, and the others along with it.
func (s *profile) advanceStage(at node) (stage expr.Stage) {
	grown := s.growth.Mul(s.ratio)
	offset := grown.Sub(grown.Inverse()).Mul(s.spacing).Mul(s.side)
	move := s.ofPivot(func(i int) expr.Value { return s.mode[i].Sub(s.point[i]) }).Add(offset)
	for i, u := range s.unknowns {
		along := at.slope[i].Mul(move)
		if !u.Amplitude {
			limit := u.FirstRadius().Times(2)
			along = expr.If(s.held[i], move, along.Clamp(limit.Neg(), limit))
		}
		when(&stage, s.moving, s.point[i], s.point[i].Add(along).Clamp(u.Lo, u.Hi))
	}
	when(&stage, s.moving, s.growth, grown)
	when(&stage, s.moving, s.width, grown.Add(grown.Inverse()).Mul(s.stride).Times(0.5))
	stage.Set(s.count, s.count.Add(s.moving))
	return stage
}

// fitStage takes a step at the node, and leaves it in variables. The condition is that it needs no other.
func (s *profile) fitStage() (stage expr.Stage, at node, settled expr.Value) {
	kept := func(value expr.Value) expr.Value {
		if value.Invariant() {
			return value
		}
		return stage.Keep(value)
	}
	found, n := s.fitNode(s.unknowns), len(s.unknowns)
	at = node{
		slope: expr.Each(n, func(i int) expr.Value { return kept(found.slope[i]) }), misfit: kept(found.misfit), distance: kept(found.distance),
		volume: kept(found.volume), covariance: expr.NewSymmetric(n, func(i, j int) expr.Value { return kept(found.covariance[i][j]) }),
	}
	stage.SetAll(s.point, found.point)
	if len(s.Pivots) == 1 { // the others are amplitudes, which one step finds
		return stage, at, stage.Keep(s.loop.Done.Not())
	}
	steps := s.steps.Plus(1)
	again := found.gain.Above(nodeGain).And(steps.Below(nodeSteps))
	stage.Set(s.steps, steps.Mul(again))
	return stage, at, stage.Keep(s.loop.Done.Or(again).Not())
}

// centreStage remembers the node at the mode.
func (s *profile) centreStage(at node, settled expr.Value) (stage expr.Stage, mode node) {
	there, n := expr.If(s.side, s.Const(0), settled), len(s.unknowns)
	kept := func(value expr.Value) expr.Value {
		if value.Invariant() {
			return value
		}
		variable := s.State()
		when(&stage, there, variable, value)
		return variable
	}
	mode = node{
		point: expr.Each(n, func(i int) expr.Value { return kept(s.point[i]) }), slope: expr.Each(n, func(i int) expr.Value { return kept(at.slope[i]) }),
		misfit: kept(at.misfit), distance: kept(at.distance), volume: kept(at.volume),
	}
	return stage, mode
}

// gatherStage adds a node to the sums. With the noise integrated out, the likelihood falls as Student's t does.
func (s *profile) gatherStage(at, mode node, settled expr.Value) (stage expr.Stage) {
	const lowest = 0.05 // of the noise variance at the mode, should a node fit far better
	freedom := s.freedom.In
	noise := at.misfit.Sub(mode.misfit).Div(freedom).Plus(1).AtLeast(lowest)
	height := noise.Log().Mul(freedom.Plus(1)).Add(at.distance.Sub(mode.distance)).Times(-0.5)
	penalty := s.Penalty().Sub(s.penalty).AtLeast(0)
	weight := height.Sub(penalty).Exp().Mul(at.volume.Div(mode.volume)).Mul(s.width)
	counts := settled.And(weight.Finite()).And(at.misfit.Finite())
	widening := noise.Mul(freedom.Div(freedom.Plus(1)).Div(studentShare(freedom.Plus(1))))
	for q, x := range s.Quantities() {
		square := x.Sub(s.modal[q]).Square().Add(s.Covary(at.covariance, x.Value, x.Value).Mul(widening))
		when(&stage, counts, s.sums[q], s.sums[q].Add(weight.Mul(square)))
	}
	when(&stage, counts, s.total, s.total.Add(weight))
	stage.Set(s.continuing, counts.And(s.side.Abs()).And(height.Neg().Less(s.fall)).And(s.count.Less(s.nodes)))
	return stage
}

// turnStage takes a lane that has ended a side back to the mode, and on to the next side that has any room.
func (s *profile) turnStage(at, mode node, settled expr.Value) (stage expr.Stage) {
	ended := settled.And(s.continuing.Not())
	downwards := expr.If(s.side, s.Const(0), s.strides[0].Above(0))
	busy := expr.If(ended, downwards.Or(s.side.Below(1).And(s.strides[1].Above(0))), s.loop.Done.Not())
	stage.Set(s.loop.Done, busy.Not())
	stage.Set(s.moving, settled.And(busy))
	when(&stage, ended, s.side, expr.If(downwards, s.Const(-1), s.Const(1)))
	when(&stage, ended, s.stride, expr.If(downwards, s.strides[0], s.strides[1]))
	when(&stage, ended, s.ratio, expr.If(downwards, s.ratios[0], s.ratios[1]))
	when(&stage, ended, s.growth, s.Const(1))
	when(&stage, ended, s.count, s.Const(0))
	for i, slope := range at.slope {
		when(&stage, ended, s.point[i], mode.point[i])
		if !slope.Invariant() {
			when(&stage, ended, slope, mode.slope[i])
		}
	}
	return stage
}
