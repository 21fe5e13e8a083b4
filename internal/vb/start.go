package vb

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
)

// A distant mode must beat the one nearest the prior by clearlyBetter nats. Distant is more than
// nearby prior SDs away.
const (
	clearlyBetter = 1
	nearby        = 0.3
)

// start finds where each voxel's fit begins.
//
// The first scanned unknown is searched for peaks, and may give a voxel a rival start in another
// mode of the posterior. Before that search, and again from the first peak, any further scanned unknowns
// go to their best points in turn.
type start struct {
	points    []int        // of each scan
	positions []expr.Value // along each scan, from 0 to 1; NaN is the prior mean, and below 0 the polished point
	score     expr.Value   // the log posterior there
	probe     *expr.Program

	scores        []expr.Value // at each point of the first scan
	first, second expr.Value   // positions along it; second is negative where there is no rival
	margin        expr.Value   // by which the rival must win
	choose        *expr.Program
	rival         []expr.Value

	step, hold *expr.Program // of polish; nil unless there are further scans

	guessAgain *expr.Program // after probe, if the model has rival guesses

	cold, searched expr.Value // conditions: some unknown has no given start; the first scanned one has none
	adopt          *expr.Program
}

func (e *Engine) newStart() start {
	s := start{score: e.State(), rival: e.States(len(e.unknowns))}
	trial := e.state.trial
	var place, guess, rival, adopt, hold expr.Stage
	cold, searched := e.Const(0), e.Const(0)
	for i, u := range e.unknowns {
		value := u.mean.Clamp(u.lower, u.upper)
		missing := u.start.Finite().Not()
		if u.scanned() {
			position := e.State()
			at := u.scanAt(position)
			if s.points == nil {
				searched = missing
				s.scores, s.first, s.second, s.margin = e.States(u.Scan.Points), e.State(), e.State(), e.State()
				s.choose = e.Compile(s.chooseStage(u))
			} else {
				polished := e.State()
				hold.Set(polished, expr.If(position.Finite().And(e.state.point[i].Finite()), e.state.point[i], value))
				hold.Set(position, e.Const(-1))
				at = expr.If(position.Below(0), polished, at)
			}
			s.points, s.positions = append(s.points, u.Scan.Points), append(s.positions, position)
			value = expr.If(position.Finite(), at.Clamp(u.lower, u.upper), value)
		} else if u.Guess.Exists() {
			guess.Set(trial[i], u.guessed(u.Guess, value))
			if u.Rival.Exists() {
				rival.Set(trial[i], u.guessed(u.Rival, value))
			}
		} else if u.amplitude {
			value = u.origin()
		}
		place.Set(trial[i], value)
		if u.ARD {
			place.Set(u.precision, u.loosest)
		}
		adopt.Set(trial[i], expr.If(missing, trial[i], u.start.Clamp(u.lower, u.upper)))
		cold = cold.Or(missing)
	}
	stages := []expr.Stage{place, e.toPhysical(trial)}
	if !guess.Empty() {
		stages = append(stages, guess, e.toPhysical(trial))
	}
	solve, score := e.solveAmplitudes()
	if s.points != nil {
		solve.Set(s.score, expr.If(score.Finite(), score, e.Const(-math.MaxFloat32)))
	}
	s.probe = e.Compile(append(stages, solve)...)
	if !rival.Empty() {
		s.guessAgain = e.Compile(rival)
	}
	if !hold.Empty() {
		s.step, s.hold = e.step, e.Compile(hold)
	}
	s.cold, s.searched = adopt.Keep(cold), adopt.Keep(searched)
	s.adopt = e.Compile(adopt)
	return s
}

// origin is where an amplitude is solved for from. The misfit at its best value is a difference from
// the misfit there, and at the prior mean a scan can make the signal so large that only rounding is left.
func (u unknown) origin() expr.Value { return u.Graph().Const(0).Clamp(u.lower, u.upper) }

// guessed takes a guess to the fitted scale and within the bounds, if it is a number.
func (u unknown) guessed(guess, otherwise expr.Value) expr.Value {
	fitted := u.Transform.ToFitted(guess.Clamp(u.Bounds()))
	return expr.If(guess.Finite().And(fitted.Finite()), fitted.Clamp(u.lower, u.upper), otherwise)
}

// solveAmplitudes moves the amplitudes without a guess to their best values given the rest of the
// trial point, and gives the log posterior there.
func (e *Engine) solveAmplitudes() (expr.Stage, expr.Value) {
	var (
		stage        expr.Stage
		amplitudes   []unknown
		at           []int
		from, lo, hi []expr.Value
		zero         []expr.Value
		step         []expr.Value // at first, to the prior mean
	)
	point := slices.Clone(e.state.trial)
	for i, u := range e.unknowns {
		if u.amplitude && !u.Guess.Exists() {
			point[i] = u.origin()
			below, above := u.box(point[i], e.Const(math.Inf(1)))
			amplitudes, at, from = append(amplitudes, u), append(at, i), append(from, point[i])
			lo, hi = append(lo, below), append(hi, above)
			step = append(step, u.mean.Clamp(u.lower, u.upper).Sub(u.origin()))
			if u.origin().Is(0) {
				zero = append(zero, u.Value)
			}
		}
	}
	sums := e.linearise(amplitudes, zero...)
	if len(amplitudes) == 0 {
		return stage, e.logPosterior(point, sums.misfits())
	}
	misfits := func() []expr.Value {
		back := append(scaled(step, -1), e.Const(1))
		return expr.Each(len(sums), func(k int) expr.Value { return e.Dot(back, sums[k].Apply(back)) })
	}
	// The first pass takes the whole signal for noise, and so gives the prior too much weight.
	passes := 1
	if len(sums) > 1 || slices.ContainsFunc(amplitudes, func(u unknown) bool { return !u.Prior.Vague || u.Spatial }) {
		passes = 2
	}
	for range passes {
		weights, _ := e.noise.infer(misfits(), e.noise.firstShares(len(e.unknowns)))
		step, _ = e.expand(amplitudes, from, sums, weights).climb(lo, hi)
	}
	for j, u := range amplitudes {
		point[at[j]] = u.moved(from[j], step[j])
	}
	stage.SetAll(e.state.trial, point)
	return stage, e.logPosterior(point, misfits())
}

// begin sets the trial point of every lane in a batch, and the rival of those that have one.
func (s *start) begin(b *batch) {
	*b.iterations, *b.done = lanes.Vec{}, lanes.Vec{}
	b.Run(s.adopt)
	if cold := b.Vec(s.cold); !b.any(func(lane int) bool { return cold[lane] != 0 }) {
		return
	}
	if s.choose != nil {
		var nowhere lanes.Vec
		nowhere.Fill(math.NaN())
		s.finishScans(b, &nowhere, 0)
		s.polish(b)
		for k, saved := range b.scores {
			*saved = *s.try(b, 0, k)
		}
		b.Run(s.choose)
		second, searched, margin := b.Vec(s.second), b.Vec(s.searched), b.Vec(s.margin)
		for lane := range b.tasks {
			b.tasks[lane].hasRival, b.tasks[lane].margin = second[lane] >= 0 && searched[lane] != 0, margin[lane]
		}
		if b.any(func(lane int) bool { return b.tasks[lane].hasRival }) {
			*b.positions[0] = *second
			b.Run(s.probe)
			for i, trial := range b.trial {
				*b.rival[i] = *trial
			}
		}
		s.finishScans(b, b.Vec(s.first), polishedPoint)
	}
	b.Run(s.probe)
	if s.guessAgain != nil {
		s.addRivalGuesses(b)
		b.Run(s.probe)
	}
	b.Run(s.adopt)
}

func (s *start) addRivalGuesses(b *batch) {
	b.Run(s.guessAgain)
	for lane, cold := range b.Vec(s.cold) {
		if j := &b.tasks[lane]; !j.hasRival && cold != 0 {
			j.hasRival, j.margin = true, 0
			for i, trial := range b.trial {
				b.rival[i][lane] = trial[lane]
			}
		}
	}
}
