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
// The first grid is searched for peaks, and may give a voxel a second start in another mode of the
// posterior. With further grids that search is made twice: with those at their best points, and with
// the model at its plainest. The plain start is fitted first, and the others must be clearly better.
type start struct {
	points      []int        // of each grid
	positions   []expr.Value // along each grid, from 0 to 1; NaN is the prior mean, and below 0 the polished point
	score       expr.Value   // the log posterior there
	implausible expr.Value   // the model's condition there
	probe       *expr.Program

	scores        []expr.Value  // at each point of the first grid
	first, second expr.Value    // positions along it; second is negative where there is only one
	screen        *expr.Program // sets those roughly; it may be nil
	choose        *expr.Program
	other         restart // from the second peak

	bare        expr.Value // the condition that the probe leaves out what ARD could switch off
	alternative restart    // from a second guess, or else the first peak with the further grids at their best

	step, hold *expr.Program // of polish; nil unless there are further grids

	guessAgain *expr.Program // after probe, if the model has second guesses
	offered    expr.Value    // the condition that it has one for this voxel

	cold, searched expr.Value // conditions: some unknown has no given start; one with a grid has none
	adopt          *expr.Program
}

func (e *Engine) newStart() start {
	s := start{score: e.State(), bare: e.State(), other: e.prepared(), alternative: e.prepared()}
	trial := e.state.trial
	var place, guess, again, adopt expr.Stage
	cold, searched, offered := e.Const(0), e.Const(0), e.Const(0)
	for i, u := range e.unknowns {
		value := u.mean.Clamp(u.lower, u.upper)
		missing := u.start.Finite().Not()
		if u.onGrid() {
			searched = searched.Or(missing)
			position := e.State()
			at := u.gridAt(position)
			if s.points == nil {
				s.scores, s.first, s.second = e.States(u.points()), e.State(), e.State()
				s.choose = e.Compile(s.chooseStage(u))
				if stage := s.screenStage(u, len(e.Counted())); !stage.Empty() {
					s.screen = e.Compile(stage)
				}
			}
			s.points, s.positions = append(s.points, u.points()), append(s.positions, position)
			value = expr.If(position.Finite(), at.Clamp(u.lower, u.upper), value)
		} else if guesses := u.Start.Guesses; guesses != nil {
			guess.Set(trial[i], u.guessed(guesses[0], value))
			if len(guesses) > 1 {
				again.Set(trial[i], u.guessed(guesses[1], value))
				offered = offered.Or(guesses[1].Finite())
			}
		} else if u.amplitude {
			value = u.origin()
		}
		place.Set(trial[i], value)
		if u.ARD {
			const off = 1e20
			place.Set(u.precision, u.loosest.Mul(s.bare.Times(off).Plus(1)))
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
	var judge expr.Stage
	s.implausible = judge.Keep(e.Implausible)
	s.probe = e.Compile(append(stages, solve, e.toPhysical(trial), judge)...)
	if !again.Empty() {
		s.offered = again.Keep(offered.And(cold))
		s.guessAgain = e.Compile(again)
	}
	s.cold, s.searched = adopt.Keep(cold), adopt.Keep(searched)
	s.adopt = e.Compile(adopt)
	return s
}

// origin is where an amplitude is solved for from. The misfit at its best value is a difference from
// the misfit there, and at the prior mean a grid can make the signal so large that only rounding is left.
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
		if u.amplitude && u.Start.Guesses == nil {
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

// begin sets the trial point of every lane in a batch, and the further starts of those that have any.
func (s *start) begin(b *batch) {
	*b.iterations, *b.done, *b.other.wanted, *b.alternative.wanted = lanes.Vec{}, lanes.Vec{}, lanes.Vec{}, lanes.Vec{}
	b.Run(s.adopt)
	if cold := b.Vec(s.cold); !b.any(func(lane int) bool { return cold[lane] != 0 }) {
		return
	}
	if s.choose != nil {
		s.searchGrids(b)
	}
	if len(s.points) > 1 {
		s.startPlainly(b)
	}
	b.Run(s.probe)
	if s.guessAgain != nil {
		s.addSecondGuesses(b)
		b.Run(s.probe)
	}
	b.Run(s.adopt)
}

// searchGrids leaves the grids at the first peak, and keeps any second peak as a restart.
func (s *start) searchGrids(b *batch) {
	var nowhere lanes.Vec
	nowhere.Fill(math.NaN())
	s.finishGrids(b, &nowhere)
	s.findPeaks(b)
	second := b.Vec(s.second)
	for lane, searched := range b.Vec(s.searched) {
		if second[lane] >= 0 {
			b.other.wanted[lane] = searched
		}
	}
	if b.any(func(lane int) bool { return b.other.wanted[lane] != 0 }) {
		*b.positions[0] = *second
		s.keep(b, b.other)
	}
	s.finishGrids(b, b.Vec(s.first))
}

func (s *start) findPeaks(b *batch) {
	if s.screen != nil {
		s.scoreScreened(b)
	} else {
		for k, saved := range b.scores {
			*saved = *s.try(b, 0, k)
		}
	}
	b.Run(s.choose)
}

// keep makes the grids' positions the point of a restart.
func (s *start) keep(b *batch, r restartLanes) {
	b.Run(s.probe)
	for i, trial := range b.trial {
		*r.point[i] = *trial
	}
}

// startPlainly turns the result of searchGrids into a restart, and finds the first grid's peak without
// the further grids and the components that may be absent. Else such a component could take the place
// of the main one, as a late artery can that of tissue.
func (s *start) startPlainly(b *batch) {
	s.keep(b, b.alternative)
	*b.alternative.wanted = *b.Vec(s.searched)
	b.alternative.lead.Fill(clearlyBetter)
	for _, position := range b.positions {
		position.Fill(math.NaN())
	}
	b.Vec(s.bare).Fill(1)
	s.findPeaks(b)
	b.Vec(s.bare).Fill(0)
	b.other.lead.Fill(clearlyBetter)
	s.finishGrids(b, b.Vec(s.first))
}

func (s *start) addSecondGuesses(b *batch) {
	b.Run(s.guessAgain)
	*b.alternative.wanted, *b.alternative.lead = *b.Vec(s.offered), lanes.Vec{}
	for i, trial := range b.trial {
		*b.alternative.point[i] = *trial
	}
}
