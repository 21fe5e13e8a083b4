package start

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/vb"
)

// shortlist is how many points of a grid with a surrogate are tried: a peak with its two sides, and one rival.
const shortlist = 4

// surrogateStage gives a rough log posterior at each point of the grid. It is empty if the model has none.
func (s *Starts) surrogateStage(u vb.Unknown) (stage expr.Stage) {
	g := u.Graph()
	if u.Start.Surrogate == nil || len(s.scores) <= shortlist {
		return stage
	}
	points := expr.Each(len(s.scores), func(k int) expr.Value { return u.GridAt(g.Const(float64(k) / float64(len(s.scores)-1))) })
	var values []float64
	for _, at := range points {
		value, known := u.Transform.ToPhysical(at).Constant()
		if values = append(values, value); !known {
			return stage
		}
	}
	const faintest = 0x1p-1000 // rounding can leave a sum of squares at 0 or under
	measurements := float64(len(s.Counted()))
	for k, squares := range u.Start.Surrogate(values) {
		misfit := squares.AtLeast(faintest).Log().Times(measurements)
		stage.Set(s.scores[k], misfit.Add(points[k].Sub(u.Mean).Square().Mul(u.BasePrecision)).Times(-0.5).AtLeast(-math.MaxFloat32))
	}
	return stage
}

// scoreBySurrogate tries each lane's most promising points. The others keep their rough scores, placed below those.
func (s *Search) scoreBySurrogate() {
	s.Run(s.starts.surrogate)
	var points [shortlist][lanes.Width]int
	var exact [shortlist]lanes.Vec
	var roughBest lanes.Vec
	for round := range shortlist {
		var best lanes.Vec
		best.Fill(math.Inf(-1))
		for k, scores := range s.scores {
			for lane, score := range scores {
				if score > best[lane] {
					best[lane], points[round][lane] = score, k
				}
			}
		}
		if round == 0 {
			roughBest = best
		}
		for lane, k := range points[round] {
			s.scores[k][lane], s.positions[0][lane] = math.Inf(-1), float64(k)/float64(len(s.scores)-1)
		}
		s.Run(s.starts.probe)
		exact[round] = *s.logPosterior
	}
	for lane := range lanes.Width {
		worst := math.Inf(1)
		for round := range shortlist {
			worst = min(worst, exact[round][lane])
		}
		for _, scores := range s.scores {
			scores[lane] += worst - roughBest[lane]
		}
		for round := range shortlist {
			s.scores[points[round][lane]][lane] = exact[round][lane]
		}
	}
}
