package mixture

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/sched"
)

// block is the number of points that are summed together. The blocks' sums are added in order, so
// the result does not depend on the threads.
const block = 2048

// fitter climbs the bound for some points.
type fitter struct {
	points
	pool  sched.Pool
	slots int // the components of the model, empty ones included
}

// state is a posterior, and the bound that it reaches.
type state struct {
	components []*component
	bound      float64
}

// update finds the posterior for the moments and the entropy of some responsibilities. With the
// weights, means and precisions at their optimum, the bound is a sum of closed-form evidences.
func (f fitter) update(all []moments, entropy float64) (state, error) {
	const empty = 1e-9 // of a point; such a component adds nothing to the bound, and never fills again
	total := priorWeight * float64(f.slots)
	s := state{bound: entropy + logGamma(total) - logGamma(total+float64(f.len()))}
	for _, m := range all {
		if m.count() > empty {
			c, err := newComponent(m, f.rounding)
			if err != nil {
				return s, err
			}
			s.components, s.bound = append(s.components, c), s.bound+c.evidence
		}
	}
	return s, nil
}

// sum adds up a vector that add gathers for each block of points.
func (f fitter) sum(ctx context.Context, size int, add func(sum []float64, lo, hi int)) ([]float64, error) {
	sums := make([][]float64, (f.len()+block-1)/block)
	err := f.pool.Each(ctx, "", len(sums), func(i int) error {
		sums[i] = make([]float64, size)
		add(sums[i], i*block, min((i+1)*block, f.len()))
		return nil
	})
	if err != nil {
		return nil, err
	}
	for _, sum := range sums[1:] {
		floats.Add(sums[0], sum)
	}
	return sums[0], nil
}

// sweep updates the responsibilities, and then the components.
func (f fitter) sweep(ctx context.Context, s state) (state, error) {
	size, classes := len(newMoments(f.dims)), len(s.components)
	sum, err := f.sum(ctx, classes*size+1, func(sum []float64, lo, hi int) {
		r, one := make([]float64, classes), newMoments(f.dims)
		for i := lo; i < hi; i++ {
			sum[classes*size] += respond(r, s.components, f.at(i))
			one.of(f.at(i))
			for k, weight := range r {
				if weight > 0 {
					floats.AddScaled(sum[k*size:(k+1)*size], weight, one)
				}
			}
		}
	})
	if err != nil {
		return s, err
	}
	all := make([]moments, classes)
	for k := range all {
		all[k] = sum[k*size : (k+1)*size]
	}
	return f.update(all, sum[classes*size])
}

// ascend sweeps until one gains less than tolerance for each point, and returns the bound after each.
// Plain sweeps creep where classes overlap, so each starts ahead of the last by its momentum, and is
// done again from the last if that does not raise the bound.
func (f fitter) ascend(ctx context.Context, s state, sweeps int, tolerance float64) (_ state, bounds []float64, settled bool, err error) {
	var before state
	for run := 0.0; len(bounds) < sweeps && !settled; run++ {
		next := state{bound: math.Inf(-1)}
		if guess, ok := f.extrapolate(before, s, (run-1)/(run+2)); ok {
			if next, err = f.sweep(ctx, guess); err != nil {
				return s, nil, false, err
			}
		}
		// Only a plain sweep can show that there is no more to gain.
		if enough := tolerance * float64(f.len()); !(next.bound-s.bound >= max(enough, 0)) {
			if next, err = f.sweep(ctx, s); err != nil {
				return s, nil, false, err
			}
			settled, run = run > 0 && next.bound-s.bound < enough, min(run, 1)
		}
		before, s, bounds = s, next, append(bounds, next.bound)
	}
	return s, bounds, settled, nil
}

// extrapolate goes on from a state by a fraction of the step that led to it, if that gives a valid one.
func (f fitter) extrapolate(before, s state, fraction float64) (state, bool) {
	if fraction <= 0 || len(before.components) != len(s.components) {
		return s, false
	}
	all := make([]moments, len(s.components))
	for k, c := range s.components {
		all[k] = floats.ScaleTo(newMoments(f.dims), 1+fraction, c.moments)
		floats.AddScaled(all[k], -fraction, before.components[k].moments)
	}
	guess, err := f.update(all, 0)
	return guess, err == nil && len(guess.components) == len(all)
}

// merge joins the two components whose union has the highest bound. The state's own bound is left
// for the next sweep to find.
func (f fitter) merge(ctx context.Context, s state) (state, error) {
	classes := len(s.components)
	lostEntropy, err := f.sum(ctx, classes*classes, func(sum []float64, lo, hi int) {
		r := make([]float64, classes)
		for i := lo; i < hi; i++ {
			respond(r, s.components, f.at(i))
			for a, ra := range r {
				for b, rb := range r[:a] {
					if ra > 0 && rb > 0 {
						sum[a*classes+b] += ra*math.Log1p(rb/ra) + rb*math.Log1p(ra/rb)
					}
				}
			}
		}
	})
	if err != nil {
		return s, err
	}
	var merged state
	best := math.Inf(-1)
	for a, first := range s.components {
		for b, second := range s.components[:a] {
			union, err := newComponent(first.plus(second.moments), f.rounding)
			if err != nil {
				return s, err
			}
			if gain := union.evidence - first.evidence - second.evidence - lostEntropy[a*classes+b]; gain > best {
				best, merged.components = gain, slices.Concat(s.components[:b], []*component{union}, s.components[b+1:a], s.components[a+1:])
			}
		}
	}
	return merged, nil
}

// search finds the best posterior of at most f.slots classes. A spare component would take
// thousands of sweeps to empty itself, so components are merged, one pair at a time down to the
// last, and the highest bound on the way wins.
func (f fitter) search(ctx context.Context, start []moments) (state, error) {
	const sweeps, tolerance = 30, 2e-5
	best := state{bound: math.Inf(-1)}
	s, err := f.update(start, 0)
	for ; err == nil; s, err = f.merge(ctx, s) {
		if s, _, _, err = f.ascend(ctx, s, sweeps, tolerance); err != nil {
			break
		}
		if len(s.components) <= f.slots && s.bound > best.bound {
			best = s
		}
		if len(s.components) == 1 {
			break
		}
	}
	return best, err
}
