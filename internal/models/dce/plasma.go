package dce

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
)

// term is a weighted curve.
type term struct {
	weight expr.Value
	curve  []expr.Value
}

// mixture is a sum of terms. Kept apart, they let a fit apply each weight once, and not in every frame.
type mixture []term

func (m mixture) times(factor expr.Value) (scaled mixture) {
	for _, t := range m {
		scaled = append(scaled, term{t.weight.Mul(factor), t.curve})
	}
	return scaled
}

// values joins the terms that have one curve, and sums them in each frame.
func (m mixture) values() []expr.Value {
	var joined mixture
	for _, t := range m {
		if i := slices.IndexFunc(joined, func(other term) bool { return slices.Equal(other.curve, t.curve) }); i >= 0 {
			joined[i].weight = joined[i].weight.Add(t.weight)
		} else {
			joined = append(joined, t)
		}
	}
	g := m[0].weight.Graph()
	return expr.Each(len(m[0].curve), func(i int) expr.Value {
		return g.Sum(expr.Each(len(joined), func(k int) expr.Value { return joined[k].weight.Intermediate().Mul(joined[k].curve[i]) }))
	})
}

// numbers are the values of a curve that is the same in all voxels.
func (m mixture) numbers() (numbers []float64) {
	for _, value := range m.values() {
		x, _ := value.Constant()
		numbers = append(numbers, x)
	}
	return numbers
}

// plasma is the input function as a voxel receives it, at each frame.
type plasma struct {
	level mixture
	// convolve gives the convolution with exp(−rate·t); with a rate of 0 it is the integral.
	convolve func(rate expr.Value) mixture
}

// receive delays a curve, and samples it at the frames.
func receive(c Curve, frames []float64, delay expr.Value) plasma {
	if fixed, ok := delay.Constant(); ok {
		return receiveFixed(delay.Graph(), c, Shifted(frames, -fixed))
	}
	return receiveMoving(c, frames, delay)
}

// segment is the exact convolution over a time h in which the curve is linear.
type segment struct{ decay, level, rise expr.Value }

func newSegment(rate, h expr.Value) segment {
	x := rate.Mul(h).Neg()
	return segment{decay: x.Exp(), level: x.ExpRel(1).Mul(h), rise: x.ExpRel(2).Mul(h)}
}

// advance takes the convolution y across the segment, in which the curve rises from c by dc.
func (s segment) advance(y, c, dc expr.Value) expr.Value {
	return s.level.Mul(c).Add(s.rise.Mul(dc)).Add(s.decay.Mul(y))
}

// recurrence gives the convolution at each sample c of a curve as past·u + now·c.
type recurrence struct {
	past, now expr.Value
	u         []expr.Value
	decay     expr.Value // if it exists, the next u is decay·u + c
}

// convolveSamples takes O(N) steps. Between even samples a step is one multiplication and addition.
func convolveSamples(c Curve, rate expr.Value) recurrence {
	g, intervals := rate.Graph(), steps(c.Times)
	if len(intervals) > 0 && slices.Min(intervals) == slices.Max(intervals) {
		s := newSegment(rate, g.Const(intervals[0]))
		r := recurrence{past: s.level.Sub(s.rise).Add(s.decay.Mul(s.rise)), now: s.rise, decay: s.decay}
		if c.Values[0] == 0 { // u then depends on nothing else
			r.decay.Intermediate()
		}
		r.u = r.follow(r.now.Times(-c.Values[0]).Div(r.past), g.Consts(c.Values))
		return r
	}
	y, segments := []expr.Value{g.Const(0)}, map[float64]segment{}
	for i, h := range intervals {
		if _, ok := segments[h]; !ok {
			segments[h] = newSegment(rate, g.Const(h))
		}
		y = append(y, segments[h].advance(y[i], g.Const(c.Values[i]), g.Const(c.Values[i+1]-c.Values[i])))
	}
	return recurrence{past: g.Const(1), now: g.Const(0), u: y}
}

// follow gives u at some consecutive samples, from that at the first.
func (r recurrence) follow(first expr.Value, samples []expr.Value) []expr.Value {
	u := []expr.Value{first}
	for i, c := range samples[:len(samples)-1] {
		u = append(u, r.decay.Mul(u[i]).Add(c))
	}
	return u
}

// receiveFixed makes each frame a sample of the curve.
func receiveFixed(g *expr.Graph, c Curve, times []float64) plasma {
	c, index := c.through(times)
	atFrames := func(values []expr.Value) []expr.Value {
		return expr.Each(len(index), func(i int) expr.Value {
			if index[i] < 0 {
				return g.Const(0)
			}
			return values[index[i]]
		})
	}
	level := atFrames(g.Consts(c.Values))
	return plasma{
		level: mixture{{g.Const(1), level}},
		convolve: func(rate expr.Value) mixture {
			r := convolveSamples(c, rate)
			return mixture{{r.past, atFrames(r.u)}, {r.now, level}}
		},
	}
}

// receiveMoving is for a delay that differs between voxels. Each frame looks up the sample before
// it, and goes on from there for the remaining time.
func receiveMoving(c Curve, frames []float64, delay expr.Value) plasma {
	g := delay.Graph()
	intervals := steps(c.Times)
	step := (c.Times[len(c.Times)-1] - c.Times[0]) / float64(len(intervals))
	offGrid := func(t float64) bool { return math.Abs(math.Remainder(t-frames[0], step)) > 10*SameTime }
	if slices.Min(intervals) == slices.Max(intervals) && MaxLead/step <= MaxSamples && !slices.ContainsFunc(frames, offGrid) {
		return receiveOnGrid(c, frames, delay, step)
	}
	times := expr.Each(len(frames), func(i int) expr.Value { return delay.From(frames[i]) })
	index := g.Locate(Shifted(c.Times, -SameTime), times)
	before := g.Pick(g.Consts(slices.Insert(slices.Clone(c.Times), 0, c.Times[0])), index)
	// Before the curve begins the tables give 0, and the time must only not overflow.
	since := expr.Each(len(frames), func(i int) expr.Value { return times[i].Sub(before[i]).AtLeast(-2 * SameTime) })
	from, slope := lookUp(g.Consts(c.Values), index), lookUp(g.Consts(slopes(c)), index)
	return plasma{
		level: mixture{{g.Const(1), expr.Each(len(frames), func(i int) expr.Value { return from[i].Add(slope[i].Mul(since[i])) })}},
		convolve: func(rate expr.Value) mixture {
			r := convolveSamples(c, rate)
			u := lookUp(r.u, index)
			return mixture{{g.Const(1), expr.Each(len(frames), func(i int) expr.Value {
				return newSegment(rate, since[i]).advance(r.past.Mul(u[i]).Add(r.now.Mul(from[i])), from[i], slope[i].Mul(since[i]))
			})}}
		},
	}
}

// lookUp takes indices from 1. At 0, which is before the curve begins, it gives 0.
func lookUp(table, index []expr.Value) []expr.Value {
	g := table[0].Graph()
	return g.Pick(slices.Concat([]expr.Value{g.Const(0)}, table), index)
}

func slopes(c Curve) []float64 {
	all := make([]float64, len(c.Times))
	for i, h := range steps(c.Times) {
		all[i] = (c.Values[i+1] - c.Values[i]) / h
	}
	return all
}

// MaxLead is how much earlier than its curve, in minutes, a voxel's plasma is followed exactly.
const MaxLead = 3

// receiveOnGrid is receiveMoving where samples and frames share an even grid. The time since the last sample
// is then the same for all frames, and goes into the weights.
func receiveOnGrid(c Curve, frames []float64, delay expr.Value, step float64) plasma {
	g, times := delay.Graph(), slices.Clone(c.Times)
	for times[len(times)-1] < frames[len(frames)-1]+MaxLead {
		times = append(times, c.Times[0]+step*float64(len(times)))
	}
	c = Sample(c.At, times)
	first := delay.From(frames[0] - c.Times[0])
	whole := first.Plus(SameTime).Times(1 / step).Floor()
	since := first.Sub(whole.Times(step))
	place := func(i int) float64 { return 1 + math.Round((frames[i]-frames[0])/step) }
	index := expr.Each(len(frames), func(i int) expr.Value { return whole.Plus(place(i)) })
	from, slope := lookUp(g.Consts(c.Values), index), lookUp(g.Consts(slopes(c)), index)
	perSlope, atFrames := since, func(r recurrence) []expr.Value { return lookUp(r.u, index) }
	if last := len(frames) - 1; place(last) == float64(len(frames)) && c.Values[0] == 0 {
		// With a frame at every sample, one look at the curve serves all: the recurrence runs on what it finds.
		samples := g.Window(c.Values, whole, len(frames)+1)
		from, perSlope = samples[:len(frames)], since.Times(1/step)
		slope = expr.Each(len(frames), func(i int) expr.Value { return samples[i+1].Sub(samples[i]) })
		atFrames = func(r recurrence) []expr.Value {
			if !r.decay.Exists() {
				return lookUp(r.u, index)
			}
			return r.follow(lookUp(r.u[:len(r.u)-last], index[:1])[0], from)
		}
	}
	return plasma{
		level: mixture{{g.Const(1), from}, {perSlope, slope}},
		convolve: func(rate expr.Value) mixture {
			r, s := convolveSamples(c, rate), newSegment(rate, since)
			return mixture{{s.decay.Mul(r.past), atFrames(r)}, {s.decay.Mul(r.now).Add(s.level), from}, {s.rise.Mul(perSlope), slope}}
		},
	}
}
