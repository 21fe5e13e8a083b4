package start

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/vb"
)

// A distant mode must beat the one nearest the prior by clearlyBetter nats. Distant is more than
// nearby prior SDs away.
const (
	clearlyBetter = 1
	nearby        = 0.3
)

// grids is the search over the unknowns that have a grid.
//
// The first grid is searched for peaks, and may give a voxel a restart in another mode of the
// posterior. With further grids that search is made twice: with those at their best points, and with
// the model at its plainest. The plain start is fitted first, and the others must be clearly better.
type grids struct {
	points    []int        // of each grid
	positions []expr.Value // along each, from 0 to 1; NaN is the prior mean

	scores        []expr.Value  // at each point of the first grid
	surrogate     *expr.Program // sets those roughly; it may be nil
	choose        *expr.Program // sets first and second from them
	first, second expr.Value    // positions of peaks; second is negative where there is only one

	secondPeak *restart
	fullModel  *restart // the first peak with the further grids at their best; nil without those
}

// addGrid gives an unknown's value at its position.
func (s *Starts) addGrid(u vb.Unknown, priorMean expr.Value) expr.Value {
	position := s.State()
	at := u.GridAt(position)
	switch len(s.points) {
	case 0:
		s.scores, s.first, s.second, s.secondPeak = s.States(u.Points()), s.State(), s.State(), s.newPreset()
		s.choose = s.Compile(s.chooseStage(u))
		if stage := s.surrogateStage(u); !stage.Empty() {
			s.surrogate = s.Compile(stage)
		}
	case 1:
		s.fullModel = s.newPreset()
	}
	s.points, s.positions = append(s.points, u.Points()), append(s.positions, position)
	return expr.If(position.Finite(), at.Clamp(u.Lo, u.Hi), priorMean)
}

// searchGrids leaves the grids at the first start, and sets their restarts.
func (s *Search) searchGrids() {
	g, searched := s.starts, s.Vec(s.starts.searched)
	first, second, other := s.Vec(g.first), s.Vec(g.second), s.lanesOf(g.secondPeak)
	var priorMean lanes.Vec
	priorMean.Fill(math.NaN())
	s.searchFurtherGrids(&priorMean)
	s.findPeaks()
	for lane, position := range second {
		if position >= 0 {
			other.worth[lane] = searched[lane]
		}
	}
	if wanted, _ := s.Count(other.worth); wanted > 0 {
		*s.positions[0] = *second
		s.keep(other)
	}
	s.searchFurtherGrids(first)
	if g.fullModel == nil {
		return
	}

	// That becomes a restart, and the first grid is searched without the further ones and the components that
	// may be absent. Else such a component could take the place of the main one, as a late artery can that of tissue.
	full := s.lanesOf(g.fullModel)
	s.keep(full)
	*full.worth = *searched
	for _, position := range s.positions {
		*position = priorMean
	}
	s.Vec(g.bare).Fill(1)
	s.findPeaks()
	s.Vec(g.bare).Fill(0)
	full.lead.Fill(clearlyBetter)
	other.lead.Fill(clearlyBetter)
	s.searchFurtherGrids(first)
}

func (s *Search) findPeaks() {
	if s.starts.surrogate != nil {
		s.scoreBySurrogate()
	} else {
		for k, saved := range s.scores {
			s.try(0, k)
			*saved = *s.logPosterior
		}
	}
	s.Run(s.starts.choose)
}

// keep makes the grids' positions the point of a restart.
func (s *Search) keep(r restartLanes) {
	s.Run(s.starts.probe)
	for i, trial := range s.trial {
		*r.point[i] = *trial
	}
}

// try probes one point of one grid.
func (s *Search) try(grid, point int) {
	s.positions[grid].Fill(float64(point) / float64(s.starts.points[grid]-1))
	s.Run(s.starts.probe)
}

// searchFurtherGrids puts the first grid at a peak. Each other goes to the best of its points, if that is
// clearly better than its prior mean.
func (s *Search) searchFurtherGrids(peak *lanes.Vec) {
	for _, position := range s.positions {
		position.Fill(math.NaN())
	}
	*s.positions[0] = *peak
	penalty := s.Vec(s.starts.penalty)
	for grid := 1; grid < len(s.positions); grid++ {
		s.Run(s.starts.probe)
		best, bar := *s.positions[grid], *s.logPosterior
		for lane := range bar {
			bar[lane] += clearlyBetter - penalty[lane]
		}
		for k := range s.starts.points[grid] {
			s.try(grid, k)
			for lane, score := range s.logPosterior {
				if score -= penalty[lane]; score > bar[lane] {
					best[lane], bar[lane] = s.positions[grid][lane], score
				}
			}
		}
		*s.positions[grid] = best
	}
}

// chooseStage picks two peaks of the grid: the one nearest the prior among those that might be
// kept, and the best of the others if that might prove better by its margin.
func (s *Starts) chooseStage(u vb.Unknown) expr.Stage {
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
		distance := u.Mean.Sub(u.GridAt(position)).Abs()
		take := best.Plus(-clearlyBetter).Less(summit[k]).And(distance.Less(nearest))
		first, firstScore = expr.If(take, position, first), expr.If(take, score, firstScore)
		firstValue, nearest = expr.If(take, u.GridAt(position), firstValue), expr.If(take, distance, nearest)
	}
	// Peaks on the two sides of a kink are one mode with a dent, and the higher one simply wins.
	near := u.BasePrecision.Inverse().Sqrt().Times(nearby)
	second, margin, lead := g.Const(-1), g.Const(0), g.Const(0)
	for k := range s.scores {
		position := g.Const(float64(k) / float64(last))
		apart := u.GridAt(position).Sub(firstValue).Abs()
		handicap := near.Less(apart).Times(clearlyBetter)
		excess := summit[k].Sub(firstScore).Sub(handicap)
		take := lead.Less(excess).And(apart.Above(0))
		second, margin, lead = expr.If(take, position, second), expr.If(take, handicap, margin), expr.If(take, excess, lead)
	}
	var stage expr.Stage
	stage.Set(s.first, first)
	stage.Set(s.second, second)
	stage.Set(s.secondPeak.lead, margin)
	return stage
}
