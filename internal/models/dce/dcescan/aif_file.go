package dcescan

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/dce"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/table"
)

// The first pass, in mM, is well above minPlasma for a tenth of a dose, and well below maxPlasma for two.
const minPlasma, maxPlasma = 0.05, 100

func (o *options) readCurve(in *family.Acquisition, frames []float64) (c dce.Curve, err error) {
	path := o.aif.data.Value
	what := "--aif-data: " + path
	file, err := in.Curve("aif-data", path)
	if err != nil {
		return c, err
	}
	c = dce.Curve{Times: frames, Values: file.Values}
	switch {
	case len(file.Values) > dce.MaxSamples:
		return c, fault.New("%s has %d samples, and the limit is %d", what, len(file.Values), dce.MaxSamples).
			Hint("thin it out where it changes slowly")
	case file.Times != nil:
		if c.Times, err = o.curveTimes(in, file, frames); err != nil {
			return c, err
		}
	case file.TimeUnit != table.UnknownUnit:
		return c, fault.New("%s holds only times", what).Hint("give the curve's values")
	case len(file.Values) != len(frames):
		return c, fault.New("%s has %d values, but %s has %d frames", what, len(file.Values), in.Path, len(frames)).
			Hint("give one value for each frame, or two columns of times and values")
	}
	if o.aif.source.Value == fromSignal {
		if c.Values, err = o.fromSignal(in, what, c, frames); err != nil {
			return c, err
		}
	}
	if o.aif.source.Value == fromBlood {
		floats.Scale(1/(1-o.aif.hct.Value), c.Values)
	}
	switch peak := slices.Max(c.Values); {
	case peak <= 0:
		return c, fault.New("%s never rises above 0", what).Hint("give a curve that shows the contrast agent")
	case peak > maxPlasma:
		return c, fault.New("%s peaks at %.4g, which is no concentration in mM", what, peak).Hint("convert it to mM, or give --aif signal")
	case peak < minPlasma && o.input.Value == signal:
		warnOfShape(in.Journal, "peaks at only %.3g mM; check that %s is not in mol/l", peak, path)
	case c.Values[0] > peak/20 && dce.Onset(c.Values) > 1:
		warnOfShape(in.Journal, "has a baseline of %.3g mM and not 0; if %s is signal, give --aif signal", c.Values[0], path)
	case c.Values[0] > peak/20 && c.Times[0] > frames[0]+dce.SameTime:
		warnOfShape(in.Journal, "begins after the first frame, at %.3g mM, and is taken to be 0 before that; give one that starts before the bolus arrives", c.Values[0])
	case slices.IsSorted(c.Values):
		warnOfShape(in.Journal, "never falls; check that %s holds the curve and not its times", path)
	}
	return c, nil
}

// fromSignal converts a curve of blood signal. One that has a value for each frame is from this scan,
// and shares its bad frames.
func (o *options) fromSignal(in *family.Acquisition, what string, blood dce.Curve, frames []float64) ([]float64, error) {
	if slices.Equal(blood.Times, frames) {
		spoilt := withoutFirstPass(in.Excluded, blood.Values)
		blood.Values = bridged(spoilt, frames, blood.Values)
		warnOfGaps(in.Journal, spoilt, blood.Values)
	}
	if o.b1.Value.File == "" {
		o.aif.b1.Fallback(o.b1.Value.Number)
	} else if !o.aif.b1.Known() {
		o.aif.b1.Fallback(1)
		in.Warn("%s is converted with a B1 of 1, since its place in the map of --b1 is not known; give --aif-b1 or --aif-mask", what)
	}
	return o.plasmaOf(what, blood.Values, o.sequence().ToConcentration(o.aif.t1.Value.Number, o.aif.b1.Value, o.baselineOf(blood, frames)))
}

// withoutFirstPass drops from the excluded frames any run of several that holds a curve's rise or peak. A
// Patlak fit leaves those out of the tissue on purpose, and they are sound.
func withoutFirstPass(excluded []int, blood []float64) (spoilt []int) {
	onset, top := dce.Onset(blood), floats.MaxIdx(blood)
	for len(excluded) > 0 {
		n := 1
		for n < len(excluded) && excluded[n] == excluded[0]+n {
			n++
		}
		if run := excluded[:n]; n == 1 || top < onset || run[0] > top || run[n-1] < onset {
			spoilt = append(spoilt, run...)
		}
		excluded = excluded[n:]
	}
	return spoilt
}

// curveTimes puts the time column of a curve on the clock of the frames. Without a header, only
// one unit can make the curve about as long as the series.
func (o *options) curveTimes(in *family.Acquisition, file table.Curve, frames []float64) ([]float64, error) {
	path, last := o.aif.data.Value, len(frames)-1
	if clock := table.PackedClock(file.Times); clock != nil && in.Start != 0 {
		floats.AddConst(-in.Start, clock)
		file.Times, file.TimeUnit = clock, table.Seconds
	}
	span, unit := file.Times[len(file.Times)-1]-file.Times[0], file.TimeUnit
	if unit == table.UnknownUnit {
		unit = table.Seconds
		for _, other := range []table.TimeUnit{table.Minutes, table.Milliseconds} {
			if ratio := span * other.Seconds() / 60 / (frames[last] - frames[0]); 0.5 < ratio && ratio < 5 {
				unit = other
				in.Warn("--aif-data: the times in %s are taken to be in %v, since they then span the series; a first line such as time (s) states the unit", path, unit)
			}
		}
	}
	times := floats.ScaleTo(make([]float64, len(file.Times)), unit.Seconds()/60, file.Times)
	step := frames[last] - frames[last-1]
	// Frames from --delt have no clock of their own. Times that were rounded for the file, or that
	// count from elsewhere, still mean one value for each frame.
	origin := 0.0
	if !o.times.Known() {
		origin = times[0]
	}
	if slices.EqualFunc(times, frames, func(t, frame float64) bool { return math.Abs(t-origin-frame) < step/100 }) {
		return frames, nil
	}
	if len(times) == len(frames) && math.Abs((times[last]-times[0])/(frames[last]-frames[0])-1) > 0.02 {
		in.Warn("--aif-data: %s has a value for each frame, but they span %.4g s and the frames %.4g s; check --delt",
			path, 60*(times[last]-times[0]), 60*(frames[last]-frames[0]))
	}
	if times[len(times)-1] < frames[last]-1.5*step || len(times) < minFrames {
		return nil, fault.New("--aif-data: %s has %d values up to %.4g min, but %s has %d frames up to %.4g min",
			path, len(times), times[len(times)-1], in.Path, len(frames), frames[last]).
			Hint("give a curve that covers the series, and check --delt and the unit of its times")
	}
	return times, nil
}
