package prepare

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/voxel"
)

const (
	// A frame is spoilt if the mean of a region leaves its trend by spikeSDs times the usual jitter, and by
	// spikeShare of the signal.
	spikeSDs, spikeShare = 7, 0.03
	// For passMinutes after a bolus arrives the signal has peaks of its own, and dips of up to passDip.
	passMinutes, passDip = 1, 0.2
	// longestRun of spoilt frames that is found. A longer one could be the course of the tissue.
	longestRun = 5
)

// spikes finds the frames of a series without repeats in which a slice, or the whole, leaves its trend.
func spikes(in *family.Input, survey *voxel.Series) (suspects []suspect) {
	const fewestFrames = 8
	var frames []int
	var all []suspect
	for t, volume := range survey.Volumes {
		if !in.IsExcluded(t) && !slices.ContainsFunc(volume, func(x float32) bool { return x-x != 0 }) {
			frames, all = append(frames, t), append(all, suspect{volumes: []int{t}})
		}
	}
	if len(frames) < fewestFrames {
		return nil
	}
	var pass func(i int) bool
	var whole float64
	for _, r := range regionsOf(survey.Index, in.Grid.Shape) {
		curve := make([]float64, len(frames))
		for i, t := range frames {
			for _, x := range survey.Volumes[t][r.lo:r.hi] {
				curve[i] += float64(x) / float64(r.hi-r.lo)
			}
		}
		trend, broad := smoothed(curve, 2), smoothed(curve, min(longestRun, len(curve)/4))
		level := max(floats.Max(trend), -floats.Min(trend))
		if r.slice == 0 {
			pass, whole = firstPass(broad, frames, in.Design.Bolus), level
		}
		least := max(spikeSDs*jitter(curve), spikeShare*max(level, whole/2))
		// A dark first frame may be the only one before the bolus.
		if away := curve[0] - trend[0]; in.Design.Bolus == nil || away > 0 || curve[0] <= curve[1]/4 || laterBolus(trend, -away) {
			all[0].worst(math.Abs(away)/least, r)
		}
		for first := 1; first < len(curve); first++ {
			for last := first; last < min(first+longestRun, first+len(curve)/4, len(curve)); last++ {
				dark, bright := standsOut(curve, broad, first, last)
				severity := max(dark, bright) / least
				if pass(first) || pass(last) {
					severity = dark / max(least, passDip*level)
				}
				for i := first; i <= last; i++ {
					all[i].worst(severity, r)
				}
			}
		}
		for i := 0; in.Design.Bolus != nil && r.slice == 0 && i < len(curve); i++ {
			// Before the steady state, the first frames fall towards the baseline.
			const share = 0.01
			rest := slices.Min(broad[i : max(i, floats.MaxIdx(broad[len(broad)/8:])+len(broad)/8)+1])
			severity := (curve[i] - rest) / max(spikeSDs*jitter(curve), share*level)
			if severity <= 1 || pass(i) || i > len(curve)/8 {
				break
			}
			all[i].worst(severity, r)
		}
	}
	return slices.DeleteFunc(all, func(s suspect) bool { return !(s.severity > 1) })
}

// laterBolus reports whether a trend stays level after a first step, and only then rises by more.
func laterBolus(trend []float64, step float64) bool {
	const level = 0.1 // of the step
	return math.Abs(trend[3]-trend[1]) < level*step && floats.Max(trend)-trend[1] > step
}

// standsOut is how far all the frames of a run lie below, and above, both their trend and the frames on either
// side. A curve that only carries on as it came does not stand out, so a smooth peak is no run of bright frames.
func standsOut(curve, trend []float64, first, last int) (dark, bright float64) {
	// onward is where the curve is heading at a frame, coming from one side.
	onward := func(i, side int) float64 { return 2*curve[i+side] - curve[min(max(i+2*side, 0), len(curve)-1)] }
	around := []float64{curve[first-1]}
	dark, bright = onward(first, -1)-curve[first], curve[first]-onward(first, -1)
	if last+1 < len(curve) {
		around, bright = append(around, curve[last+1], trend[(first+last)/2]), min(bright, curve[last]-onward(last, 1))
	} else { // a running median follows the last frames, whatever they hold
		around = append(around, image.Median(curve[max(first-2*longestRun, first/2):first]))
	}
	run := curve[first : last+1]
	return min(dark, slices.Min(around)-slices.Max(run)), min(bright, slices.Min(run)-slices.Max(around))
}

// smoothed is the running median of so many frames to either side, which leaves any steady rise or fall as it is.
// Near an end it takes fewer, and at the start itself the trend that the next two values set (Tukey's rule).
func smoothed(curve []float64, most int) []float64 {
	last := len(curve) - 1
	trend := make([]float64, len(curve))
	for i := range curve {
		reach := min(most, i, last-i)
		trend[i] = image.Median(curve[i-reach : i+reach+1])
	}
	trend[0] = image.Median([]float64{curve[0], trend[1], 3*trend[1] - 2*trend[2]})
	return trend
}

// jitter is the SD of what changes from one frame to the next, beyond a straight trend.
func jitter(curve []float64) float64 {
	differences := make([]float64, len(curve)-2)
	for i := range differences {
		differences[i] = (curve[i] - 2*curve[i+1] + curve[i+2]) / math.Sqrt(6)
	}
	return robustSD(differences)
}

// firstPass tells the frames in which a bolus makes peaks and dips. Minutes is nil if there is none.
func firstPass(trend []float64, frames []int, minutes []float64) func(i int) bool {
	const begun = 0.25 // of the rise
	if minutes == nil {
		return func(int) bool { return false }
	}
	top := floats.MaxIdx(trend[len(trend)/8:]) + len(trend)/8 // the first frames may be high for another reason
	first := floats.MinIdx(trend[:top+1])
	for low := trend[first]; first < top && trend[first] < low+begun*(trend[top]-low); {
		first++
	}
	return func(i int) bool {
		return i >= max(first-1, 1) && minutes[frames[i]] <= minutes[frames[first]]+passMinutes
	}
}
