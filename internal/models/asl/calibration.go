package asl

import (
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/voxel"
)

type calibrationOptions struct {
	m0                       *option.Option[option.Field]
	volumes                  *option.Option[[]int]
	blood, tr, scale, smooth *option.Option[float64]
	alpha, te, m0TE          *option.Option[float64]
	region, regionTissue     *option.Option[string]
	autoMask                 *option.Option[bool]
}

func declareCalibration(set *option.Set) calibrationOptions {
	return calibrationOptions{
		m0: option.Add(set, "m0", option.OrMap(option.Positive), "M0 of tissue; the volumes of an image are averaged"),
		volumes: option.Add(set, "m0-volumes", option.List(option.Integer(1, math.MaxInt32)),
			"volumes of the series, from 1, whose mean is M0; without a context file they are not fitted"),
		blood:  option.Add(set, "m0-blood", option.Positive, "M0 of blood, if it is known from elsewhere"),
		tr:     option.Add(set, "m0-tr", option.Seconds(0.1, 100), "repetition time of M0, to correct its incomplete recovery"),
		scale:  option.Add(set, "m0-scale", option.Positive, "factor that puts M0 on the scale of the series").Default("1"),
		smooth: option.Add(set, "m0-smooth", option.Number(0, 50).As("MM"), "FWHM with which M0 is smoothed").Default("0"),
		region: option.Add(set, "m0-region", option.File, "take one M0 from this reference region, not voxel by voxel"),
		regionTissue: option.Add(set, "m0-region-tissue", option.Choice("csf", "wm", "gm"),
			"what the reference region holds").Default("csf"),
		te:   option.Add(set, "te", option.Seconds(0, 0.5), "echo time of the series, for the T2 corrections of --m0-region"),
		m0TE: option.Add(set, "m0-te", option.Seconds(0, 0.5), "echo time of M0, if it differs from --te"),
		alpha: option.Add(set, "alpha", option.Number(0.05, 1),
			"labelling efficiency (default: by labelling and background suppression)"),
		autoMask: option.Add(set, "auto-mask", option.Switch, "fit only within a brain mask that is made from M0").Default("false"),
	}
}

// reference is a tissue at 3 T: its T1 and T2 in seconds, and its water content relative to blood.
type reference struct{ t1, t2, partition float64 }

var references = map[string]reference{"csf": {4.3, 0.75, 1.15}, "wm": {1.0, 0.05, 0.82}, "gm": {1.3, 0.1, 0.98}}

const (
	bloodT2 = 0.15
	// perPulse is the share of the label that survives one background suppression pulse.
	perPulse = 0.95
	// An M0 below this fraction of the image's bright end is noise, and would give absurd flows.
	faintest = 0.02
)

// calibrate gives the labelling efficiency times the M0 of blood, or nil without an M0.
func (o *options) calibrate(scan *input.Scan, types []bids.VolumeType, t1 models.Field) (*models.Field, error) {
	c := o.calibration
	if err := fault.First(option.Exclusive(c.m0, c.volumes, c.blood), o.findM0(scan, types)); err != nil {
		return nil, err
	}
	if err := o.describeM0(scan, types); err != nil {
		return nil, err
	}
	if !c.m0.Known() && !c.volumes.Known() && !c.blood.Known() {
		return nil, option.Unused("without an M0", c.tr, c.scale, c.smooth, c.region, c.regionTissue, c.te, c.m0TE, c.alpha, c.autoMask)
	}
	m0, err := c.read(scan)
	if err = fault.First(err, o.efficiency(scan)); err != nil {
		return nil, err
	}
	if m0.Map == nil {
		err = option.Unused("unless M0 is an image", c.smooth, c.region, c.autoMask)
	} else {
		err = c.clean(scan, m0.Map)
	}
	if err != nil {
		return nil, err
	}
	gain := c.alpha.Value * c.scale.Value
	if c.blood.Known() {
		return &models.Field{Number: gain * c.blood.Value}, option.Unused("with the M0 of blood", c.tr)
	}
	if !c.tr.Known() {
		scan.Warn("the repetition time of M0 is not known, so M0 is taken to be fully recovered; see --m0-tr")
	}
	if c.region.Known() {
		blood, err := c.fromRegion(scan, m0.Map)
		return &models.Field{Number: gain * blood}, err
	}
	at := func(position int32) float64 {
		return gain * m0.At(position) / c.recovered(t1.At(position)) / o.lambda.Value
	}
	label := &models.Field{Number: at(0)}
	if m0.Map != nil || t1.Map != nil {
		label.Map = make([]float32, scan.Grid.Voxels())
		for position := range label.Map {
			label.Map[position] = float32(at(int32(position)))
		}
	}
	return label, option.Unused("without --m0-region", c.regionTissue, c.te, c.m0TE)
}

func (c calibrationOptions) recovered(t1 float64) float64 {
	if !c.tr.Known() {
		return 1
	}
	return -math.Expm1(-c.tr.Value / t1)
}

func (c calibrationOptions) read(scan *input.Scan) (m0 models.Field, err error) {
	switch {
	case c.volumes.Known():
		m0.Map, err = scan.MeanVolume(func(t int) bool { return slices.Contains(c.volumes.Value, t+1) })
	case c.m0.Value.File != "":
		m0.Map, err = scan.Resampled(c.m0.Name, c.m0.Value.File)
	default:
		m0.Number = c.m0.Value.Number
	}
	return m0, err
}

// clean turns M0 into NaN where it is too faint, makes the mask that is asked for, and smooths.
func (c calibrationOptions) clean(scan *input.Scan, m0 []float32) error {
	bright := voxel.Quantile(voxel.Inside(m0).Gather(m0), 0.99)
	if !(bright > 0 && bright <= math.MaxFloat32) {
		return fault.New("the M0 image has no positive values where the series is").Hint("check --m0, and that it overlays the data")
	}
	if c.autoMask.Value {
		mask := voxel.Brain(scan.Grid.Shape, m0, 0.35*bright)
		if err := scan.Restrict(mask); err != nil {
			return fmt.Errorf("--auto-mask: %w", err)
		}
		scan.Masks = append(scan.Masks, input.Mask{Name: "mask", Values: mask})
	}
	for at, x := range m0 {
		if !(x > faintest*bright && x <= math.MaxFloat32) {
			m0[at] = float32(math.NaN())
		}
	}
	if c.smooth.Value > 0 {
		voxel.Smooth(scan.Grid.Shape, scan.Millimetres(), m0, c.smooth.Value)
	}
	return nil
}

// fromRegion gives the M0 of blood as the series would show it: the region's decay is undone over the
// echo time of M0, and that of blood applied over the series' own.
func (c calibrationOptions) fromRegion(scan *input.Scan, m0 []float32) (float64, error) {
	region, err := scan.Region(c.region.Name, c.region.Value)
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
	r := references[c.regionTissue.Value]
	return total / n / c.recovered(r.t1) / r.partition * math.Exp(c.m0TE.Value/r.t2-c.te.Value/bloodT2), nil
}

// efficiency takes a stated value as it is. Otherwise each suppression pulse lowers that of the
// labelling scheme.
func (o *options) efficiency(scan *input.Scan) error {
	alpha := o.calibration.alpha
	if err := offer(alpha, o.metadata.Get("LabelingEfficiency")); err != nil || alpha.Known() {
		return err
	}
	alpha.Fallback(map[Labeling]float64{PCASL: 0.85, CASL: 0.68, PASL: 0.98}[o.labeling.Value])
	if !o.metadata.Get("BackgroundSuppression").True() {
		return nil
	}
	pulses := o.metadata.Get("BackgroundSuppressionNumberPulses")
	if !pulses.Exists() {
		scan.Warn("the sidecar does not count the background suppression pulses, so the label that they cost, about 5%% each, is not allowed for; see --alpha")
		return nil
	}
	n, err := option.Number(0, 20).Parse(pulses.Text())
	if err != nil {
		return fault.New("%s: %s: %w", pulses.File, pulses.Key, fault.Cause(err)).Hint("correct the sidecar, or give --alpha")
	}
	alpha.Suggest(alpha.Value*math.Pow(perPulse, n), "labelling scheme and "+sourceOf(pulses))
	return nil
}
