package dcescan

import (
	"fmt"
	"math"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/dce"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/models/spgr/spgrscan"
	"github.com/vbimage/vbimage/internal/option"
)

// source is where the arterial input function comes from.
type source string

const (
	fromConc     source = "conc"
	fromBlood    source = "blood"
	fromSignal   source = "signal"
	fromParker   source = "parker"
	fromOrton    source = "orton"
	fromGeorgiou source = "georgiou"
	fromImage    source = "auto"
)

type aifOptions struct {
	source           *option.Option[source]
	data, mask       *option.Option[string]
	hct, b1, dose    *option.Option[float64]
	t1               *option.Option[option.Field]
	ab, mub, ag, mug *option.Option[float64]
}

func declareAIF(set *option.Set) aifOptions {
	shape := option.Number(1e-3, 1e3)
	return aifOptions{
		source: option.Add(set, "aif", option.Choice(fromConc, fromBlood, fromSignal, fromParker, fromOrton, fromGeorgiou, fromImage).As("SOURCE"),
			"the arterial input function (AIF): conc (plasma, mM), blood (mM) or signal (of blood) for a curve in --aif-data; parker, orton or georgiou for a population AIF; or auto to find arteries. --kinetics none needs no AIF"),
		data: option.Add(set, "aif-data", option.Table, "the measured AIF: a value for each frame, or times and values"),
		mask: option.Add(set, "aif-mask", option.File, "measure the AIF in this mask of an artery (ROI), instead of --aif"),
		hct:  option.Add(set, "aif-hct", option.Number(0, 0.9), "haematocrit, which turns a blood curve into plasma").Default("0.42"),
		t1:   option.Add(set, "aif-t1", option.OrMap(option.Seconds(0.1, 10)), "T1 of blood before contrast: a number, or a map whose median over the voxels of the AIF is taken").Default("1.4"),
		b1:   option.Add(set, "aif-b1", option.Number(spgrscan.B1Range.Lo, spgrscan.B1Range.Hi), "B1 where --aif signal was measured (default: --b1, if that is a number)"),
		dose: option.Add(set, "aif-dose", option.Number(0.001, 2), "dose in mmol/kg, which scales a population AIF, and sets the peak that a measured one should reach").Default("0.1"),
		ab:   option.Add(set, "aif-ab", shape, "Orton's bolus amplitude, in mM").Default("2.84"),
		mub:  option.Add(set, "aif-mub", shape, "Orton's bolus frequency, per minute").Default("22.8"),
		ag:   option.Add(set, "aif-ag", shape, "Orton's body amplitude, per minute").Default("1.36"),
		mug:  option.Add(set, "aif-mug", shape, "Orton's body washout, per minute").Default("0.171"),
	}
}

func (o aifOptions) measured() bool {
	return o.source.Value == fromConc || o.source.Value == fromBlood || o.source.Value == fromSignal
}

func (o aifOptions) check() error {
	if o.data.Known() && !o.mask.Known() {
		o.source.Fallback(fromConc)
	}
	errs := []error{option.Exclusive(o.source, o.mask)}
	if !o.measured() {
		errs = append(errs, option.Unused("without --aif conc, blood or signal", o.data))
	}
	if o.source.Value != fromSignal {
		errs = append(errs, option.Unused("without --aif signal", o.b1))
	}
	if o.source.Value != fromOrton {
		errs = append(errs, option.Unused("without --aif orton", o.ab, o.mub, o.ag, o.mug))
	}
	if o.t1.Value.File != "" && !o.mask.Known() && o.source.Value != fromImage {
		errs = append(errs, fault.New("--aif-t1 is a map, and the AIF has no place in it").Hint("give a number, or --aif-mask or --aif auto"))
	}
	if o.measured() {
		errs = append(errs, option.Unused("on a measured input function", o.dose))
	}
	return fault.First(errs...)
}

func (o aifOptions) needed() []option.Declared {
	switch {
	case o.mask.Known():
		return nil
	case o.measured():
		return []option.Declared{o.data}
	}
	return []option.Declared{o.source}
}

// population is the plasma curve of a population source, or nil.
func (o aifOptions) population() dce.Population {
	switch o.source.Value {
	case fromParker:
		return dce.Parker(o.dose.Value, o.hct.Value)
	case fromGeorgiou:
		return dce.Georgiou(o.dose.Value, o.hct.Value)
	case fromOrton:
		return dce.Orton{AB: o.ab.Value, MuB: o.mub.Value, AG: o.ag.Value, MuG: o.mug.Value}.Plasma(o.dose.Value)
	}
	return nil
}

// inputFunction sets the plasma curve and its delay, and has the curve saved.
func (o *options) inputFunction(in *family.Input, c *dce.Config) (err error) {
	saved := 0.0 // the saved curve is on the clock of the frames
	switch population := o.aif.population(); {
	case o.modelFree():
		return o.findOnset(in, c)
	case population != nil:
		fine := c.InferDelay || c.Kinetics == dce.AATH
		if err := o.checkClock(in.Journal, c.Frames, fine); err != nil {
			return err
		}
		if !o.delay.Known() {
			if err := o.suggestInjection(in, c, population); err != nil {
				return err
			}
		}
		saved = o.delay.Value
		c.Plasma = dce.SampleFinely(population, dce.Shifted(c.Frames, -saved), fine)
	case o.aif.measured():
		c.Plasma, err = o.readCurve(in.Acquisition, c.Frames)
	default:
		c.Plasma, err = o.imageCurve(in, c)
	}
	if err != nil {
		return err
	}
	if o.aif.hct.Given() && (o.aif.source.Value == fromConc || o.aif.source.Value == fromOrton) {
		in.Warn("--aif-hct is not applied: --aif %s is a plasma curve already", o.aif.source.Value)
	}
	const impossible = 25 // mM in plasma: a double dose peaks at about 20
	if peak := slices.Max(c.Plasma.Values); peak > impossible && o.aif.population() == nil && (c.Signal != nil || o.aif.source.Value != fromConc) {
		causes := "check its unit"
		if o.aif.source.Value != fromConc && o.aif.source.Value != fromBlood {
			causes = "blood near saturation magnifies any error, so check --aif-t1, --fa and --b1, or use a population curve"
		}
		warnOfShape(in.Journal, "peaks at %.3g mM in plasma, which no usual dose gives, so Ktrans and vp come out too low; %s", peak, causes)
	}
	o.delay.Fallback(0)
	c.Delay = o.delay.Value
	text := []byte("time (min)\tplasma (mM)\n")
	for i, t := range c.Plasma.Times {
		text = fmt.Appendf(text, "%.10g\t%.8g\n", t+saved, c.Plasma.Values[i])
	}
	in.Texts = append(in.Texts, journal.Text{Name: "aif.txt", Content: text})
	return nil
}

// warnOfShape says in which way a measured input function is unlike that of an artery.
func warnOfShape(log *journal.Journal, format string, args ...any) {
	log.Warn("the AIF, saved as aif.txt, is unlike the plasma of an artery: it %s", fmt.Sprintf(format, args...))
}

// checkClock refuses frames that a population curve cannot serve. Fine is as for sampleFinely.
func (o *options) checkClock(log *journal.Journal, frames []float64, fine bool) error {
	const long, hopeless = 2, 60 // minutes from the injection to the first frame
	start := frames[0]
	if o.delay.Known() {
		start = min(start, o.delay.Value)
	}
	if missed := frames[0] - start; missed > hopeless {
		return fault.New("the first frame is %.4g min after the injection of --delay", missed).
			Hint("count --times and --delay from the same moment")
	} else if missed > long {
		log.Warn("the first frame is %.4g min after the injection of --delay; check that --times counts from the same moment", missed)
	}
	if math.Abs(frames[0]) > 1e6 { // rounding would reach sameTime
		return fault.New("--times begins at %.4g s", 60*frames[0]).Hint("count the times from the start of the scan")
	}
	longest := dce.MaxSamples * dce.CoarseStep
	if fine {
		longest = dce.MaxSamples / 2 * dce.FineStep
	}
	if span := frames[len(frames)-1] - start; span > longest {
		return fault.New("the series lasts %.4g min, and with these options a population curve is limited to %.4g", span, longest).
			Hint("check --delt or --times, or give the curve as --aif-data")
	}
	return nil
}

// baselineOf gives the samples of a signal curve before contrast. --baseline counts frames, which
// need not be those samples.
func (o *options) baselineOf(c dce.Curve, frames []float64) dce.Span {
	if !o.baseline.Given() {
		return dce.Span{First: 1, Last: dce.Onset(c.Values)}
	}
	last := max(1, sort.SearchFloat64s(c.Times, frames[o.baseline.Value.Last-1]+dce.SameTime))
	return dce.Span{First: min(last, 1+sort.SearchFloat64s(c.Times, frames[o.baseline.Value.First-1]-dce.SameTime)), Last: last}
}

// plasmaOf turns a blood curve into plasma concentration.
func (o *options) plasmaOf(what string, blood []float64, toConc dce.Converter) ([]float64, error) {
	conc, ok := toConc(blood)
	if !ok {
		return nil, fault.New("%s has no concentration: its baseline is not positive, or its peak is more than this sequence can give", what).
			Hint("check --fa, --tr, --aif-t1 and --baseline")
	}
	return floats.ScaleTo(make([]float64, len(conc)), 1/(1-o.aif.hct.Value), conc), nil
}

// bridged is a curve of the frames with a straight line across those that are spoilt.
func bridged(spoilt []int, frames, values []float64) []float64 {
	var kept dce.Curve
	for t, x := range values {
		if !slices.Contains(spoilt, t) {
			kept.Times, kept.Values = append(kept.Times, frames[t]), append(kept.Values, x)
		}
	}
	if kept.Times == nil {
		return values
	}
	return dce.Sample(func(t float64) float64 { return kept.At(max(t, kept.Times[0])) }, frames).Values
}

// warnOfGaps warns where a measured input function has been bridged in its first pass.
func warnOfGaps(log *journal.Journal, spoilt []int, plasma []float64) {
	first, top := dce.Onset(plasma), floats.MaxIdx(plasma)
	for _, t := range spoilt {
		if first <= t && t <= top+1 {
			log.Warn("frame %d is excluded, so the input function has a gap in its first pass, which biases all maps; look at the AIF in aif.txt", t+1)
			return
		}
	}
}
