package vb

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
)

// clearlyBetter is the margin, in nats, by which a distant mode must beat the one nearest the prior.
const clearlyBetter = 1

// start finds where each voxel's fit begins. With a scanned parameter a voxel may get a rival start
// too, in another mode of the posterior.
type start struct {
	position expr.Value   // along the scan, from 0 to 1
	score    expr.Value   // the log posterior there
	scores   []expr.Value // at each point of the scan
	probe    *expr.Program

	first, second expr.Value // positions; second is negative where there is no rival
	choose        *expr.Program

	rival []expr.Value // the second start
}

func (e *Engine) newStart() start {
	s := start{position: e.State(), score: e.State(), rival: e.States(len(e.unknowns))}
	trial := e.state.trial
	scanned := slices.IndexFunc(e.unknowns, func(u unknown) bool { return u.Scan.Points > 1 })

	var place, guess expr.Stage
	for i, u := range e.unknowns {
		fallback := u.mean.Clamp(u.lower, u.upper)
		if i == scanned {
			from, to := u.scanRange()
			place.Set(trial[i], from.Add(s.position.Mul(to.Sub(from))).Clamp(u.lower, u.upper))
			continue
		}
		place.Set(trial[i], fallback)
		if u.Guess.Exists() {
			lower, upper := u.Bounds()
			fitted := u.Transform.ToFitted(u.Guess.Clamp(lower, upper))
			guess.Set(trial[i], expr.If(u.Guess.Finite().And(fitted.Finite()), fitted.Clamp(u.lower, u.upper), fallback))
		}
	}
	stages := []expr.Stage{place, e.toPhysical(trial)}
	if !guess.Empty() {
		stages = append(stages, guess, e.toPhysical(trial))
	}
	solve, score := e.solveAmplitudes()
	if scanned >= 0 {
		solve.Set(s.score, expr.If(score.Finite(), score, e.Const(-math.MaxFloat32)))
		s.scores, s.first, s.second = e.States(e.unknowns[scanned].Scan.Points), e.State(), e.State()
		s.choose = e.Compile(s.chooseStage(e.unknowns[scanned]))
	}
	s.probe = e.Compile(append(stages, solve)...)
	return s
}

func (u unknown) scanRange() (from, to expr.Value) {
	return u.Transform.ToFitted(u.Scan.From), u.Transform.ToFitted(u.Scan.To)
}

// solveAmplitudes moves the amplitudes without a guess to their best values given the rest of the
// trial point, and gives the log posterior there.
func (e *Engine) solveAmplitudes() (expr.Stage, expr.Value) {
	var (
		stage        expr.Stage
		amplitudes   []unknown
		at           []int
		from, lo, hi []expr.Value
	)
	point := slices.Clone(e.state.trial)
	for i, u := range e.unknowns {
		if u.amplitude && !u.Guess.Exists() {
			below, above := u.box(point[i], e.Const(math.Inf(1)))
			amplitudes, at, from = append(amplitudes, u), append(at, i), append(from, point[i])
			lo, hi = append(lo, below), append(hi, above)
		}
	}
	sums := e.linearise(amplitudes)
	misfits := sums.misfits()
	if len(amplitudes) == 0 {
		return stage, e.logPosterior(point, misfits)
	}
	// The first pass takes the whole signal for noise, and so gives the prior too much weight.
	for range 2 {
		weights, _ := e.noise.infer(misfits, e.noise.firstShares(len(e.unknowns)))
		step, _ := e.expand(amplitudes, from, sums, weights).climb(lo, hi)
		for j, u := range amplitudes {
			point[at[j]] = u.moved(from[j], step[j])
		}
		back := append(expr.Each(len(step), func(j int) expr.Value { return step[j].Neg() }), e.Const(1))
		misfits = expr.Each(len(sums), func(k int) expr.Value { return e.Dot(back, sums[k].Apply(back)) })
	}
	stage.SetAll(e.state.trial, point)
	return stage, e.logPosterior(point, misfits)
}

// chooseStage picks two peaks of the scan: the one nearest the prior among those that might be
// kept, and the best of the others if that might prove clearly better.
func (s start) chooseStage(u unknown) expr.Stage {
	g, last := u.Graph(), len(s.scores)-1
	never := g.Const(math.Inf(-1))
	best := never
	// A peak's hope is the most that the posterior can plausibly reach between its neighbours.
	hope := expr.Each(last+1, func(k int) expr.Value {
		score, left, right := s.scores[k], s.scores[max(k-1, 1-k)], s.scores[min(k+1, 2*last-k-1)]
		best = best.Max(score)
		peak := score.Less(right).Not()
		if k > 0 {
			peak = peak.And(left.Less(score))
		}
		return expr.If(peak, score.Add(score.Sub(left.Min(right)).Times(0.5)), never)
	})

	from, to := u.scanRange()
	prior := u.mean.Sub(from).Div(to.Sub(from))
	first, firstScore, nearest := g.Const(0), never, g.Const(math.Inf(1))
	for k, score := range s.scores {
		position := g.Const(float64(k) / float64(last))
		distance := prior.Sub(position).Abs()
		take := best.Plus(-clearlyBetter).Less(hope[k]).And(distance.Less(nearest))
		first, firstScore = expr.If(take, position, first), expr.If(take, score, firstScore)
		nearest = expr.If(take, distance, nearest)
	}
	second, bar := g.Const(-1), firstScore.Plus(clearlyBetter)
	for k := range s.scores {
		position := g.Const(float64(k) / float64(last))
		take := bar.Less(hope[k]).And(first.Sub(position).Abs().Above(0))
		second, bar = expr.If(take, position, second), expr.If(take, hope[k], bar)
	}
	var stage expr.Stage
	stage.Set(s.first, first)
	stage.Set(s.second, second)
	return stage
}

// begin sets the trial point of every lane in a batch, and the rival of those that have one.
func (s *start) begin(b *batch) {
	if s.choose != nil {
		position, score := b.Vec(s.position), b.Vec(s.score)
		for k, saved := range b.scores {
			position.Fill(float64(k) / float64(len(b.scores)-1))
			b.Run(s.probe)
			*saved = *score
		}
		b.Run(s.choose)
		rivals := false
		for lane, second := range b.Vec(s.second) {
			b.jobs[lane].hasRival = b.jobs[lane].active && second >= 0
			rivals = rivals || b.jobs[lane].hasRival
		}
		if rivals {
			*position = *b.Vec(s.second)
			b.Run(s.probe)
			for i, trial := range b.trial {
				*b.rival[i] = *trial
			}
		}
		*position = *b.Vec(s.first)
	}
	b.Run(s.probe)
	*b.iterations, *b.done = lanes.Vec{}, lanes.Vec{}
}
