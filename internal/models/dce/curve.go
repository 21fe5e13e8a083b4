package dce

import (
	"math"
	"slices"
	"sort"
)

// Curve is a plasma concentration in mM at rising times in minutes. It is linear between its
// samples, 0 before the first, and constant after the last.
type Curve struct{ Times, Values []float64 }

// MaxSamples limits an input function, over which the code of a fit is unrolled as over the frames.
const MaxSamples = 20_000

// SameTime is how close two times are, in minutes, when they differ only by rounding.
const SameTime = 1e-7

// At is the concentration at a time.
func (c Curve) At(t float64) float64 {
	i := sort.SearchFloat64s(c.Times, t-SameTime)
	switch {
	case i == len(c.Times):
		return c.Values[i-1]
	case c.Times[i] <= t+SameTime:
		return c.Values[i]
	case i == 0:
		return 0
	}
	weight := (t - c.Times[i-1]) / (c.Times[i] - c.Times[i-1])
	return (1-weight)*c.Values[i-1] + weight*c.Values[i]
}

// Sample is a function at some times.
func Sample(f func(float64) float64, times []float64) Curve {
	c := Curve{Times: times, Values: make([]float64, len(times))}
	for i, t := range times {
		c.Values[i] = f(t)
	}
	return c
}

// Shifted adds the same to each time.
func Shifted(times []float64, by float64) []float64 {
	moved := make([]float64, len(times))
	for i, t := range times {
		moved[i] = t + by
	}
	return moved
}

// through is the same curve with a sample at each of the times, and none after the last of them.
// It also gives each time's sample, or -1 for a time before the curve begins.
func (c Curve) through(times []float64) (Curve, []int) {
	all := slices.Concat(c.Times, times)
	slices.Sort(all)
	all = slices.DeleteFunc(all, func(t float64) bool { return t < c.Times[0]-SameTime || t > times[len(times)-1]+SameTime })
	all = slices.CompactFunc(all, func(a, b float64) bool { return math.Abs(a-b) <= SameTime })
	index := make([]int, len(times))
	for i, t := range times {
		index[i] = sort.SearchFloat64s(all, t+SameTime) - 1
		if t < c.Times[0]-SameTime {
			index[i] = -1
		}
	}
	return Sample(c.At, all), index
}

// steps lists the intervals between times. Those that differ only by the rounding of a text file
// come out equal, so that they share their exponentials.
func steps(times []float64) []float64 {
	var all, seen []float64
	for i := 1; i < len(times); i++ {
		step := times[i] - times[i-1]
		recent := seen[max(0, len(seen)-16):]
		if at := slices.IndexFunc(recent, func(s float64) bool { return math.Abs(s-step) <= SameTime }); at >= 0 {
			step = recent[at]
		} else {
			seen = append(seen, step)
		}
		all = append(all, step)
	}
	return all
}

// Onset is the number of samples before a curve leaves its baseline, and at least 1.
func Onset(values []float64) int {
	peak := slices.Max(values)
	half := slices.IndexFunc(values, func(x float64) bool { return x >= (values[0]+peak)/2 })
	// The baseline and its noise are those of the samples before the onset, so narrow both in turn.
	for n := max(half, 1); ; {
		level := Median(values[:n])
		spread := Median(Sample(func(x float64) float64 { return math.Abs(x - level) }, values[:n]).Values)
		before := n
		for n > 1 && values[n-1] > level+max(3*spread, 0.005*(peak-level)) {
			n--
		}
		if n == before {
			return n
		}
	}
}

// RiseTime is about how long the curve takes to rise: twice the time to half its peak, and the time between two samples.
func (c Curve) RiseTime() float64 {
	onset, half := Onset(c.Values), slices.Max(c.Values)/2
	i := max(onset, slices.IndexFunc(c.Values, func(x float64) bool { return x >= half }))
	step := c.Times[i] - c.Times[i-1]
	short := min(max((c.Values[i]-half)/(c.Values[i]-c.Values[i-1]), 0), 1)
	return 2*(c.Times[i]-short*step-c.Times[onset-1]) + step
}

// Median takes the lower of two middle values, since a baseline is spoilt only upwards.
func Median(values []float64) float64 { return slices.Sorted(slices.Values(values))[(len(values)-1)/2] }

// Jitter is about the SD of a smooth curve's noise.
func Jitter(curve []float64) float64 {
	bends := make([]float64, len(curve)-2)
	for i := range bends {
		bends[i] = math.Abs(curve[i] - 2*curve[i+1] + curve[i+2])
	}
	return Median(bends) / (0.6745 * math.Sqrt(6))
}
