package aslscan

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
)

// format is what the volumes hold.
type format string

const (
	differences  format = "diff"
	labelFirst   format = "tc"
	controlFirst format = "ct"
	// In these, one kind goes through all the delays before the other does.
	labelsFirst   format = "tcb"
	controlsFirst format = "ctb"
)

// seriesOptions say what each volume holds, and when it was measured.
type seriesOptions struct {
	pld, ti, tau *option.Option[[]float64]
	labeling     *option.Option[asl.Labeling]
	repeats      *option.Option[[]int]
	iaf          *option.Option[format]
	ibf          *option.Option[grouping]
	hadamard     *option.Option[option.Field]
	phases       *option.Option[[]float64]
	dummies      *option.Option[[]int]
	listed       listed
}

var volumeNumbers = option.List(option.Integer(1, math.MaxInt32))

func declareSeries(set *option.Set) seriesOptions {
	return seriesOptions{
		pld:      option.Add(set, "pld", times(0, maxDelay), "each post-labelling delay (PLD) in seconds; implies pCASL"),
		ti:       option.Add(set, "ti", times(0, maxDelay), "each inversion time (TI), from the start of labelling, in seconds; implies PASL"),
		labeling: option.Add(set, "labeling", option.Choice(asl.PCASL, asl.CASL, asl.PASL), "labelling scheme"),
		tau:      option.Add(set, "tau", times(0, maxDuration), "label or bolus duration in seconds: one, or one for each delay"),
		repeats: option.Add(set, "repeats", option.List(option.Integer(1, 100000)),
			"repeats: one number, or one for each delay (default: as many as fill the series)"),
		iaf: option.Add(set, "iaf", option.Choice(differences, labelFirst, controlFirst, labelsFirst, controlsFirst),
			"the volumes are differences (diff), or pairs with the label (tc) or the control (ct) first; tcb has the labels of all delays and then their controls, and ctb the reverse").Default("diff"),
		ibf: option.Add(set, "ibf", option.Choice(byDelay, byRepeat),
			"order of the volumes: tis has all repeats of one delay together; rpt goes through all delays in each repeat").Default("tis"),
		phases:  option.Add(set, "phases", option.List(option.Number(-360, 360)).As("N|DEGREES,..."), "multiphase pCASL: the number of even steps of phase, or each phase"),
		dummies: option.Add(set, "dummy-volumes", volumeNumbers, "dummy volumes, counted from 1, that are neither fitted nor used as M0; --iaf and the delays describe the rest"),
		hadamard: option.Add(set, "hadamard", option.OrMap(option.Number(2, maxHadamard)).As("N|TABLE"),
			"time-encoded series: the order of Sylvester's matrix, or a file of the matrix"),
	}
}

// series is the meaning of each volume.
type series struct {
	types       []bids.VolumeType
	differences []asl.Difference
	repeats     []int // of each delay, if --ibf put them in order
}

func (s series) design() (d family.Design) {
	var timings []asl.Timing
	fitted := make([]bool, len(s.types))
	for _, difference := range s.differences {
		at := slices.Index(timings, difference.Timing)
		if at < 0 {
			at, timings, d.Repeats = len(timings), append(timings, difference.Timing), append(d.Repeats, nil)
		}
		d.Repeats[at], d.Subtracted = append(d.Repeats[at], difference.Terms), d.Subtracted || len(difference.Terms) > 1 || difference.Phase != 0
		for _, term := range difference.Terms {
			fitted[term.Volume] = true
		}
	}
	for t, is := range fitted {
		if !is {
			d.Unfitted = append(d.Unfitted, t)
		}
	}
	return d
}

func isPerfusion(t bids.VolumeType) bool {
	return t == bids.Control || t == bids.Label || t == bids.DeltaM
}

func count(types []bids.VolumeType, wanted bids.VolumeType) (n int) {
	for _, t := range types {
		if t == wanted {
			n++
		}
	}
	return n
}

// encoded reports whether the volumes come in blocks, and not as pairs or differences.
func (o seriesOptions) encoded() bool { return o.hadamard.Known() || o.phases.Known() }

// delays is the option that holds them.
func (o seriesOptions) delays() *option.Option[[]float64] {
	if o.ti.Known() {
		return o.ti
	}
	return o.pld
}

// markUnfitted enters the dummies in the types of a context file. Without one, it also enters --m0-volumes.
func (o *options) markUnfitted(in *family.Acquisition, context []bids.VolumeType) ([]bids.VolumeType, error) {
	types := context
	mark := func(numbers *option.Option[[]int], kind bids.VolumeType) error {
		if !numbers.Given() {
			return nil
		}
		if types == nil && in.Volumes > 0 {
			types = slices.Repeat([]bids.VolumeType{bids.DeltaM}, in.Volumes)
		}
		for _, t := range numbers.Value {
			if t <= len(types) && (context == nil || kind != bids.M0Scan) {
				types[t-1] = kind
			} else if t > len(types) && types != nil {
				return fault.New("--%s: %s has only %d volumes", numbers.Name, in.Path, len(types)).Hint("count the volumes from 1")
			}
		}
		return nil
	}
	err := fault.First(mark(o.calibration.volumes, bids.M0Scan), mark(o.dummies, bids.NoRF))
	return types, err
}

// arrange finds the differences, given the types of a context file and the echo time of each volume. Either may be nil.
func (o seriesOptions) arrange(in *family.Acquisition, context []bids.VolumeType, echoes []float64) (s series, err error) {
	delays := o.delays()
	if err := fault.First(option.Exclusive(o.pld, o.ti), option.Exclusive(o.iaf, o.hadamard, o.phases), option.Require(delays, o.tau)); err != nil {
		return s, err
	}
	if !o.labeling.Known() {
		implied := asl.PCASL
		if o.ti.Known() {
			implied = asl.PASL
		}
		o.labeling.Suggest(implied, option.Source("--"+delays.Name))
	}
	if o.hadamard.Known() {
		return o.decode(in, context)
	}
	if o.phases.Known() {
		return o.cycle(in, context)
	}
	if s.types, err = o.volumeTypes(in, context); err != nil {
		return s, err
	}
	timings, err := o.timings(in, &s)
	if err != nil {
		return s, err
	}
	for t, echo := range echoes {
		if timings[t] != (asl.Timing{}) {
			timings[t].Echo = echo
		}
	}
	var unpaired []string
	s.differences, unpaired = pair(s.types, timings)
	if len(s.differences) == 0 {
		return s, fault.New("%s has no label and control volumes with the same timing", in.Path).
			Hint("check the context file, --iaf and the delays")
	}
	if unpaired != nil {
		in.Warn("some label or control volumes are without a partner, and left out: %s", strings.Join(unpaired, ", "))
	}
	return s, nil
}

// length is the number of volumes, which for a simulation follows from the options.
func (o seriesOptions) length(in *family.Acquisition, perRepeat int) (int, error) {
	if in.Volumes != 0 {
		return in.Volumes, nil
	}
	o.repeats.Fallback([]int{1})
	repeats, err := option.Spread(o.repeats, len(o.delays().Value), "delays")
	volumes := perRepeat * sum(repeats)
	return volumes, fault.First(err, dataset.CheckLength("the delays and --repeats", volumes))
}

func sum(numbers []int) (total int) {
	for _, n := range numbers {
		total += n
	}
	return total
}

// volumeTypes lets --iaf overrule a context file on the volumes that are fitted.
func (o seriesOptions) volumeTypes(in *family.Acquisition, context []bids.VolumeType) ([]bids.VolumeType, error) {
	cycle := map[format][]bids.VolumeType{
		differences: {bids.DeltaM}, labelFirst: {bids.Label, bids.Control}, controlFirst: {bids.Control, bids.Label},
		labelsFirst: {bids.Label, bids.Control}, controlsFirst: {bids.Control, bids.Label},
	}[o.iaf.Value]
	run := 1 // of volumes of one kind
	if o.iaf.Value == labelsFirst || o.iaf.Value == controlsFirst {
		run = len(o.delays().Value)
		o.ibf.Suggest(byRepeat, "--iaf")
	}
	types := slices.Clone(context)
	if context == nil {
		n, err := o.length(in, len(cycle))
		if err != nil {
			return nil, err
		}
		types = slices.Repeat([]bids.VolumeType{bids.DeltaM}, n)
	}
	first := slices.IndexFunc(types, isPerfusion)
	switch {
	case first < 0:
		return nil, fault.New("%s has no control, label or deltam volume; a cbf volume is quantified already, and is not modelled", in.Path).
			Hint("give the series from which it was made")
	case context != nil && !o.iaf.Given():
		o.iaf.Source = option.Unset
		return types, nil
	}
	paired, n := len(cycle) == 2 && count(types, bids.Label) > 0, 0
	for t, kind := range context {
		if paired && (kind == bids.Label || kind == bids.Control) { // the file's pattern stays, and may be swapped
			types[t] = cycle[0]
			if kind != context[first] {
				types[t] = cycle[1]
			}
		}
	}
	for t, kind := range types {
		if !paired && isPerfusion(kind) {
			types[t], n = cycle[n/run%len(cycle)], n+1
		}
	}
	return types, nil
}

// pair subtracts the kth label of each timing from its kth control. Where one kind is in surplus,
// those go that have no partner next to them.
func pair(types []bids.VolumeType, timings []asl.Timing) (all []asl.Difference, unpaired []string) {
	waiting, dropped := map[asl.Timing][]int{}, make([]bool, len(types))
	for t, kind := range types {
		dropped[t] = kind == bids.Label || kind == bids.Control
		if dropped[t] && timings[t] != (asl.Timing{}) {
			queue := waiting[timings[t]]
			if last := len(queue) - 1; last >= 0 && types[queue[last]] != kind {
				dropped[t], dropped[queue[last]], waiting[timings[t]] = false, false, queue[:last]
			} else {
				waiting[timings[t]] = append(queue, t)
			}
		}
	}
	clear(waiting)
	sign := map[bids.VolumeType]float64{bids.Control: 1, bids.Label: -1}
	for t, kind := range types {
		switch queue := waiting[timings[t]]; {
		case dropped[t]:
			unpaired = append(unpaired, fmt.Sprintf("volume %d (%s)", t+1, kind))
		case !isPerfusion(kind) || timings[t] == asl.Timing{}:
		case kind == bids.DeltaM:
			all = append(all, asl.Difference{Timing: timings[t], Terms: []models.Term{{Volume: t, Weight: 1}}})
		case len(queue) > 0 && types[queue[0]] != kind:
			all = append(all, asl.Difference{Timing: timings[t], Terms: []models.Term{{Volume: queue[0], Weight: -sign[kind]}, {Volume: t, Weight: sign[kind]}}})
			waiting[timings[t]] = queue[1:]
		default:
			waiting[timings[t]] = append(queue, t)
		}
	}
	return all, unpaired
}
