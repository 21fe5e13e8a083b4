package prepare

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/voxel"
)

const (
	// A frame is spoilt if the mean of a region leaves its course by spikeSDs times the usual jitter, and by
	// spikeShare of the signal.
	spikeSDs, spikeShare = 7, 0.03
	// For passMinutes after a bolus arrives the signal has peaks of its own, and dips of up to passDip.
	passMinutes, passDip = 1, 0.2
)

// spikes finds the frames of a series without repeats in which a slice, or the whole, leaves its course.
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
		course := smoothed(curve)
		level := max(floats.Max(course), -floats.Min(course))
		if r.slice == 0 {
			pass, whole = firstPass(course, frames, in.Design.Bolus), level
		}
		least := max(spikeSDs*jitter(curve), spikeShare*max(level, whole/2))
		for i, x := range curve {
			switch away := x - course[i]; {
			case in.Design.Bolus != nil && i == 0 && away < 0 && x > curve[1]/4 && !laterBolus(course, -away):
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
			rest := slices.Min(course[i : max(i, floats.MaxIdx(course[len(course)/8:])+len(course)/8)+1])
			severity := (curve[i] - rest) / max(spikeSDs*jitter(curve), share*level)
			if severity <= 1 || pass(i) || i > len(curve)/8 {
				break
			}
			all[i].worst(severity, r)
		}
	}
	return slices.DeleteFunc(all, func(s suspect) bool { return !(s.severity > 1) })
}

// laterBolus reports whether a course stays level after a first step, and only then rises by more.
func laterBolus(course []float64, step float64) bool {
	const level = 0.1 // of the step
	return math.Abs(course[3]-course[1]) < level*step && floats.Max(course)-course[1] > step
}

// smoothed is the running median of five, which leaves any steady rise or fall as it is. Near an end it
// takes fewer, and at the end itself the course that the next two values set (Tukey's rule).
func smoothed(curve []float64) []float64 {
	last := len(curve) - 1
	course := make([]float64, len(curve))
	for i := range curve {
		reach := min(2, i, last-i)
		course[i] = median(curve[i-reach : i+reach+1])
	}
	course[0] = median([]float64{curve[0], course[1], 3*course[1] - 2*course[2]})
	course[last] = median([]float64{curve[last], course[last-1], 3*course[last-1] - 2*course[last-2]})
	return course
}

// jitter is the SD of what changes from one frame to the next, beyond a straight course.
func jitter(curve []float64) float64 {
	bends := make([]float64, len(curve)-2)
	for i := range bends {
		bends[i] = (curve[i] - 2*curve[i+1] + curve[i+2]) / math.Sqrt(6)
	}
	return spread(bends)
}

// firstPass tells the frames in which a bolus makes peaks and dips. Minutes is nil if there is none.
func firstPass(course []float64, frames []int, minutes []float64) func(i int) bool {
	const begun = 0.25 // of the rise
	if minutes == nil {
		return func(int) bool { return false }
	}
	top := floats.MaxIdx(course[len(course)/8:]) + len(course)/8 // the first frames may be high for another reason
	first := floats.MinIdx(course[:top+1])
	for low := course[first]; first < top && course[first] < low+begun*(course[top]-low); {
		first++
	}
	return func(i int) bool {
		return i >= max(first-1, 1) && minutes[frames[i]] <= minutes[frames[first]]+passMinutes
	}
}
