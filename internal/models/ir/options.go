package ir

import (
	"context"
	"math"
	"regexp"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/fit"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// steepest is the largest flip angle of a Look-Locker readout, in degrees.
const steepest = 80

// rounded is the share of their spacing by which even times may differ.
const rounded = 0.05

type options struct {
	ti, tr                         *option.Option[[]float64]
	saturation, signed, lookLocker *option.Option[bool]
	angle, slicedt                 *option.Option[float64]
	sidecar                        *option.Option[string]
}

func declare(set *option.Set) family.Steps {
	o := options{
		ti:         option.Add(set, "ti", option.List(option.Seconds(0, 30)), "inversion time (TI) of each volume, or its time since the saturation (default: InversionTime of the sidecars)"),
		saturation: option.Add(set, "saturation", option.Switch, "the preparation is a saturation, and not an inversion").Default("false"),
		signed:     option.Add(set, "signed", option.Switch, "the data are real, and not magnitudes (default: if they have negative values)"),
		lookLocker: option.Add(set, "look-locker", option.Switch, "the readout is Look-Locker or MOLLI, so the apparent T1 is corrected (default: from the sidecars)"),
		angle:      option.Add(set, "fa", option.Number(0.1, steepest).As("DEGREES"), "flip angle of a Look-Locker readout that has one excitation at each time"),
		tr:         option.Add(set, "tr", option.List(option.Seconds(0.01, 1000)), "repetition time (TR) of each volume, from one inversion to the next (default: from the sidecars, if it varies)"),
		slicedt:    option.Add(set, "slicedt", option.Seconds(0, 1), "how much later each slice is read than the one before").Default("0").ForImages(),
		sidecar:    family.DeclareSidecar(set),
	}
	return family.Steps{Build: o.build}
}

func (o options) build(in *family.Input) (*models.Model, error) {
	sidecar, err := in.Sidecar(o.sidecar)
	if stated := sidecar.Get("InversionTime"); err == nil && len(stated.Items) > 1 {
		if err = family.Offer(o.ti, stated); o.ti.Given() {
			in.Overrules(&o.ti.Info, o.ti.Value, stated)
		}
	}
	if err := fault.First(err, in.CheckImages("EchoTime", "FlipAngle", "ImageType"), option.Require(o.ti), dataset.CheckLength("--ti", len(o.ti.Value)), o.findSign(in, sidecar)); err != nil {
		return nil, err
	}
	c := Config{Times: o.ti.Value, Saturation: o.saturation.Value, Signed: o.signed.Value}
	distinct := slices.Compact(slices.Sorted(slices.Values(c.Times)))
	switch {
	case in.Volumes != 0 && len(c.Times) != in.Volumes:
		return nil, fault.New("--ti has %d times, but %s has %d volumes", len(c.Times), in.Path, in.Volumes).Hint("give one time for each volume")
	case len(distinct) < 2:
		return nil, fault.New("one time cannot give T1").Hint("give a series with at least three")
	}
	c.Spacing = (distinct[len(distinct)-1] - distinct[0]) / float64(len(distinct)-1)
	for i := 1; i < len(distinct); i++ {
		if math.Abs((distinct[i]-distinct[i-1])/c.Spacing-1) > rounded {
			c.Spacing = 0
		}
	}
	if err := fault.First(o.findReadout(in.Acquisition, sidecar, &c), o.findTRs(in.Acquisition, sidecar, &c)); err != nil {
		return nil, err
	}
	for at := 0; o.slicedt.Value > 0 && at < in.Grid.Voxels(); at++ {
		c.SliceTime.Map = append(c.SliceTime.Map, float32(o.slicedt.Value*float64(at/in.Grid.Shape[0]/in.Grid.Shape[1])))
	}
	if !o.lookLocker.Given() && !c.Apparent && c.Angle == 0 && !c.Saturation {
		in.Check(func() error { return checkEfficiency(in, c) })
	}
	return New(c), nil
}

var lookLockerName = regexp.MustCompile(`(?i)molli|look.?locker`)

// findReadout allows for a Look-Locker readout: by its flip angle if that is the only excitation at each time, and
// otherwise by the depth of the inversion.
func (o options) findReadout(in *family.Acquisition, sidecar bids.Sidecar, c *Config) error {
	stated, angle := sidecar.Get("LookLocker"), sidecar.Get("FlipAngle")
	excitations := sidecar.First("RepetitionTimeExcitation", "RepetitionTime")
	small := c.Spacing > 0 && angle.Number() <= steepest
	switch name := sidecar.Mentions(lookLockerName, bids.SequenceNames...); {
	case o.angle.Given():
		o.lookLocker.Suggest(true, "--fa")
	case stated.Exists():
		o.lookLocker.Suggest(stated.True(), family.SourceOf(stated))
	case name.Exists():
		stated = name
		o.lookLocker.Suggest(true, family.SourceOf(name))
	case small && math.Abs(excitations.Number()/c.Spacing-1) < rounded:
		stated = excitations
		o.lookLocker.Suggest(true, family.SourceOf(excitations))
	}
	if !o.lookLocker.Value && (o.lookLocker.Given() || !o.angle.Given()) {
		return option.Unused("with --look-locker=false", o.angle)
	}
	if small && !(excitations.Number() < (1-rounded)*c.Spacing) {
		if err := family.Offer(o.angle, angle); err != nil {
			return err
		}
	}
	switch c.Angle = o.angle.Value; {
	case c.Angle > 0 && c.Spacing == 0:
		return fault.New("a Look-Locker readout with --fa needs evenly spaced times").Hint("check --ti; for MOLLI, give --look-locker in place of --fa")
	case c.Angle > 0 && !o.angle.Given():
		in.Note("the readout is Look-Locker, by %s, and T1 is corrected for its flip angle of %g°", o.lookLocker.Source, c.Angle)
	case c.Angle > 0:
	case c.Saturation && o.lookLocker.Given():
		return fault.New("--look-locker after a saturation needs the flip angle").Hint("give it as --fa")
	case c.Saturation:
		in.NotUsed(stated, "after a saturation, a Look-Locker readout can be allowed for only by its flip angle, so T1 comes out too short; give --fa")
	default:
		c.Apparent = true
		in.Note("the readout is Look-Locker, by %s, so t1 is corrected from the apparent t1star, which takes the inversion to be perfect", o.lookLocker.Source)
		if timing := sidecar.Get("SliceTiming"); len(timing.Among(0, nil).Items) > 1 && !o.slicedt.Given() {
			in.NotUsed(timing, "T1 comes out too short in slices that are read later after the inversion; give --slicedt, or --slicedt 0 if each has its own inversion")
		}
	}
	return nil
}

// findTRs allows for a recovery between inversions that differs from one volume to the next. A saturation
// forgets it, and a Look-Locker series has one inversion for many volumes.
func (o options) findTRs(in *family.Acquisition, sidecar bids.Sidecar, c *Config) (err error) {
	if c.Saturation || c.Apparent || c.Angle > 0 {
		return option.Unused("with --saturation or a Look-Locker readout", o.tr)
	}
	stated := sidecar.First("RepetitionTimePreparation", "RepetitionTimeInversion", "RepetitionTime")
	follow := func(trs []float64) bool {
		return slices.EqualFunc(trs, c.Times, func(tr, ti float64) bool { return tr > ti })
	}
	switch trs, _ := stated.Numbers(); {
	case len(trs) < 2 || slices.Max(trs) < 1.001*slices.Min(trs):
	case o.tr.Given():
		in.Overrules(&o.tr.Info, o.tr.Value, stated)
	case follow(trs):
		err = family.Offer(o.tr, stated)
	default:
		in.NotUsed(stated, "it varies, but is not a time after each volume's inversion time; if the time between inversions varies, give it as --tr")
	}
	if err != nil || !o.tr.Known() {
		return err
	}
	if c.TRs, err = option.Spread(o.tr, len(c.Times), "inversion times"); err == nil && !follow(c.TRs) {
		err = fault.New("--tr must be longer than the inversion time of each volume").Hint("give the time from one inversion to the next, in seconds")
	}
	return err
}

func (o options) findSign(in *family.Input, sidecar bids.Sidecar) error {
	const sampled, substantial = 1000, 0.03 // voxels; the share of the signal that lies below 0
	if o.signed.Known() || in.Simulated {
		return nil
	}
	sample, err := in.Sample(sampled)
	if err != nil {
		return err
	}
	var below, all float64
	for _, x := range slices.Concat(sample.Volumes...) {
		if x-x == 0 {
			below, all = below+max(-float64(x), 0), all+math.Abs(float64(x))
		}
	}
	marked := in.Parts != nil && bids.ComponentOf(in.Parts[0].Path, sidecar) == bids.Real // GE marks some magnitudes so too
	o.signed.Suggest(below > substantial*all || marked && below > 0, option.FromData)
	return nil
}

// checkEfficiency warns of an inversion that seems more than perfect. The readout has then shortened the recovery.
func checkEfficiency(in *family.Input, c Config) error {
	const (
		sampled = 400
		most    = 1.02 // T1 is then 4% too short
		sure    = 4    // SD of one voxel, over the root of their number
	)
	sample, err := in.Sample(sampled)
	if err != nil {
		return err
	}
	levels := make([]float32, len(sample.Index))
	for v := range levels {
		levels[v] = float32(floats.Norm(sample.Curve(v), 1))
	}
	air := voxel.PositiveQuantile(levels, 0.98) / 3
	model := New(c)
	model.Exclude(in.Excluded...)
	fitter, err := fit.New(model, fit.Options{})
	if sample = sample.Subset(func(v int) bool { return levels[v] > air }); err != nil || len(sample.Index) == 0 {
		return err
	}
	found, err := fitter.Fit(context.Background(), sample, sched.Pool{Threads: 1})
	if err != nil {
		return err
	}
	e := found.Params[len(found.Params)-1]
	median, variance := float64(voxel.Quantile(e.Mean, 0.5)), float64(voxel.Quantile(e.Variance, 0.5))
	if median > most+sure*math.Sqrt(variance/float64(len(e.Mean))) {
		in.Warn("the median efficiency is %.2f, which no inversion can reach; if the readout is Look-Locker or MOLLI, the true T1 is %.0f%% longer than the map's, so give --look-locker", median, 200*(median-1))
	}
	return nil
}
