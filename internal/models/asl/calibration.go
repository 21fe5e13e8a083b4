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
	alpha, te                *option.Option[float64]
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
		te: option.Add(set, "te", option.Seconds(0, 0.5), "echo time, to correct a reference region for its T2"),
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
	if !c.m0.Known() && !c.volumes.Known() && !c.blood.Known() {
		return nil, option.Unused("without an M0", c.tr, c.scale, c.smooth, c.region, c.regionTissue, c.te, c.alpha, c.autoMask)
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
		blood, err := o.fromRegion(scan, m0.Map)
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
	return label, option.Unused("without --m0-region", c.regionTissue, c.te)
}

func (c calibrationOptions) recovered(t1 float64) float64 {
	if !c.tr.Known() {
		return 1
	}
	return -math.Expm1(-c.tr.Value / t1)
}

// markM0 stands in for a context file, if --m0-volumes says that the series holds M0 scans.
func (c calibrationOptions) markM0(volumes int) (types []bids.VolumeType) {
	for t := 1; t <= volumes && c.volumes.Given(); t++ {
		types = append(types, bids.DeltaM)
		if slices.Contains(c.volumes.Value, t) {
			types[t-1] = bids.M0Scan
		}
	}
	return types
}

// findM0 follows the sidecar's M0Type, unless a flag says where M0 is.
func (o *options) findM0(scan *input.Scan, types []bids.VolumeType) (err error) {
	c, kind := o.calibration, o.metadata.Get("M0Type")
	numbered := func(wanted bids.VolumeType) (volumes []int) {
		for t, kind := range types {
			if kind == wanted && scan.StandIn(t) == t {
				volumes = append(volumes, t+1)
			}
		}
		return volumes
	}
	switch suppression := o.metadata.Get("BackgroundSuppression"); {
	case c.m0.Given() || c.volumes.Given() || c.blood.Given() || scan.Simulated():
	case kind.Is("Separate"):
		path, err := bids.FindM0(scan.Path)
		if err != nil {
			return err
		}
		c.m0.Suggest(option.Field{File: path}, sourceOf(kind))
	case kind.Is("Estimate"):
		if err := offer(c.blood, o.metadata.Get("M0Estimate")); err != nil || !c.blood.Known() {
			return fault.First(err, fault.New("%s: M0Type is Estimate, but there is no M0Estimate", kind.File).
				Hint("add it, or give --m0-blood"))
		}
	case numbered(bids.M0Scan) != nil:
		c.volumes.Suggest(numbered(bids.M0Scan), "m0scan in the context file")
	case kind.Exists() && !kind.Is("Absent"):
		return fault.New("%s: M0Type is %.40s, but the series has no m0scan volume", kind.File, kind.Text()).
			Hint("correct the sidecar or the context file, or give --m0")
	case suppression.Exists() && !suppression.True() && numbered(bids.Control) != nil:
		c.volumes.Suggest(numbered(bids.Control), "controls without background suppression")
		scan.Notes = append(scan.Notes, "there is no M0 scan, so the mean control image is used")
	case kind.Exists():
		scan.Warn("there is no M0, and no control image that could stand for it, so there is no cbf map; see --m0")
	}
	if slices.ContainsFunc(c.volumes.Value, func(t int) bool { return t > len(types) }) {
		return fault.New("--m0-volumes: %s has only %d volumes", scan.Path, len(types)).Hint("count the volumes from 1")
	}
	return o.offerRepetitionTime(scan)
}

func (o *options) offerRepetitionTime(scan *input.Scan) (err error) {
	c, sidecar := o.calibration, o.metadata
	if c.tr.Given() || c.m0.Value.File == "" && !c.volumes.Known() {
		return nil
	}
	if c.m0.Known() {
		sidecar = (bids.Sidecar{})
		if o.sidecar.Value != "none" {
			if sidecar, err = bids.ReadSidecar(c.m0.Value.File); err != nil {
				return err
			}
		}
		for _, file := range sidecar.Files {
			scan.Record(o.sidecar.Name, file)
		}
	}
	tr := sidecar.Get("RepetitionTimePreparation")
	if c.volumes.Known() && len(tr.Items) == scan.Volumes {
		var own []string
		for _, t := range c.volumes.Value {
			own = append(own, tr.Items[t-1])
		}
		tr.Items = own
	}
	tr.Items = slices.Compact(slices.Clone(tr.Items))
	if len(tr.Items) > 1 {
		return fault.New("%s: the M0 volumes have several repetition times, and a saturation recovery is not modelled", tr.File).
			Hint("choose those of one with --m0-volumes, or give --m0 and --m0-tr")
	}
	return offer(c.tr, tr)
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

// fromRegion gives the M0 of blood as the series would show it.
func (o *options) fromRegion(scan *input.Scan, m0 []float32) (float64, error) {
	c := o.calibration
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
	echo := o.metadata.Get("EchoTime")
	echo.Items = echo.Items[:min(1, len(echo.Items))]
	if err := offer(c.te, echo); err != nil {
		return 0, err
	}
	c.te.Fallback(0)
	r := references[c.regionTissue.Value]
	return total / n / c.recovered(r.t1) / r.partition * math.Exp(c.te.Value*(1/r.t2-1/bloodT2)), nil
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
