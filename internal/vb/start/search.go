package start

import (
	"slices"

	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/vb"
)

// samePeak is the difference in nats below which two starts have found the same optimum.
const samePeak = 1e-3

// Search takes the voxels of one batch through their starts.
type Search struct {
	*vb.Batch
	starts *Starts

	trial, point, best, positions, scores []*lanes.Vec
	iterations, done, logPosterior        *lanes.Vec
	bestScore, current, bar               *lanes.Vec
	restarts                              []restartLanes
}

// restartLanes are the variables of a restart in one batch.
type restartLanes struct {
	worth, allowed, tries, lead *lanes.Vec
	point                       []*lanes.Vec
}

// NewSearch binds the starts to a batch.
func (s *Starts) NewSearch(b *vb.Batch) *Search {
	search := &Search{
		Batch: b, starts: s, trial: b.Vecs(s.Trial), point: b.Vecs(s.Point), best: b.Vecs(s.best), positions: b.Vecs(s.positions), scores: b.Vecs(s.scores),
		iterations: b.Vec(s.Iterations), done: b.Vec(s.Done), logPosterior: b.Vec(s.logPosterior),
		bestScore: b.Vec(s.bestScore), current: b.Vec(s.current), bar: b.Vec(s.bar),
	}
	for _, r := range s.restarts {
		search.restarts = append(search.restarts, restartLanes{b.Vec(r.worth), b.Vec(r.allowed), b.Vec(r.tries), b.Vec(r.lead), b.Vecs(r.point)})
	}
	return search
}

func (s *Search) lanesOf(r *restart) restartLanes {
	return s.restarts[slices.Index(s.starts.restarts, r)]
}

// Begin sets the first start of each loaded voxel, and those restarts that need no fit.
func (s *Search) Begin() {
	*s.iterations, *s.done = lanes.Vec{}, lanes.Vec{}
	for _, r := range s.restarts {
		*r.worth, *r.tries = lanes.Vec{}, lanes.Vec{}
	}
	s.Run(s.starts.adopt)
	if cold, _ := s.Count(s.Vec(s.starts.cold)); cold == 0 {
		return
	}
	if len(s.positions) > 0 {
		s.searchGrids()
	}
	s.Run(s.starts.probe)
	for _, g := range s.starts.guesses {
		s.Run(g.program)
	}
	s.Run(s.starts.adopt)
}

// Judge reports whether the fit that has just ended in a lane is its voxel's best. It is told whether
// that fit has an estimate, and whether an earlier one had.
func (s *Search) Judge(lane int, score float64, estimated, earlier bool) (best bool) {
	best = estimated && (!earlier || score > s.bar[lane])
	if earlier && !best {
		return false
	}
	for k, r := range s.restarts {
		r.allowed[lane] = r.worth[lane]
		if best && s.starts.restarts[k].local && k != int(s.current[lane]) {
			r.tries[lane] = 0
		}
	}
	if best {
		s.bestScore[lane] = score
		for i, x := range s.point {
			s.best[i][lane] = x[lane]
		}
	}
	return best
}

// Restart gives each lane that has been judged its next start, or frees it if there is none.
func (s *Search) Restart() {
	proposed := false
	for lane, active := range s.Active {
		if !active || s.done[lane] == 0 {
			continue
		}
		k := 0
		for k < len(s.restarts) && !(s.restarts[k].tries[lane] < s.restarts[k].allowed[lane]) {
			k++
		}
		if s.Active[lane] = k < len(s.restarts); !s.Active[lane] {
			continue
		}
		if !proposed {
			s.Run(s.starts.propose)
			proposed = true
		}
		r := &s.restarts[k]
		s.current[lane], s.bar[lane] = float64(k), s.bestScore[lane]+(samePeak+r.lead[lane])
		r.tries[lane]++
		for i, trial := range s.trial {
			trial[lane] = r.point[i][lane]
		}
		s.iterations[lane], s.done[lane] = 0, 0
	}
}
