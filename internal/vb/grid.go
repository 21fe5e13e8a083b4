package vb

import (
	"cmp"
	"math"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
)

func (u unknown) onGrid() bool { return u.Start.Grid.Over != models.NoGrid && !u.amplitude }

// usualPoints puts starts a tenth of an SD apart near a prior's mean, or a fifth apart in a logarithm
// that spans four decades. Modes that are closer than that are left to pastKink.
const usualPoints = 49

func (u unknown) points() int { return cmp.Or(u.Start.Grid.Points, usualPoints) }

// A prior is often far wider than the values that matter, so a grid over it crowds about its mean. It
// reaches gridReach prior SDs to each side.
const gridReach, crowding = 2.5, 4

// gridAt is the value, on the fitted scale, at a position from 0 to 1 along the unknown's grid.
func (u unknown) gridAt(position expr.Value) expr.Value {
	if u.Start.Grid.Over == models.OverBounds {
		return u.lower.Add(position.Mul(u.upper.Sub(u.lower)))
	}
	grown := position.Times(2 * crowding).Plus(-crowding).Exp()
	sd := u.loosest.Inverse().Sqrt()
	return u.mean.Add(sd.Mul(grown.Sub(grown.Inverse())).Times(gridReach / (2 * math.Sinh(crowding))))
}

// gridStep is the distance between the points of the grid, near a value on the fitted scale.
func (u unknown) gridStep(at expr.Value) expr.Value {
	step := 1 / float64(u.points()-1)
	if u.Start.Grid.Over == models.OverBounds {
		return u.upper.Sub(u.lower).Times(step)
	}
	crowded := u.loosest.Inverse().Times(math.Pow(gridReach/math.Sinh(crowding), 2))
	return at.Sub(u.mean).Square().Add(crowded).Sqrt().Times(2 * crowding * step)
}

// firstRadius is how far an unknown may move in its first step: one step of its grid, a factor of
// e, or a prior SD.
func (u unknown) firstRadius() expr.Value {
	switch g := u.Graph(); {
	case u.onGrid():
		return u.gridAt(g.Const(0.75)).Sub(u.gridAt(g.Const(0.75 - 1/float64(u.points()-1))))
	case u.Transform != models.Identity:
		return g.Const(1)
	default:
		return u.loosest.Inverse().Sqrt()
	}
}

// try scores one point of one grid.
func (s *start) try(b *batch, grid, point int) *lanes.Vec {
	b.positions[grid].Fill(float64(point) / float64(s.points[grid]-1))
	b.Run(s.probe)
	return b.probed
}

// finishGrids puts the first grid at a peak. Each other goes to the best of its points from firstPoint
// on, if that is clearly better than its prior mean.
func (s *start) finishGrids(b *batch, peak *lanes.Vec) {
	for _, position := range b.positions {
		position.Fill(math.NaN())
	}
	*b.positions[0] = *peak
	for grid := 1; grid < len(s.points); grid++ {
		b.Run(s.probe)
		best, bar := *b.positions[grid], *b.probed
		for lane := range bar {
			bar[lane] += clearlyBetter - 1e9*b.implausible[lane]
		}
		for k := range s.points[grid] {
			for lane, score := range s.try(b, grid, k) {
				if score -= 1e9 * b.implausible[lane]; score > bar[lane] {
					best[lane], bar[lane] = b.positions[grid][lane], score
				}
			}
		}
		*b.positions[grid] = best
	}
}

// chooseStage picks two peaks of the grid: the one nearest the prior among those that might be
// kept, and the best of the others if that might prove better by its margin.
func (s start) chooseStage(u unknown) expr.Stage {
	g, last := u.Graph(), len(s.scores)-1
	never := g.Const(math.Inf(-1))
	best := never
	// A peak's summit is the most that the posterior can plausibly reach between its neighbours.
	summit := expr.Each(last+1, func(k int) expr.Value {
		score, left, right := s.scores[k], s.scores[max(k-1, 1-k)], s.scores[min(k+1, 2*last-k-1)]
		best = best.Max(score)
		peak := score.Less(right).Not()
		if k > 0 {
			peak = peak.And(left.Less(score))
		}
		return expr.If(peak, score.Add(score.Sub(left.Min(right)).Times(0.5)), never)
	})

	first, firstValue, firstScore, nearest := g.Const(0), g.Const(0), never, g.Const(math.Inf(1))
	for k, score := range s.scores {
		position := g.Const(float64(k) / float64(last))
		distance := u.mean.Sub(u.gridAt(position)).Abs()
		take := best.Plus(-clearlyBetter).Less(summit[k]).And(distance.Less(nearest))
		first, firstScore = expr.If(take, position, first), expr.If(take, score, firstScore)
		firstValue, nearest = expr.If(take, u.gridAt(position), firstValue), expr.If(take, distance, nearest)
	}
	// Peaks on the two sides of a kink are one mode with a dent, and the higher one simply wins.
	near := u.loosest.Inverse().Sqrt().Times(nearby)
	second, margin, lead := g.Const(-1), g.Const(0), g.Const(0)
	for k := range s.scores {
		position := g.Const(float64(k) / float64(last))
		apart := u.gridAt(position).Sub(firstValue).Abs()
		handicap := near.Less(apart).Times(clearlyBetter)
		excess := summit[k].Sub(firstScore).Sub(handicap)
		take := lead.Less(excess).And(apart.Above(0))
		second, margin, lead = expr.If(take, position, second), expr.If(take, handicap, margin), expr.If(take, excess, lead)
	}
	var stage expr.Stage
	stage.Set(s.first, first)
	stage.Set(s.second, second)
	stage.Set(s.other.lead, margin)
	return stage
}
