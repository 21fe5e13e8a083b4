package gp

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// newton maximises a small quadratic above lower bounds, and gives the standard errors that its curvature leaves.
type newton struct {
	least []float64 // the lowest step of each unknown
	held  []bool    // it does not move

	system             posterior
	unit, step, target []float64 // unit scales the curvature to a diagonal of 1; it is 0 for what is left out
}

func newNewton(count int) newton {
	dense := make([]column, count)
	l := newLayout(nil, dense)
	vector := func(n int) []float64 { return make([]float64, n) }
	return newton{
		least: vector(count), held: make([]bool, count), unit: vector(count), step: vector(count), target: vector(count),
		system: posterior{layout: l, gram: vector(l.entries), factors: vector(l.entries), covariance: vector(l.entries), sums: vector(count), mean: vector(count)},
	}
}

// factorise solves for the unknowns that are free, with a slope that is already in the system.
func (n *newton) factorise(curvature [][]float64) {
	const ridge = 1e-8 // for components that the data cannot tell apart
	for k := range n.unit {
		if n.unit[k] = 0; !n.held[k] && curvature[k][k] > 0 {
			n.unit[k] = 1 / math.Sqrt(curvature[k][k])
		}
	}
	for k, unit := range n.unit {
		row := n.system.columns[k].row(n.system.gram)
		for t := range row {
			row[t] = unit * n.unit[k+t] * curvature[k][k+t]
		}
		n.system.sums[k] *= unit
	}
	n.system.solve(1, &precisions{ridge})
}

// solveBoxQP goes towards the top until it meets a bound, holds that unknown, and goes on with the rest.
func (n *newton) solveBoxQP(curvature [][]float64, slope []float64) (step []float64) {
	clear(n.step)
	for {
		for k := range slope {
			n.system.sums[k] = slope[k] - floats.Dot(curvature[k], n.step)
		}
		n.factorise(curvature)
		floats.MulTo(n.target, n.unit, n.system.mean)
		share, met := 1.0, -1
		for k, further := range n.target {
			if room := n.least[k] - n.step[k]; further < 0 && share*further < room {
				share, met = room/further, k
			}
		}
		floats.AddScaled(n.step, share, n.target)
		if met < 0 {
			return n.step
		}
		n.step[met], n.held[met] = n.least[met], true
	}
}

// setCovariance inverts the curvature. An unknown on its bound is in doubt like any other.
func (n *newton) setCovariance(curvature [][]float64) {
	clear(n.held)
	clear(n.system.sums)
	n.factorise(curvature)
	n.system.invert(len(n.unit))
}

// standardError is the standard error of an unknown, and 0 for one that has no curvature.
func (n *newton) standardError(k int) float64 {
	return n.unit[k] * math.Sqrt(n.system.covariance[n.system.columns[k].at])
}

// varianceAlong is that of a sum of the unknowns.
func (n *newton) varianceAlong(weights []float64) (sum float64) {
	for k := range weights {
		for t, covariance := range n.system.columns[k].row(n.system.covariance) {
			sum += float64(min(t, 1)+1) * covariance * weights[k] * n.unit[k] * weights[k+t] * n.unit[k+t]
		}
	}
	return sum
}
