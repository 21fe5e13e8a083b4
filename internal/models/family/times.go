package family

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/table"
)

// longestBare is the most minutes per frame that are believed without a unit.
const longestBare = 2

// FrameTime is the kind of --delt. It is in minutes, as in Fabber, which invites a mistake.
var FrameTime = option.Kind[float64]{Placeholder: "MINUTES", Parse: func(text string) (float64, error) {
	if x, err := strconv.ParseFloat(text, 64); err == nil && x > longestBare {
		return 0, fault.New("that is %g minutes per frame", x).Hint("write %gs for seconds, or %[1]gmin if minutes are meant", x)
	}
	return option.Minutes(1e-4, 1440).Parse(text)
}}

const deltFlag = "delt"

// DeclareDelt adds one of the two ways to give Times.
func DeclareDelt(set *option.Set) *option.Option[float64] {
	return option.Add(set, deltFlag, FrameTime, "time per frame, in minutes or as 3s (default: from the sidecars, or the header if it is plausible)")
}

// DeclareTimes adds the other.
func DeclareTimes(set *option.Set) *option.Option[string] {
	return option.Add(set, "times", option.Table, "time of each frame: seconds, the unit that a header line names, or times of day")
}

// PlausibleFrame reports whether some seconds can be the time of a frame. Converters often store the
// sequence's TR in its place, in seconds or milliseconds.
func PlausibleFrame(seconds, tr float64) bool {
	return 0.5 <= seconds && seconds <= 180 && !(math.Abs(seconds/(1000*tr)-1) < 0.02)
}

// SuggestFrameTime takes --delt from the header if it is plausible. Most programs write 1 for "unknown".
func (in *Acquisition) SuggestFrameTime(delt *option.Option[float64], tr float64) {
	step := in.TimeStep
	if delt.Known() || step == 1 || !PlausibleFrame(step, tr) {
		return
	}
	// The header has float32 digits.
	step, _ = strconv.ParseFloat(strconv.FormatFloat(step, 'g', -1, 32), 64)
	delt.Suggest(step/60, "header")
	in.Warn("the frame time of %g s is from pixdim[4] in the header of %s; give --delt if that is wrong", step, in.Path)
}

// Times gives the rising time of each volume in seconds, from a file if one is given, and otherwise
// from a step in minutes, starting at 0.
func (in *Acquisition) Times(delt *option.Option[float64], file *option.Option[string]) ([]float64, error) {
	if file.Known() {
		times, err := in.ReadTimes(file)
		if err == nil && (!slices.IsSorted(times) || len(slices.Compact(slices.Clone(times))) < len(times)) {
			err = fault.New("--%s: the times in %s do not rise from each volume to the next", file.Name, file.Value).
				Hint("give the time of each volume, not its duration")
		}
		return times, err
	}
	if in.Volumes == 0 {
		return nil, fault.New("the length of the series is not known").Hint("give --volumes")
	}
	if bare, err := strconv.ParseFloat(strings.Join(delt.Typed, ""), 64); err == nil && bare >= 1 {
		in.Warn("--delt is %g minutes per frame; a number without a unit is not seconds, so write %[1]gs if you mean seconds", delt.Value)
	}
	times := make([]float64, in.Volumes)
	for i := range times {
		times[i] = 60 * delt.Value * float64(i)
	}
	in.TimeStep = 60 * delt.Value
	return times, nil
}

// FromFirst counts times of day from the first, and keeps that as the Start of the series.
func (in *Acquisition) FromFirst(clock []float64) []float64 {
	in.Start = clock[0]
	floats.AddConst(-in.Start, clock)
	return clock
}

// ReadTimes reads a time for each volume, in seconds and in any order.
func (in *Acquisition) ReadTimes(file *option.Option[string]) ([]float64, error) {
	curve, err := in.Curve(file.Name, file.Value)
	var clock []float64
	if err != nil {
		if clock, _ = in.ClockTimes(file.Name, file.Value); clock == nil {
			return nil, err
		}
	} else if curve.Times == nil && curve.TimeUnit == table.UnknownUnit {
		clock = table.PackedClock(curve.Values)
	}
	if clock != nil {
		in.Note("--%s: %s holds times of day, which are counted from the first", file.Name, file.Value)
		curve = table.Curve{Values: in.FromFirst(clock)}
	}
	times := curve.Values
	if curve.Times != nil {
		times = curve.Times
		if curve.TimeUnit == table.UnknownUnit {
			return nil, fault.New("--%s: %s has two columns", file.Name, file.Value).
				Hint("give the times alone, or head their column: time (s)")
		}
	}
	if in.Volumes != 0 && len(times) != in.Volumes {
		return nil, fault.New("--%s: %s has %d times, but %s has %d volumes", file.Name, file.Value, len(times), in.Path, in.Volumes).
			Hint("give one time for each volume")
	}
	for i, t := range times {
		times[i] *= curve.TimeUnit.Seconds()
		if math.IsInf(times[i], 0) {
			return nil, fault.New("--%s: %g in %s is too large to be a time", file.Name, t, file.Value).Hint("check the file")
		}
	}
	return times, dataset.CheckLength("--"+file.Name, len(times))
}
