package dce

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
)

// plasma is the input function as a voxel receives it, at each frame.
type plasma struct {
	level []expr.Value
	// convolve gives the convolution with exp(−rate·t); with a rate of 0 it is the integral.
	convolve func(rate expr.Value) []expr.Value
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

// convolveSamples gives the convolution at each sample of the curve, by one O(N) recurrence.
func convolveSamples(c Curve, rate expr.Value) []expr.Value {
	g := rate.Graph()
	y, segments := []expr.Value{g.Const(0)}, map[float64]segment{}
	for i, h := range steps(c.Times) {
		if _, ok := segments[h]; !ok {
			segments[h] = newSegment(rate, g.Const(h))
		}
		y = append(y, segments[h].advance(y[i], g.Const(c.Values[i]), g.Const(c.Values[i+1]-c.Values[i])))
	}
	return y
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
	return plasma{
		level:    atFrames(g.Consts(c.Values)),
		convolve: func(rate expr.Value) []expr.Value { return atFrames(convolveSamples(c, rate)) },
	}
}

// receiveMoving is for a delay that differs between voxels. Each frame looks up the sample before
// it, and goes on from there for the remaining time.
func receiveMoving(c Curve, frames []float64, delay expr.Value) plasma {
	g := delay.Graph()
	c, index, since := locate(c, frames, delay)
	// Entry 0 of each table is the time before the curve begins.
	lookup := func(table []expr.Value) []expr.Value { return g.Pick(slices.Insert(table, 0, g.Const(0)), index) }
	slopes := make([]float64, len(c.Times))
	for i, h := range steps(c.Times) {
		slopes[i] = (c.Values[i+1] - c.Values[i]) / h
	}
	from, slope := lookup(g.Consts(c.Values)), lookup(g.Consts(slopes))
	return plasma{
		level: expr.Each(len(frames), func(i int) expr.Value { return from[i].Add(slope[i].Mul(since[i])) }),
		convolve: func(rate expr.Value) []expr.Value {
			y, segments := lookup(convolveSamples(c, rate)), map[expr.Value]segment{}
			return expr.Each(len(frames), func(i int) expr.Value {
				if _, ok := segments[since[i]]; !ok {
					s := newSegment(rate, since[i])
					s.rise = s.rise.Mul(since[i]) // now of the slope
					segments[since[i]] = s
				}
				return segments[since[i]].advance(y[i], from[i], slope[i])
			})
		},
	}
}

// MaxLead is how much earlier than its curve, in minutes, a voxel's plasma is followed exactly.
const MaxLead = 3

// locate gives the number of samples up to each delayed frame, and the time since the last of them.
// Where samples and frames share an even grid that time is the same for all frames, which saves an
// exponential in each. The curve may come back extended.
func locate(c Curve, frames []float64, delay expr.Value) (_ Curve, index, since []expr.Value) {
	g, intervals := delay.Graph(), steps(c.Times)
	step := (c.Times[len(c.Times)-1] - c.Times[0]) / float64(len(intervals))
	offGrid := func(t float64) bool { return math.Abs(math.Remainder(t-frames[0], step)) > 10*SameTime }
	if slices.Min(intervals) != slices.Max(intervals) || MaxLead/step > MaxSamples || slices.ContainsFunc(frames, offGrid) {
		times := expr.Each(len(frames), func(i int) expr.Value { return delay.From(frames[i]) })
		index = g.Locate(Shifted(c.Times, -SameTime), times)
		before := g.Pick(g.Consts(slices.Insert(slices.Clone(c.Times), 0, c.Times[0])), index)
		// Before the curve begins the tables give 0, and the time must only not overflow.
		return c, index, expr.Each(len(frames), func(i int) expr.Value { return times[i].Sub(before[i]).AtLeast(-2 * SameTime) })
	}
	times := slices.Clone(c.Times)
	for times[len(times)-1] < frames[len(frames)-1]+MaxLead {
		times = append(times, c.Times[0]+step*float64(len(times)))
	}
	first := delay.From(frames[0] - c.Times[0])
	whole := first.Plus(SameTime).Times(1 / step).Floor()
	index = expr.Each(len(frames), func(i int) expr.Value { return whole.Plus(1 + math.Round((frames[i]-frames[0])/step)) })
	return Sample(c.At, times), index, slices.Repeat([]expr.Value{first.Sub(whole.Times(step))}, len(frames))
}
