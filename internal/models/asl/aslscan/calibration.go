package aslscan

import (
	"math"
	"slices"
	"strconv"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/voxel"
)

type calibrationOptions struct {
	m0                       *option.Option[option.Field]
	volumes                  *option.Option[[]int]
	blood, tr, scale, smooth *option.Option[float64]
	alpha, m0TE              *option.Option[float64]
	te                       *option.Option[echoTimes]
	region, regionTissue     *option.Option[string]
	autoMask                 *option.Option[bool]
}

func declareCalibration(set *option.Set) calibrationOptions {
	return calibrationOptions{
		m0: option.Add(set, "m0", option.OrMap(option.Positive), "M0 of tissue, to calibrate CBF: a number, or an image whose matching volumes are averaged"),
		volumes: option.Add(set, "m0-volumes", volumeNumbers,
			"volumes of the series, counted from 1, whose mean is M0; without a context file they are not fitted"),
		blood:  option.Add(set, "m0-blood", option.Positive, "M0 of blood, if it is known from elsewhere"),
		tr:     option.Add(set, "m0-tr", option.Seconds(0.1, 100), "repetition time (TR) of M0, to correct its incomplete recovery"),
		scale:  option.Add(set, "m0-scale", option.Positive, "factor that puts M0 on the scale of the series").Default("1"),
		smooth: option.Add(set, "m0-smooth", option.Number(0, 50).As("MM"), "FWHM with which M0 is smoothed").Default("0").ForImages(),
		region: option.Add(set, "m0-region", option.File, "take one M0 from this mask of a reference region (ROI), not voxel by voxel"),
		regionTissue: option.Add(set, "m0-region-tissue", option.Choice("csf", "wm", "gm"),
			"what the reference region holds").Default("csf"),
		te:   option.Add(set, "te", echoKind, "echo time (TE) of the series: one, for the T2 corrections of --m0-region; or those of a multi-echo series"),
		m0TE: option.Add(set, "m0-te", option.Seconds(0, 0.5), "echo time of M0, if it differs from --te"),
		alpha: option.Add(set, "alpha", option.Number(0.05, 1),
			"labelling efficiency (default: by labelling and background suppression)"),
		autoMask: option.Add(set, "auto-mask", option.Switch, "fit only within a brain mask that is made from M0, or else from the series").Default("false").ForImages(),
	}
}

// faintest is the share of the bright end of M0 below which it is noise, and would give absurd flows.
const faintest = 0.02

// reference reads M0.
func (o *options) reference(in *family.Input) (_ []float32, err error) {
	c, types := o.calibration, o.series.types
	if err := fault.First(option.Exclusive(c.m0, c.volumes, c.blood), o.findM0(in.Acquisition, types)); err != nil {
		return nil, err
	}
	if o.fromControls {
		err = o.fitControls(in)
	} else {
		o.m0, err = o.readM0(in)
	}
	return o.m0.Map, err
}

// calibrate gives the labelling efficiency times the M0 of blood, or nil without an M0.
func (o *options) calibrate(in *family.Input, t1 voxel.Field) (_ *voxel.Field, err error) {
	c, m0 := o.calibration, o.m0
	forRegion := []option.Declared{c.regionTissue, c.te, c.m0TE}
	if o.series.multiEcho() {
		forRegion = forRegion[:1]
	}
	if !c.m0.Known() && !c.volumes.Known() && !c.blood.Known() && !o.fromControls {
		return nil, option.Unused("without an M0", append(forRegion, c.tr, c.scale, c.smooth, c.region, c.m0TE, c.alpha)...)
	}
	if spoilt := func(number int) bool { return in.IsExcluded(number - 1) }; !c.volumes.Given() && slices.ContainsFunc(c.volumes.Value, spoilt) {
		c.volumes.Value = slices.DeleteFunc(c.volumes.Value, spoilt)
		m0, err = o.readM0(in)
	}
	if err = fault.First(err, o.efficiency(in.Journal)); err != nil {
		return nil, err
	}
	if m0.Map == nil {
		err = option.Unused("unless M0 is an image", c.smooth, c.region)
	} else {
		err = c.clean(in.Acquisition, m0.Map)
	}
	if err != nil {
		return nil, err
	}
	calibration := asl.Calibration{Efficiency: c.alpha.Value, Scale: c.scale.Value, TR: c.tr.Value}
	if c.blood.Known() {
		return calibration.FromBlood(c.blood.Value), option.Unused("with the M0 of blood", c.tr)
	}
	te := c.te.Value.first()
	if o.series.multiEcho() { // the model has the series' own decay, so M0 must be without its
		c.m0TE.Fallback(te)
		if te = 0; !c.region.Known() {
			calibration.Scale *= math.Exp(c.m0TE.Value / o.t2.Value)
		}
	}
	if !c.tr.Known() && !o.fromControls {
		lacks(in.Journal, "the repetition time of M0", "M0 is taken to be fully recovered, and a short TR then makes CBF too high; give it as --m0-tr")
	}
	if c.region.Known() {
		mean, err := c.regionMean(in.Acquisition, m0.Map)
		return calibration.FromRegion(mean, asl.References[c.regionTissue.Value], te, c.m0TE.Value), err
	}
	return calibration.FromTissue(m0, t1, o.lambda.Value), option.Unused("without --m0-region", forRegion...)
}

func (c calibrationOptions) regionMean(in *family.Acquisition, m0 []float32) (float64, error) {
	region, err := in.Region(c.region.Name, c.region.Value)
	if err != nil {
		return 0, err
	}
	total, n := 0.0, 0.0
	for _, x := range region.Gather(m0) {
		if x > 0 {
			total, n = total+float64(x), n+1
		}
	}
	if n == 0 {
		return 0, fault.New("--m0-region: M0 has no signal in %s", c.region.Value).Hint("check that the region overlays the data")
	}
	return total / n, nil
}

// clean turns M0 into NaN where it is too faint, and smooths.
func (c calibrationOptions) clean(in *family.Acquisition, m0 []float32) error {
	bright := voxel.PositiveQuantile(m0, 0.99)
	if !(bright > 0 && bright <= math.MaxFloat32) {
		return fault.New("the M0 image has no positive values where the series is").Hint("check --m0, and that it overlays the data")
	}
	for at, x := range m0 {
		if !(x > faintest*bright && x <= math.MaxFloat32) {
			m0[at] = float32(math.NaN())
		}
	}
	if c.smooth.Value > 0 {
		in.Grid.Space().Smooth(m0, c.smooth.Value)
	}
	return nil
}

// efficiency takes a stated value as it is. Otherwise each suppression pulse lowers that of the
// labelling scheme.
func (o *options) efficiency(log *journal.Journal) error {
	alpha := o.calibration.alpha
	if err := family.Offer(alpha, o.metadata.Get("LabelingEfficiency")); err != nil || alpha.Known() {
		return err
	}
	alpha.Fallback(o.labeling.Value.Efficiency(0))
	suppressed, pulses := o.metadata.Get("BackgroundSuppression"), o.metadata.Get("BackgroundSuppressionNumberPulses")
	if times := o.metadata.Get("BackgroundSuppressionPulseTime"); !pulses.Exists() && times.Exists() {
		pulses = bids.Value{Key: times.Key, File: times.File, Items: []string{strconv.Itoa(len(times.Items))}}
	}
	switch {
	case suppressed.False():
		return nil
	case pulses.Exists():
	case o.metadata.IsGESpiral():
		alpha.Suggest(geSuppression*alpha.Value, "labelling scheme and GE's background suppression")
		log.Note("GE's background suppression leaves %g of the label, so the labelling efficiency is %.4g; --alpha sets another", geSuppression, alpha.Value)
		return nil
	case suppressed.True():
		lacks(log, "the number of background suppression pulses", "the label that they cost, about 5%% each, is not allowed for, so CBF comes out too low; give the labelling efficiency as --alpha")
		return nil
	default:
		if o.metadata.Get("Manufacturer").Exists() {
			log.Note("the sidecar does not say whether the background was suppressed; if it was, lower --alpha from %g by about 5%% for each pulse", alpha.Value)
		}
		return nil
	}
	n, err := option.Number(0, 20).Parse(pulses.Text())
	if err != nil {
		return fault.New("%s: %s: %w", pulses.File, pulses.Key, fault.Cause(err)).Hint("correct the sidecar, or give --alpha")
	}
	alpha.Suggest(o.labeling.Value.Efficiency(n), "labelling scheme and "+family.SourceOf(pulses))
	return nil
}
