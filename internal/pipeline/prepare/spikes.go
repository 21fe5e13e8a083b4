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
		trend := smoothed(curve)
		level := max(floats.Max(trend), -floats.Min(trend))
		if r.slice == 0 {
			pass, whole = firstPass(trend, frames, in.Design.Bolus), level
		}
		least := max(spikeSDs*jitter(curve), spikeShare*max(level, whole/2))
		for i, x := range curve {
			switch away := x - trend[i]; {
			case in.Design.Bolus != nil && i == 0 && away < 0 && x > curve[1]/4 && !laterBolus(trend, -away):
				// It may be the only frame before the bolus.
			case !pass(i):
				all[i].worst(math.Abs(away)/least, r)
			case 0 < i && i < len(curve)-1:
				all[i].worst((min(curve[i-1], curve[i+1])-x)/max(least, passDip*level), r)
			}
		}
		for i := 0; in.Design.Bolus != nil && r.slice == 0 && i < len(curve); i++ {
			// Before the steady state, the first frames fall towards the baseline.
			const share = 0.01
			rest := slices.Min(trend[i : max(i, floats.MaxIdx(trend[len(trend)/8:])+len(trend)/8)+1])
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

// smoothed is the running median of five, which leaves any steady rise or fall as it is. Near an end it
// takes fewer, and at the end itself the trend that the next two values set (Tukey's rule).
func smoothed(curve []float64) []float64 {
	last := len(curve) - 1
	trend := make([]float64, len(curve))
	for i := range curve {
		reach := min(2, i, last-i)
		trend[i] = image.Median(curve[i-reach : i+reach+1])
	}
	trend[0] = image.Median([]float64{curve[0], trend[1], 3*trend[1] - 2*trend[2]})
	trend[last] = image.Median([]float64{curve[last], trend[last-1], 3*trend[last-1] - 2*trend[last-2]})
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
