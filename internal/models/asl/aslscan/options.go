// Package aslscan is --model asl: how options, sidecars and a scan become the model of package asl.
package aslscan

import (
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/brain"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Family is --model asl.
var Family = family.Family{
	Name:    "asl",
	Summary: "arterial spin labelling (ASL): perfusion (CBF) and arrival time (ATT)",
	Maps: "ftiss: perfusion in signal units per second, before calibration\n" +
		"cbf: cerebral blood flow (CBF) in ml/100 g/min, if there is an M0\n" +
		"delttiss: arterial transit time (ATT), or arrival time, in seconds, if there are several delays\n" +
		"texch: blood-to-tissue exchange time in seconds, with several echoes or --exchange\n" +
		"phase, offset: the phase offset of the labelling and the static signal, with --phases\n" +
		"fblood, deltblood, abv: arterial signal, its arrival time and blood volume, with --arterial\n" +
		"fwm, deltwm, cbfwm: white matter perfusion, ATT and CBF, with --pvc, or --pvgm and --pvwm\n" +
		"--save aif writes the arterial input function (AIF), and needs --arterial.\n" +
		"--save pvgm,pvwm writes the tissue fractions, and needs partial volume correction.\n" +
		"--save control writes the signal without label, and needs label and control volumes.\n" +
		"m0, t1_controls: saved whenever they are fitted to the controls of a Look-Locker series\n" +
		"A BIDS sidecar beside --data supplies the acquisition's options. A flag overrides it.",
	Extras: []string{"aif", "control", "pvgm", "pvwm", "m0", "t1_controls"},
	Examples: []string{
		"--tau 1.4 --pld 0.25,0.5,0.75,1.0,1.25,1.5 --repeats 8",
		"--tau 0.8 --ti 0.4,0.9,1.4,1.9,2.4,2.9 --slicedt 0.04 --arterial --infer-tau --infer-t1 --m0 1000 --m0-tr 6",
		"--tau 1.8 --pld 1.8 --iaf tc --repeats 4 --slicedt 0.01 --pvgm 0.6 --pvwm 0.3",
		"--tau 1.4 --pld 0.25,0.75,1.25,2 --arterial --dispersion gamma --infer-tau --infer-t1",
		"--tau 1 --pld 0.5,1,1.5,2 --te 10ms,50ms,0.1,0.2 --itt 0.2 --arterial",
		"--tau 0.7 --ti 0.3,0.6,0.9,1.2,1.5,1.8 --look-locker --fa 35 --exchange spa --dispersion gauss",
		"--tau 1.4 --pld 0.5,1.5 --phases 8 --exchange simple",
		"--hadamard 8 --tau 0.4 --pld 0.2 --arterial --pvgm 0.6 --pvwm 0.3",
	},
	Columns: []string{"pld", "ti", "tau"},
	Report:  account,
	Judgement: family.Judgement{
		Misfit: 0.14, // arteries leave up to 0.1 in sound scans
		Causes: "look at that volume, and --exclude it if it is spoilt; otherwise check the delays, --ibf, --tau and --labeling, or try --arterial",
		Limits: []family.Limit{{Name: "cbf", Lo: 7, Hi: 130, Causes: "check that M0 has the gain of the series or give --m0-scale, and check --iaf and the mask"}},
	},
	Declare: declare,
}

// The limits are far beyond the life of the label, and far below any time typed in milliseconds.
const maxDelay, maxDuration = 15, 6

// oneDelay is the spread, in seconds, within which timings say no more of arrival than one does.
const oneDelay = 0.025

// curve is the model of the tissue.
type curve string

const (
	buxton    curve = "buxton"
	consensus curve = "consensus"
)

type options struct {
	set              *option.Set
	sidecar, context *option.Option[string]
	metadata         bids.Sidecar // set by describe
	series           series       // set by describe
	m0               voxel.Field  // set by reference
	seriesOptions
	sliceOptions
	calibration calibrationOptions

	tissueOptions
	readoutOptions
	exchangeOptions
	t1                                    *option.Option[option.Field]
	t1b, t1wm, lambda, lambdaWM           *option.Option[float64]
	curve                                 *option.Option[curve]
	dispersion                            *option.Option[asl.Kernel]
	positive, arterial, inferTau, inferT1 *option.Option[bool]
}

func declare(set *option.Set) family.Steps {
	o := &options{
		sidecar:        family.DeclareSidecar(set),
		set:            set,
		context:        option.Add(set, "context", option.Table, "BIDS table of each volume's type, such as label, control or m0scan (default: the aslcontext.tsv of the data)"),
		seriesOptions:  declareSeries(set),
		sliceOptions:   declareSlices(set),
		readoutOptions: declareReadout(set),
	}
	set.Group("Model asl: tissue")
	t1 := option.Seconds(0.1, 10)
	o.curve = option.Add(set, "curve", option.Choice(buxton, consensus), "tissue model: Buxton's general kinetic model, or the single-PLD formula of the consensus paper (default: buxton, or consensus for one delay)")
	o.t1 = option.Add(set, "t1", option.OrMap(t1), "T1 of tissue").Default("1.3")
	o.t1b = option.Add(set, "t1b", t1, "T1 of blood (default: by field strength, or 1.65)")
	o.t1wm = option.Add(set, "t1wm", t1, "T1 of white matter").Default("1.1")
	o.lambda = option.Add(set, "lambda", option.Number(0.1, 2), "blood-brain partition coefficient in ml/g").Default("0.9")
	o.lambdaWM = option.Add(set, "lambdawm", option.Number(0.1, 2), "partition coefficient of white matter, which gives it its own washout rate (default: that of grey)")
	o.arterial = option.Add(set, "arterial", option.Switch, "add a macrovascular (arterial) component, which an ARD prior removes where it is not needed").Default("false")
	o.tissueOptions = declareTissues(set)
	o.dispersion = option.Add(set, "dispersion", option.Choice(asl.NoDispersion, asl.Gamma, asl.Gaussian),
		"spreading of the bolus, whose shape is inferred").Default("none")
	o.exchangeOptions = declareExchange(set)
	o.positive = option.Add(set, "positive-flow", option.Switch, "keep CBF from being negative, which biases regional means where the noise is high").Default("false")
	o.inferTau = option.Add(set, "infer-tau", option.Switch, "infer the bolus duration, with --tau ± 0.3 s as its prior").Default("false")
	o.inferT1 = option.Add(set, "infer-t1", option.Switch, "infer each T1, with its value ± 0.1 s as its prior").Default("false")
	set.Group("Model asl: calibration")
	o.calibration = declareCalibration(set)
	return family.Steps{Describe: o.describe, Reference: o.reference, Prepare: o.findBrain, Build: o.build}
}

// times is a list of times. Two bare integers, the second large or 0, are one time with a decimal comma.
func times(lo, hi float64) option.Kind[[]float64] {
	kind := option.List(option.Seconds(lo, hi))
	parse := kind.Parse
	kind.Parse = func(text string) ([]float64, error) {
		if comma, _ := regexp.MatchString(`^[0-3],([4-9]|\d\d)$|^[1-3],0$`, text); comma {
			return nil, fault.New("this looks like a decimal comma").
				Hint("write %s, or %s.0 for a list of two", strings.Replace(text, ",", ".", 1), text)
		}
		return parse(text)
	}
	return kind
}

func (o *options) describe(in *family.Input) error {
	types, err := o.readMetadata(in.Acquisition)
	if err != nil {
		return err
	}
	if err := o.askForMissing(in, types); err != nil {
		return err
	}
	if types, err = o.markUnfitted(in.Acquisition, types); err != nil {
		return err
	}
	if o.series, err = o.arrangeEchoes(in.Acquisition, types); err != nil {
		return err
	}
	in.Design = o.series.design()
	o.checkKeys(in.Acquisition)
	return o.describeReadout(in.Acquisition)
}

func (o *options) build(in *family.Input) (_ *models.Model, err error) {
	c := asl.Config{
		Labeling: o.labeling.Value, Volumes: len(o.series.types), Differences: o.series.differences,
		T1b: o.t1b.Value, T1WM: o.t1wm.Value, Lambda: o.lambda.Value, LambdaWM: o.lambdaWM.Value, Excluded: in.Excluded,
		Arterial: o.arterial.Value, Dispersion: o.dispersion.Value, PositiveFlow: o.positive.Value, Readout: o.readout,
		InferTau: o.inferTau.Value, InferT1: o.inferT1.Value,
	}
	if err := fault.First(o.chooseExchange(&c), o.chooseCurve(in.Acquisition, &c)); err != nil {
		return nil, err
	}
	if c.SliceTime, err = o.sliceTimes(in, o.ti); err != nil {
		return nil, err
	}
	o.stateError(in, c.SliceTime)
	if o.sliceOptions.timing.Known() && c.LatestArrival()+slices.Min(o.sliceOptions.timing.Value) <= 0 {
		return nil, fault.New("a slice time of %g s puts every measurement of that slice before any blood arrives", slices.Min(o.sliceOptions.timing.Value)).
			Hint("check the sign and unit of the slice times")
	}
	if c.T1, err = in.Measured(o.t1.Name, o.t1.Value, family.T1Range); err != nil {
		return nil, err
	}
	if o.controlsT1 != nil && !o.t1.Given() {
		c.T1 = voxel.Field{Map: o.controlsT1}
	}
	if c.Label, err = o.calibrate(in, c.T1); err != nil {
		return nil, err
	}
	if c.Grey, c.White, err = o.partialVolumes(in.Acquisition, o.m0.Map); err != nil {
		return nil, err
	}
	if err := option.Unused("without partial volume correction", o.lambdaWM); err != nil && c.Grey == nil {
		return nil, err
	}
	if c.Fermi == nil {
		in.Check(func() error { return o.checkOrder(in, o.series) })
	}
	return asl.New(c), nil
}

func (o *options) chooseCurve(in *family.Acquisition, c *asl.Config) error {
	if c.LatestArrival() <= 0 {
		return fault.New("every measurement is within %g s of the start of labelling, before any blood arrives", asl.ArrivalMargin).
			Hint("check the unit of the delays: it is seconds")
	}
	first := c.Differences[0].Timing
	several := slices.ContainsFunc(c.Differences, func(d asl.Difference) bool {
		return max(math.Abs(d.Time-first.Time), math.Abs(d.Duration-first.Duration)) > oneDelay
	})
	if several || c.Exchange != asl.WellMixed || o.series.multiEcho() {
		o.curve.Fallback(buxton)
	} else {
		o.curve.Fallback(consensus)
	}
	if o.curve.Value == buxton {
		return nil
	}
	c.Consensus = true
	if c.Arterial || c.Dispersion != asl.NoDispersion || c.InferTau || c.InferT1 || c.Exchange != asl.WellMixed || o.series.multiEcho() {
		return fault.New("--arterial, --dispersion, --exchange, --infer-tau and --infer-t1 need several delays, and the Buxton curve").
			Hint("leave them out, or give --curve buxton to let the priors decide")
	}
	for _, d := range c.Differences {
		if d.Time < d.Duration || c.Labeling == asl.PASL && d.Time == d.Duration {
			return fault.New("the inversion time of %g s is within the bolus of %g s, so the consensus model does not hold", d.Time, d.Duration).
				Hint("check --ti and --tau, or give --curve buxton")
		}
	}
	const arrives = 0.7 // seconds, in the fastest parts of a human brain
	if c.Labeling != asl.PASL && first.Time-first.Duration < arrives && brain.CouldHoldHead(in.Grid.Space()) {
		in.Warn("after a delay of only %.3g s much of the label has not arrived, so the consensus model gives too low a flow (CBF); check --pld", first.Time-first.Duration)
	}
	if len(c.Differences) == 1 {
		in.Warn("from one difference image neither the noise nor the arrival time can be estimated, so there is no ATT map and the variance of CBF is not a measure of its error")
	} else if !several {
		in.Note("one delay cannot give the arrival time, so the consensus model is used")
	}
	return nil
}
