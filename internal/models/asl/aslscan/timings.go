package aslscan

import (
	"fmt"
	"slices"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
)

// grouping is the order of repeats.
type grouping string

const (
	byDelay  grouping = "tis"
	byRepeat grouping = "rpt"
)

// timings gives each volume its timing. One that no delay is left for gets none.
func (o seriesOptions) timings(in *family.Acquisition, s *series) ([]asl.Timing, error) {
	delays, volumes := o.delays(), len(s.types)
	perVolume := func(list *option.Option[[]float64]) bool {
		return len(list.Value) == volumes && (!list.Given() || !o.repeats.Given())
	}
	for _, list := range []*option.Option[[]float64]{delays, o.tau} {
		if !list.Given() && len(list.Value) != 1 && !perVolume(list) {
			return nil, fault.New("%s has %d values, but %s has %d volumes", list.Source, len(list.Value), in.Path, volumes).
				Hint("BIDS wants one number, or one for each volume; or give --%s", list.Name)
		}
	}
	// which is each volume's place in values, or in any list that has a value for each delay.
	which, stated := rank(s.types, o.listed.delays)
	values := delays.Value
	var err error
	switch {
	case delays.Given() && len(stated) == len(values) && !o.repeats.Given() && !o.ibf.Given():
		o.matchBySize(in.Journal, which, stated)
	case perVolume(delays):
		which, values = rank(s.types, values)
		if !delays.Given() {
			err = option.Unused("when the sidecar lists the delay of each volume", o.repeats, o.ibf)
		}
	default:
		which, err = o.byGrouping(in, s)
	}
	if err != nil {
		return nil, err
	}
	var durations []float64 // of each volume
	switch own, distinct := rank(s.types, o.tau.Value); {
	case o.tau.Given() && !delays.Given() && len(o.tau.Value) == len(values):
		durations, err = o.matchDurations(in.Journal, which, values)
	case perVolume(o.tau) && (!o.tau.Given() || len(values) != volumes):
		durations = lookUp(distinct, own)
	default:
		if durations, err = option.Spread(o.tau, len(values), "delays"); err == nil {
			durations = lookUp(durations, which)
		}
	}
	if err != nil {
		return nil, err
	}
	values = lookUp(values, which)
	o.checkDelays(in.Journal, which, values)
	timings := make([]asl.Timing, volumes)
	for t, place := range which {
		if place < 0 {
			continue
		}
		if timings[t], err = o.timing(values[t], durations[t]); err != nil {
			return nil, err
		}
	}
	return timings, nil
}

func (o seriesOptions) timing(delay, duration float64) (asl.Timing, error) {
	if duration < 0.01 {
		return asl.Timing{}, fault.New("a label duration of %g s (from %s) labels nothing", duration, o.tau.Source).
			Hint("give --tau in seconds")
	}
	if !o.ti.Known() && o.labeling.Value != asl.PASL {
		delay += duration
	}
	return asl.Timing{Time: delay, Duration: duration}, nil
}

// byGrouping gives the kth label, control or difference the kth delay of --repeats and --ibf.
func (o seriesOptions) byGrouping(in *family.Acquisition, s *series) (which []int, err error) {
	labels, controls, singles := count(s.types, bids.Label), count(s.types, bids.Control), count(s.types, bids.DeltaM)
	what := fmt.Sprintf("%d volumes", singles)
	if labels+controls > 0 {
		what = fmt.Sprintf("%d volumes, which make %d pairs", labels+controls, min(labels, controls))
	}
	order, err := o.order(in.Path+" has "+what, max(min(labels, controls), singles), max(labels, controls, singles), s)
	if err != nil {
		return nil, err
	}
	seen := map[bids.VolumeType]int{}
	for t, kind := range s.types {
		which = append(which, -1)
		if isPerfusion(kind) && (seen[kind] < len(order) || len(o.delays().Value) == 1) {
			which[t] = order[min(seen[kind], len(order)-1)]
		}
		seen[kind]++
	}
	return which, nil
}

// order lists the delay of each of a number of measurements, which lies from least to most.
func (o seriesOptions) order(has string, least, most int, s *series) (order []int, err error) {
	delays := o.delays()
	n := len(delays.Value)
	if !o.repeats.Known() && most/n*n < max(least, 1) {
		return nil, fault.New("%s, which is not a multiple of the %d delays", has, n).
			Hint("check --%s and --iaf, name any M0 in the series with --m0-volumes, or give --repeats for each delay", delays.Name)
	}
	o.repeats.Suggest([]int{most / n}, option.FromData)
	if s.repeats, err = option.Spread(o.repeats, n, "delays"); err != nil {
		return nil, err
	}
	if total := sum(s.repeats); total < least || total > most {
		return nil, fault.New("%s, but the %d delays and their repeats make %d", has, n, total).
			Hint("check --%s, --repeats and --iaf", delays.Name)
	}
	return o.ibf.Value.order(s.repeats), nil
}

// order lists the delay of each measurement. By repeat, a delay drops out when it has no more.
func (g grouping) order(repeats []int) []int {
	var order []int
	if g == byDelay {
		for d, n := range repeats {
			order = append(order, slices.Repeat([]int{d}, n)...)
		}
		return order
	}
	for round := range slices.Max(repeats) {
		for d, n := range repeats {
			if round < n {
				order = append(order, d)
			}
		}
	}
	return order
}
