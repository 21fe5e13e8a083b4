// Package dcescan is --model dce: how options, an input function and a scan become the model of package dce.
package dcescan

import (
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/dce"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/models/spgr/spgrscan"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
)

// Family is --model dce.
var Family = family.Family{
	Name:    "dce",
	Summary: "dynamic contrast-enhanced (DCE) MRI: tracer kinetics, such as Ktrans",
	Maps: "ktrans, kep: the transfer constant (Ktrans) and the efflux rate, per minute\n" +
		"fp, ps: plasma flow and the permeability-surface area product, per minute\n" +
		"ve, vp: the extravascular extracellular space and the plasma, as fractions of the voxel\n" +
		"delay: the time of bolus arrival in minutes, counted like --delay, with --infer-delay\nsig0: the signal before contrast",
	Extras: []string{"conc", "iauc", "peak", "ttp", "lag"},
	Examples: []string{
		"--delt 4s --fa 15 --tr 5ms --r1 4.5 --t10 1.4 --aif conc --aif-data aif.txt",
		"--kinetics tofts --input conc --times times.txt --aif conc --aif-data aif.txt --infer-delay",
		"--kinetics patlak --input conc --delt 4s --aif parker --delay 30s --infer-delay",
		"--kinetics uptake --input conc --times times.txt --aif orton --delay 21s",
		"--kinetics 2cxm --delt 4s --fa 15 --tr 5ms --r1 4.5 --t10 1.4 --infer-t10 --aif georgiou --delay 30s --infer-delay",
		"--kinetics aath --input conc --delt 4s --aif conc --aif-data aif.txt --infer-delay",
	},
	Time:   "times",
	Report: account,
	Judgement: family.Judgement{
		Misfit:  0.05, // twice that of a sound scan of a breast
		Changes: true, Baseline: "sig0",
		Amounts: []string{"ktrans", "vp"},
		Causes:  "check --kinetics, and the shape and --delay of the AIF",
		Limits: []family.Limit{
			{Name: "vp", Lo: -0.1, Hi: 0.9, Causes: lowInput},
			{Name: "ve", Hi: 1, Causes: lowInput},
		},
	},
	Declare: declare,
}

const lowInput = "check that the AIF is not too low, and the T1 of the tissue not too short"

// quantity is what the data hold.
type quantity string

const (
	signal        quantity = "signal"
	concentration quantity = "conc"
)

type options struct {
	kinetics             *option.Option[dce.Kinetics]
	input                *option.Option[quantity]
	delt, delay, window  *option.Option[float64]
	times, sidecar       *option.Option[string]
	inferDelay, inferT10 *option.Option[bool]
	inferKep, plasmaLag  *option.Option[bool]
	fa, tr, r1           *option.Option[float64]
	t10, t10Var          *option.Option[option.Field]
	b1                   spgrscan.B1
	baseline             *option.Option[option.Span]
	aif                  aifOptions
	set                  *option.Set
	frames               []float64 // in minutes; set by describe
}

func declare(set *option.Set) family.Steps {
	o := &options{
		kinetics: option.Add(set, "kinetics", option.Choice(dce.Tofts, dce.ExtendedTofts, dce.Patlak, dce.Uptake, dce.Exchange, dce.AATH, dce.PlasmaOnly, dce.None, dce.Auto).As("NAME"),
			"tofts, etofts, patlak, uptake, 2cxm, aath, plasma or none; auto chooses in each voxel from none, patlak, tofts, etofts and plasma").Default("etofts"),
		inferKep: option.Add(set, "infer-kep", option.Switch, "for tofts and etofts, fit kep and derive ve").Default("false"),
		input: option.Add(set, "input", option.Choice(signal, concentration),
			"the data are spoiled gradient echo signal, or concentration in mM").Default("signal"),
		delt:    family.DeclareDelt(set),
		times:   family.DeclareTimes(set),
		sidecar: family.DeclareSidecar(set),
		fa:      option.Add(set, "fa", spgrscan.FlipAngle, "flip angle (default: from the sidecars)"),
		tr:      option.Add(set, "tr", spgrscan.TR, "repetition time (default: from the sidecars)"),
		r1:      option.Add(set, "r1", option.Number(0.1, 100), "relaxivity of the agent, per mM per second"),
		t10:     option.Add(set, "t10", option.OrMap(option.Seconds(family.T1Range.Lo, family.T1Range.Hi)), "T1 before contrast (T10): a number or a map"),
		t10Var: option.Add(set, "t10-var", option.OrMap(option.Number(0, family.T1Range.Hi*family.T1Range.Hi)),
			"variance of --t10, in its unit squared (default: the var_ map beside a mean_ map of vbimage, or else 0)"),
		inferT10: option.Add(set, "infer-t10", option.Switch, "infer T1, with --t10 ± 30% as its prior, or else the variance of --t10-var").Default("false"),
		b1:       spgrscan.DeclareB1(set),
		baseline: option.Add(set, "baseline", frameRange,
			"frames before contrast, counted from 1, for converting signal to concentration (default: found from the input function)"),
		aif: declareAIF(set),
		delay: option.Add(set, "delay", option.Minutes(-dce.MaxLead+dce.DelayBound, 60),
			"delay of the tissue after a measured AIF (default: 0), or time of injection for a population curve (default: found from the data)"),
		inferDelay: option.Add(set, "infer-delay", option.Switch, "infer the delay in each voxel, around --delay").Default("false"),
		plasmaLag: option.Add(set, "plasma-lag", option.Switch,
			"for etofts and auto, let a voxel's plasma arrive late where it would otherwise pass for a fast leak (default: if the image has such voxels)").Formerly("false"),
		set:    set,
		window: option.Add(set, "iauc-window", option.Seconds(1, 3600), "time over which the initial area under the curve (iAUC) is taken").Default("60"),
	}
	return family.Steps{Describe: o.describe, Build: o.build}
}

// frameRange reads a lone number as a count of frames.
var frameRange = option.Kind[option.Span]{Placeholder: "[FIRST-]LAST", Parse: func(text string) (option.Span, error) {
	if !strings.Contains(text, "-") {
		text = "1-" + text
	}
	return option.Spans(nifti.MaxVolumes).Parse(text)
}}

const (
	// minFrames is the fewest that leave something to fit.
	minFrames = 4
	// minFrameTime, in seconds, is above any TR that might be given for it, and below any real frame.
	minFrameTime = 0.02
)

func (o *options) describe(in *family.Input) error {
	times, err := o.readSidecars(in.Acquisition)
	if err == nil {
		err = o.check(in.Acquisition, times.seconds != nil)
	}
	if err == nil {
		o.frames, err = o.frameTimes(in.Acquisition, times)
		in.Design.Bolus = o.frames
	}
	return err
}

func (o *options) build(in *family.Input) (_ *models.Model, err error) {
	c := dce.Config{Kinetics: o.kinetics.Value, Frames: o.frames, InferKep: o.inferKep.Value, InferDelay: o.inferDelay.Value, AreaWindow: o.window.Value / 60}
	for t := range c.Frames {
		c.StandIns = append(c.StandIns, in.StandIn(t))
	}
	if o.baseline.Value.Last >= len(c.Frames) {
		return nil, fault.New("--baseline ends at frame %d of %d", o.baseline.Value.Last, len(c.Frames)).
			Hint("give the frames before contrast")
	}
	if o.input.Value == signal {
		c.Signal = &dce.Signal{Sequence: o.sequence(), InferT10: o.inferT10.Value}
		if !o.inferT10.Value {
			in.SuggestVariance(o.t10Var, o.t10.Value.File)
		}
		if c.Signal.T10, c.Signal.T10Variance, err = in.Uncertain(o.t10, o.t10Var, family.T1Range); err != nil {
			return nil, err
		}
		if c.Signal.B1, err = o.b1.Read(in.Acquisition, o.sidecar); err != nil {
			return nil, err
		}
	}
	if end := c.Frames[len(c.Frames)-2]; o.delay.Value >= end {
		return nil, fault.New("--delay is %g minutes, and the series is over after %.4g", o.delay.Value, end).
			Hint("write seconds as %gs", o.delay.Value)
	}
	in.Check(func() error { return o.checkQuantity(in) })
	if err := o.inputFunction(in, &c); err != nil {
		return nil, err
	}
	if o.input.Value == concentration && !o.modelFree() {
		in.Check(func() error { return checkScale(in, c.Plasma) })
	}
	if end := c.Frames[len(c.Frames)-2]; c.Arrival() >= end {
		return nil, fault.New("the input function rises at %.4g min, and the series is over after %.4g", c.Arrival(), end).
			Hint("check --delay, --delt and the times of the curve")
	}
	if c.Kinetics != dce.None {
		in.Check(func() error { return o.checkArrival(in, c) })
	}
	if c.Signal != nil {
		before := 0
		for before < len(c.Frames) && c.Frames[before] <= c.Arrival()+dce.SameTime {
			before++
		}
		if last := o.baseline.Value.Last; last > before+1 || before == 0 && !o.delay.Given() {
			remedy := "end --baseline earlier"
			if before == 0 {
				remedy = "give --delay, and any frames before contrast"
			}
			in.Warn("the baseline includes contrast agent: it ends at frame %d, and %d frames come before the AIF rises; %s", max(last, 1), before, remedy)
		}
		if n := len(in.Excluded); before > 0 && before <= n && in.Excluded[before-1] == before-1 && !o.baseline.Given() {
			return nil, fault.New("every frame before the contrast agent is excluded, so the baseline cannot be told from vp").
				Hint("begin --exclude at frame %d; or, if a prior gives sig0, name those frames as --baseline", before+1)
		}
		o.baseline.Suggest(option.Span{First: 1, Last: max(before, 1)}, option.FromData)
		c.Signal.Baseline = dce.Span(o.baseline.Value)
	}
	if err := o.suggestLag(in, c); err != nil {
		return nil, err
	}
	c.PlasmaLag = o.plasmaLag.Value && !in.Simulated
	return dce.New(c), nil
}

// mayLag reports whether the model has plasma and a leak, and no delay of its own in each voxel.
func (o *options) mayLag() bool {
	return (o.kinetics.Value == dce.ExtendedTofts || o.kinetics.Value == dce.Auto) && !o.inferDelay.Value
}

// suggestLag turns --plasma-lag on if a sample of the voxels needs it, since it slows the fit. With --fix a
// leak may be all that is free to explain a curve.
func (o *options) suggestLag(in *family.Input, c dce.Config) error {
	const sampled, rare = 2000, 0.002
	if fix := o.set.Find("fix"); o.plasmaLag.Known() || !o.mayLag() || in.Simulated || fix != nil && fix.Describe().Given() {
		return nil
	}
	sample, err := in.Sample(sampled)
	if err != nil {
		return err
	}
	share, err := dce.LaggingShare(c, sample)
	if o.plasmaLag.Suggest(share > rare, option.FromData); share > rare {
		in.Note("in about %.2g%% of the voxels the plasma is fitted as late, and not as a fast leak; --save lag maps them", 100*share)
	}
	return err
}

// check names everything that is missing at once, and refuses what would be ignored.
func (o *options) check(in *family.Acquisition, timed bool) error {
	if err := fault.First(option.Exclusive(o.delt, o.times), o.aif.check()); err != nil {
		return err
	}
	if kinetics := o.kinetics.Value; kinetics != dce.Tofts && kinetics != dce.ExtendedTofts {
		if err := option.Unused("with --kinetics "+string(kinetics), o.inferKep); err != nil {
			return err
		}
	}
	if o.plasmaLag.Value && !o.mayLag() {
		return option.Unused("with --infer-delay, or other --kinetics than etofts and auto", o.plasmaLag)
	}
	var needed []option.Declared
	if !o.times.Known() && !timed {
		in.SuggestFrameTime(o.delt, o.tr.Value)
		needed = append(needed, o.delt)
	}
	if o.input.Value == signal || o.aif.source.Value == fromSignal {
		needed = append(needed, o.fa, o.tr, o.r1)
	}
	if o.input.Value == signal {
		needed = append(needed, o.t10)
	} else if err := option.Unused("with --input conc", o.inferT10, o.t10Var); err != nil {
		return err
	}
	if !o.modelFree() {
		needed = append(needed, o.aif.needed()...)
	}
	return option.Require(needed...)
}

// modelFree reports whether the run has no input function, and needs none.
func (o *options) modelFree() bool {
	return o.kinetics.Value == dce.None && !o.aif.source.Known() && !o.aif.mask.Known()
}

func (o *options) sequence() dce.Sequence {
	return dce.Sequence{TR: o.tr.Value, FlipAngle: o.fa.Value, Relaxivity: o.r1.Value}
}
