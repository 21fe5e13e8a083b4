// Package start decides where each voxel's fit begins, where it begins again, and which of the fits is kept.
package start

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/vb/solve"
)

// Starts is the compiled search of a problem. A voxel's first start is given to it, or else found from the
// grids, the model's first guess and the best amplitudes. All further ones are in the list of restarts.
type Starts struct {
	*solve.Solver
	grids

	// probe sets the trial point from the positions along the grids, and scores it.
	probe                 *expr.Program
	logPosterior, penalty expr.Value
	bare                  expr.Value // the condition that the probe leaves out what ARD could switch off

	guesses []guess // after the model's first

	// adopt puts the given values in the trial point.
	adopt          *expr.Program
	cold, searched expr.Value // conditions: some unknown has no given start; one with a grid has none

	restarts []*restart    // in the order in which a voxel tries them
	propose  *expr.Program // sets the points of those that depend on the best fit

	// What a lane remembers of its voxel's fits.
	best         []expr.Value // the point of the best so far
	bestScore    expr.Value
	current, bar expr.Value // the restart that is being fitted, and the score that it must beat
}

// guess is a restart that is a formula of the data. Its program follows the probe.
type guess struct {
	*restart
	program *expr.Program
}

// New compiles the starts that precede any fit. Export adds the others.
func New(solver *solve.Solver) *Starts {
	s := &Starts{Solver: solver, logPosterior: solver.State(), bare: solver.State()}
	guesses := s.Starts.From(models.FromData)
	first := s.Starts.First(models.FromData)
	var place, guessed, adopt expr.Stage
	cold, searched, fallbacks := s.Const(0), s.Const(0), make([]expr.Value, len(s.Unknowns))
	for i, u := range s.Unknowns {
		value := u.Mean.Clamp(u.Lo, u.Hi)
		missing := u.Given.Finite().Not()
		switch fallbacks[i] = value; {
		case u.OnGrid():
			searched, value = searched.Or(missing), s.addGrid(u, value)
		case first[u.Param].Exists():
			guessed.Set(s.Trial[i], toFitted(u, first[u.Param], value))
		case u.Amplitude:
			value = origin(u)
		}
		place.Set(s.Trial[i], value)
		if u.ARD {
			const off = 1e20
			place.Set(u.Precision, u.BasePrecision.Mul(s.bare.Times(off).Plus(1)))
		}
		adopt.Set(s.Trial[i], expr.If(missing, s.Trial[i], u.Given.Clamp(u.Lo, u.Hi)))
		cold = cold.Or(missing)
	}
	stages := []expr.Stage{place, s.ToPhysical(s.Trial)}
	if !guessed.Empty() {
		stages = append(stages, guessed, s.ToPhysical(s.Trial))
	}
	amplitudes, score := s.solveAmplitudes(first)
	if s.points != nil {
		amplitudes.Set(s.logPosterior, expr.If(score.Finite(), score, s.Const(-math.MaxFloat32)))
	}
	var judge expr.Stage
	s.penalty = judge.Keep(s.Penalty())
	s.probe = s.Compile(append(stages, amplitudes, s.ToPhysical(s.Trial), judge)...)
	for _, values := range guesses[min(1, len(guesses)):] {
		s.addGuess(values, fallbacks, cold)
	}
	s.cold, s.searched = adopt.Keep(cold), adopt.Keep(searched)
	s.adopt = s.Compile(adopt)
	return s
}

// addGuess is tried where the voxel has no given start, and some of the values are numbers.
func (s *Starts) addGuess(values models.Values, fallbacks []expr.Value, cold expr.Value) {
	var stage expr.Stage
	r, offered := s.newPreset(), s.Const(0)
	for i, u := range s.Unknowns {
		value := s.Trial[i]
		if x := values[u.Param]; x.Exists() && !u.OnGrid() {
			value, offered = toFitted(u, x, fallbacks[i]), offered.Or(x.Finite())
		}
		stage.Set(r.point[i], value)
	}
	stage.Set(r.worth, offered.And(cold))
	s.guesses = append(s.guesses, guess{r, s.Compile(stage)})
}

// origin is where an amplitude is solved for from. The misfit at its best value is a difference from
// the misfit there, and at the prior mean a grid can make the signal so large that only rounding is left.
func origin(u vb.Unknown) expr.Value { return u.Graph().Const(0).Clamp(u.Lo, u.Hi) }

// toFitted takes a value to the fitted scale and within the bounds, if it is a number.
func toFitted(u vb.Unknown, value, otherwise expr.Value) expr.Value {
	fitted := u.Transform.ToFitted(value.Clamp(u.Bounds()))
	return expr.If(value.Finite().And(fitted.Finite()), fitted.Clamp(u.Lo, u.Hi), otherwise)
}

// solveAmplitudes moves the amplitudes without a guess to their best values given the rest of the
// trial point, and gives the log posterior there.
func (s *Starts) solveAmplitudes(guess models.Values) (expr.Stage, expr.Value) {
	var (
		stage        expr.Stage
		amplitudes   []vb.Unknown
		at           []int
		from, lo, hi []expr.Value
		zero         []expr.Value
		step         []expr.Value // at first, to the prior mean
	)
	point := slices.Clone(s.Trial)
	for i, u := range s.Unknowns {
		if u.Amplitude && !guess[u.Param].Exists() {
			point[i] = origin(u)
			below, above := u.Box(point[i], s.Const(math.Inf(1)))
			amplitudes, at, from = append(amplitudes, u), append(at, i), append(from, point[i])
			lo, hi = append(lo, below), append(hi, above)
			step = append(step, u.Mean.Clamp(u.Lo, u.Hi).Sub(origin(u)))
			if origin(u).Is(0) {
				zero = append(zero, u.Value)
			}
		}
	}
	sums := s.Linearise(amplitudes, zero...)
	if len(amplitudes) == 0 {
		return stage, s.LogPosterior(point, sums.Misfits())
	}
	// The first pass takes the whole signal for noise, and so gives the prior too much weight.
	passes := 1
	if len(sums) > 1 || slices.ContainsFunc(amplitudes, func(u vb.Unknown) bool { return !u.Prior.Vague || u.Spatial }) {
		passes = 2
	}
	for range passes {
		weights, _ := s.Noise.Infer(sums.After(step), s.Noise.FirstDOF(len(s.Unknowns)))
		step, _ = s.Expand(amplitudes, from, sums, weights).SolveBoxQP(lo, hi)
	}
	for j, u := range amplitudes {
		point[at[j]] = u.Moved(from[j], step[j])
	}
	stage.SetAll(s.Trial, point)
	return stage, s.LogPosterior(point, sums.After(step))
}
