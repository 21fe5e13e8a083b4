package marginal

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/vb/solve"
)

// NestedLaplace follows the posterior away from its mode. A profile holds one nonlinear unknown, the pivot,
// at a row of nodes, and fits the others at each. There they are nearly Gaussian, and amplitudes exactly so,
// which leaves a sum over the nodes (Tierney and Kadane, JASA 81:82, 1986).
type NestedLaplace struct {
	*vb.Problem
	Pivots []int // the unknowns that can be held

	// From the fit.
	weights, precisions []*vb.Buffer // precisions has an entry for each ARD unknown, and else nil
	freedom, chosen     *vb.Buffer

	// Set for each profile.
	held, mode []expr.Value
	sd         expr.Value // the pivot's, on the fitted scale

	point      []expr.Value
	continuing expr.Value   // the condition that the profile has just summed a node beside the mode, and goes further
	total      expr.Value   // the weight of the nodes so far
	sums       []expr.Value // of weight times (quantity − its value at the mode)²

	setup, begin *expr.Program
	loop         vb.Loop
}

// quadratureRule says how the nodes are laid. They are at mode ± stretch·SD·sinh(t) with even steps of t, so
// close together at the mode and far apart in the tails.
type quadratureRule struct {
	nodes, stretch, reach float64 // on each side; in SDs; in SDs
	fall                  float64 // the nats below the mode at which a side ends early
}

var (
	// An unknown with a grid may have kinks and further modes.
	fineRule = quadratureRule{nodes: 12, stretch: 2, reach: 60, fall: 10}
	// This sums a Gaussian's variance to 2% from two nodes on each side.
	coarseRule = quadratureRule{nodes: 6, stretch: 3, reach: 38, fall: 5}
)

const (
	priorReach = 4   // prior SDs from the prior mean, beyond which no node is needed
	nodeGain   = 0.5 // nats: a step that promises more is not trusted, but followed by another
	nodeSteps  = 3
)

// NewNestedLaplace gives nil for a linear model.
func NewNestedLaplace(s *solve.Solver) *NestedLaplace {
	l := &NestedLaplace{Problem: s.Problem}
	for i, u := range s.Unknowns {
		if !u.Amplitude {
			l.Pivots = append(l.Pivots, i)
		}
	}
	if l.Pivots == nil {
		return nil
	}
	n := len(s.Unknowns)
	l.weights, l.freedom, l.precisions, l.chosen = s.NewBuffers(len(s.Weights)), s.NewBuffer(), make([]*vb.Buffer, n), s.NewBuffer()
	l.held, l.mode, l.point, l.sd = s.States(n), s.States(n), s.States(n), s.State()
	l.loop.Done, l.continuing, l.total, l.sums = s.State(), s.State(), s.State(), s.States(len(s.Quantities()))
	unknowns := slices.Clone(s.Unknowns)
	for i, u := range unknowns {
		if u.ARD {
			l.precisions[i] = s.NewBuffer()
			unknowns[i].Precision = l.precisions[i].In
		}
	}
	l.compile(unknowns)
	return l
}

// Export stores what a profile needs of the fit.
func (l *NestedLaplace) Export(stage *expr.Stage, s StudentPosterior) {
	for k, b := range l.weights {
		b.Export(stage, s.weights[k])
	}
	for i, b := range l.precisions {
		if b != nil {
			b.Export(stage, s.Unknowns[i].Precision)
		}
	}
	l.freedom.Export(stage, s.freedom)
	l.chosen.Export(stage, l.choosePivots(s.Moments))
}

// ofPivot picks each lane's pivot from a formula of each unknown.
func (l *NestedLaplace) ofPivot(formula func(i int) expr.Value) expr.Value {
	value := formula(l.Pivots[0])
	for _, i := range l.Pivots[1:] {
		value = expr.If(l.held[i], formula(i), value)
	}
	return value
}

func (l *NestedLaplace) ofRule(number func(quadratureRule) float64) expr.Value {
	return l.ofPivot(func(i int) expr.Value {
		if l.Unknowns[i].OnGrid() {
			return l.Const(number(fineRule))
		}
		return l.Const(number(coarseRule))
	})
}

// stride is the step of t that ends the nodes of one side at a bound, or at the reach.
func (l *NestedLaplace) stride(unknowns []vb.Unknown, side expr.Value) expr.Value {
	room := l.ofPivot(func(i int) expr.Value {
		u, mode := unknowns[i], l.mode[i]
		prior := u.Mean.Sub(mode).Mul(side).AtLeast(0).Add(u.Precision.Inverse().Sqrt().Times(priorReach))
		return expr.If(side.Above(0), u.Hi.Sub(mode), mode.Sub(u.Lo)).Min(prior).AtLeast(0)
	})
	x := room.Div(l.sd).Min(l.ofRule(func(q quadratureRule) float64 { return q.reach })).Div(l.ofRule(func(q quadratureRule) float64 { return q.stretch }))
	return x.Add(x.Square().Plus(1).Sqrt()).Log().Div(l.ofRule(func(q quadratureRule) float64 { return q.nodes + 0.5 }))
}

// node is the posterior of the other unknowns, given the pivot.
type node struct {
	point, slope []expr.Value // their best values, and how those move with the pivot
	gain         expr.Value   // of the step that led there
	misfit       expr.Value   // in units of the expected noise
	distance     expr.Value   // from the prior
	volume       expr.Value   // the Laplace factor: the root of the covariance's determinant
	covariance   expr.Symmetric
}

// fitNode takes one Gauss-Newton step from the profile's point.
func (l *NestedLaplace) fitNode(unknowns []vb.Unknown) node {
	// An amplitude whose prior is over a hundred times wider than its posterior is left out of the
	// determinant, so it comes first. That gives it Jeffreys' prior: a flat one would favour a curve so
	// faint that any amplitude fits.
	const swamped = 100 * 100
	var order, rest []int
	for i, u := range unknowns {
		switch {
		case u.Amplitude && !u.ARD && !u.Spatial:
			order = append(order, i)
		case u.Amplitude || len(l.Pivots) > 1: // a sole pivot needs no derivative
			rest = append(rest, i)
		}
	}
	vague := len(order)
	order = append(order, rest...)
	var (
		moving             []vb.Unknown
		from, free, lo, hi []expr.Value
	)
	for _, i := range order {
		u, loose, radius := unknowns[i], l.Const(1), l.Const(math.Inf(1))
		if !u.Amplitude {
			loose = l.held[i].Not()
			radius = u.FirstRadius().Times(2).Mul(loose)
		}
		below, above := u.Box(l.point[i], radius)
		moving, from, free = append(moving, u), append(from, l.point[i]), append(free, loose)
		lo, hi = append(lo, below), append(hi, above)
	}
	weights := expr.Each(len(l.weights), func(k int) expr.Value { return l.weights[k].In })
	sums, zero := l.Linearise(moving), l.Const(0)
	q := l.Expand(moving, from, sums, weights)
	at := node{point: slices.Clone(l.point), slope: slices.Repeat([]expr.Value{zero}, len(unknowns)), gain: zero, volume: l.Const(1)}
	at.covariance = expr.NewSymmetric(len(unknowns), func(int, int) expr.Value { return zero })
	var step []expr.Value
	if len(order) > 0 {
		step, at.gain = q.SolveBoxQP(lo, hi)
		factors := q.Precision.Factor(free)
		covariance := factors.Inverse()
		slope := factors.Solve(q.Precision.Apply(expr.Each(len(free), func(j int) expr.Value { return free[j].Plus(-1) })))
		for j, i := range order {
			at.point[i], at.slope[i] = moving[j].Moved(from[j], step[j]), slope[j]
			for k, other := range order[:j+1] {
				at.covariance[max(i, other)][min(i, other)] = covariance[j][k]
			}
			pivot := factors.Pivots[j]
			if j < vague {
				pivot = pivot.Min(moving[j].Precision.Times(swamped))
			}
			at.volume = at.volume.Mul(expr.If(free[j], pivot, l.Const(1)))
		}
	}
	at.misfit = l.Dot(weights, sums.After(step))
	at.distance, at.volume = l.Distance(unknowns, at.point), at.volume.Sqrt().Inverse()
	return at
}
