package asl

import (
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/option"
)

// Family is --model asl.
var Family = input.Family{
	Name:    "asl",
	Summary: "arterial spin labelling: perfusion and arrival time",
	Maps:    "ftiss: perfusion, in signal units per second\ndelttiss: arrival time in the tissue, in seconds",
	Examples: []string{
		"--tau 1.4 --pld 0.25,0.5,0.75,1.0,1.25,1.5 --repeats 8",
		"--tau 0.8 --ti 0.4,0.9,1.4,1.9,2.4,2.9 --slicedt 0.04",
	},
	Declare: func(set *option.Set) input.Builder { return declare(set).build },
}

// grouping is the order of repeats.
type grouping string

const (
	byDelay  grouping = "tis"
	byRepeat grouping = "rpt"
)

// maxDelay is far beyond the life of the label, and far below any delay typed in milliseconds.
const maxDelay = 15

type options struct {
	pld, ti, tau     *option.Option[[]float64]
	labeling         *option.Option[Labeling]
	repeats          *option.Option[[]int]
	ibf              *option.Option[grouping]
	slicedt, t1, t1b *option.Option[float64]
	lambda           *option.Option[float64]
}

func declare(set *option.Set) *options {
	delays := option.List(option.Seconds(0, maxDelay))
	return &options{
		pld:      option.Add(set, "pld", delays, "post-labelling delays in seconds; implies pCASL"),
		ti:       option.Add(set, "ti", delays, "times from the start of labelling in seconds; implies PASL"),
		labeling: option.Add(set, "labeling", option.Choice(PCASL, CASL, PASL), "labelling scheme"),
		tau:      option.Add(set, "tau", option.List(option.Seconds(0.01, maxDelay)), "label or bolus duration in seconds: one, or one for each delay"),
		repeats:  option.Add(set, "repeats", option.List(option.Integer(1, 100000)), "repeats: one number, or one for each delay (default: as many as fill the series)"),
		ibf:      option.Add(set, "ibf", option.Choice(byDelay, byRepeat), "order: tis has a delay's repeats adjacent, rpt goes through all delays in each repeat").Default("tis"),
		slicedt:  option.Add(set, "slicedt", option.Seconds(0, 0.5), "time from one slice to the next, along the third axis").Default("0"),
		t1:       option.Add(set, "t1", option.Seconds(0.1, 10), "T1 of tissue").Default("1.3"),
		t1b:      option.Add(set, "t1b", option.Seconds(0.1, 10), "T1 of blood").Default("1.65"),
		lambda:   option.Add(set, "lambda", option.Number(0.1, 2), "blood-brain partition coefficient in ml/g").Default("0.9"),
	}
}

func (o *options) build(scan *input.Scan) (*models.Model, error) {
	timings, err := o.timings(scan)
	if err != nil {
		return nil, err
	}
	c := Config{Labeling: o.labeling.Value, Timings: timings, T1: o.t1.Value, T1b: o.t1b.Value, Lambda: o.lambda.Value}
	if c.latestArrival() <= 0 {
		return nil, fault.New("every measurement is within %g s of the start of labelling, before any blood arrives", arrivalMargin).
			Hint("check the unit of the delays: it is seconds")
	}
	if o.slicedt.Value > 0 {
		if scan.SliceAxis == 0 || scan.SliceAxis == 1 {
			scan.Warn("--slicedt runs along the third axis, but the header of %s puts the slices on axis %d", scan.Path, scan.SliceAxis+1)
		}
		c.SliceTime.Map = make([]float32, scan.Grid.Voxels())
		for at := range c.SliceTime.Map {
			c.SliceTime.Map[at] = float32(o.slicedt.Value * float64(at/(scan.Grid.Shape[0]*scan.Grid.Shape[1])))
		}
	}
	return New(c), nil
}

// timings gives the timing of each volume.
func (o *options) timings(scan *input.Scan) ([]Timing, error) {
	delays, implied := o.pld, PCASL
	if o.ti.Known() {
		delays, implied = o.ti, PASL
	}
	if err := fault.First(option.Exclusive(o.pld, o.ti), option.Require(delays, o.tau)); err != nil {
		return nil, err
	}
	o.labeling.Suggest(implied, option.Source("--"+delays.Name))
	count := len(delays.Value)
	if !o.repeats.Known() && scan.Volumes%count != 0 {
		return nil, fault.New("%s has %d volumes, which is not a multiple of the %d delays", scan.Path, scan.Volumes, count).
			Hint("check --%s, or give --repeats for each delay", delays.Name)
	}
	o.repeats.Suggest([]int{max(1, scan.Volumes/count)}, option.FromData)
	durations, err := option.Spread(o.tau, count, "delays")
	if err != nil {
		return nil, err
	}
	repeats, err := option.Spread(o.repeats, count, "delays")
	if err != nil {
		return nil, err
	}
	var timings []Timing
	for _, d := range o.ibf.Value.order(repeats) {
		t := Timing{Time: delays.Value[d], Duration: durations[d]}
		if delays == o.pld && o.labeling.Value != PASL {
			t.Time += t.Duration
		}
		timings = append(timings, t)
	}
	if scan.Volumes != 0 && len(timings) != scan.Volumes {
		return nil, fault.New("%s has %d volumes, but the %d delays and their repeats make %d", scan.Path, scan.Volumes, count, len(timings)).
			Hint("check --%s and --repeats", delays.Name)
	}
	return timings, nil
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
