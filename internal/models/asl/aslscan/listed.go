package aslscan

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
)

// listed is what the sidecar says of the timing, even where a flag replaces it. A list of a value for
// each volume still tells which volumes belong together, and in which order the delays came.
type listed struct{ delays, durations []float64 }

// rounding is the most by which two statements of one time differ, in seconds.
const rounding = 0.0015

func sameTime(a, b float64) bool { return math.Abs(a-b) < rounding }

// rank gives the distinct times of the fitted volumes in order of appearance, and each volume's place
// among them or -1. It gives nothing unless there is a time for each volume.
func rank(types []bids.VolumeType, times []float64) (which []int, distinct []float64) {
	if len(times) != len(types) {
		return nil, nil
	}
	which = slices.Repeat([]int{-1}, len(types))
	for t, x := range times {
		if !isPerfusion(types[t]) {
			continue
		}
		if which[t] = slices.IndexFunc(distinct, func(seen float64) bool { return sameTime(seen, x) }); which[t] < 0 {
			which[t], distinct = len(distinct), append(distinct, x)
		}
	}
	return which, distinct
}

// lookUp gives each volume the value at its place, or 0 if it has none.
func lookUp(values []float64, which []int) []float64 {
	each := make([]float64, len(which))
	for t, place := range which {
		if place >= 0 {
			each[t] = values[place]
		}
	}
	return each
}

// ascending lists the places of values from the least up.
func ascending(values []float64) []int {
	places := make([]int, len(values))
	for i := range places {
		places[i] = i
	}
	slices.SortStableFunc(places, func(a, b int) int { return cmp.Compare(values[a], values[b]) })
	return places
}

// matchBySize replaces each volume's place among the sidecar's delays by that of the flag's delay
// which is as many from the shortest. A protocol lists its delays in any order, not only that of the scan.
func (o seriesOptions) matchBySize(log *journal.Journal, which []int, stated []float64) {
	from, to, places := ascending(stated), ascending(o.delays().Value), make([]int, len(stated))
	for i, place := range from {
		places[place] = to[i]
	}
	for t, place := range which {
		if place >= 0 {
			which[t] = places[place]
		}
	}
	if !slices.Equal(from, to) {
		reordered(log, "--"+o.delays().Name+" has the delays", "the sidecar's order is kept, so give --ibf too if you want the order that you typed")
	}
}

// checkDelays warns if flags make a delay the shorter of two that the sidecar has as the longer.
func (o seriesOptions) checkDelays(log *journal.Journal, which []int, delays []float64) {
	if len(o.listed.delays) != len(which) {
		return
	}
	longest, shorter, last := math.Inf(-1), math.Inf(-1), math.Inf(-1)
	for _, t := range ascending(o.listed.delays) {
		if which[t] < 0 {
			continue
		}
		if !sameTime(o.listed.delays[t], last) {
			shorter, last = longest, o.listed.delays[t]
		}
		if delays[t] < shorter-rounding {
			reordered(log, "the flags put the delays", fmt.Sprintf("their order is used, as at volume %d, so check --%s, --repeats and --ibf", t+1, o.delays().Name))
			return
		}
		longest = max(longest, delays[t])
	}
}

// matchDurations gives each volume its value of a --tau that has one for each of the sidecar's delays.
// No flag then says in which order those are counted.
func (o seriesOptions) matchDurations(log *journal.Journal, which []int, delays []float64) ([]float64, error) {
	given := lookUp(o.tau.Value, which)
	if own := o.listed.durations; len(own) == len(which) {
		each := make([]float64, len(delays))
		for t, place := range which {
			if place >= 0 {
				each[place] = own[t]
			}
		}
		if slices.EqualFunc(each, o.tau.Value, sameTime) {
			return given, nil
		}
		if slices.EqualFunc(slices.Sorted(slices.Values(each)), slices.Sorted(slices.Values(o.tau.Value)), sameTime) {
			reordered(log, "--tau has the durations", "the sidecar's order is kept, so give --pld too if you want to pair each duration with a delay yourself")
			return lookUp(each, which), nil
		}
	}
	if !slices.IsSorted(delays) && slices.Min(o.tau.Value) != slices.Max(o.tau.Value) {
		return nil, fault.New("the sidecar's delays do not rise, so --tau could be in the order of the scan or in that of the delays").
			Hint("give --pld too, in the same order as --tau")
	}
	return given, nil
}
