package bids

import (
	"maps"
	"math"
	"slices"
	"strconv"
)

// Piece is the sidecar of one image of a series, and the place of each of its volumes there.
type Piece struct {
	Sidecar
	At []int
}

// perVolume are the keys that may have a value for each volume.
var perVolume = []string{
	"PostLabelingDelay", "LabelingDuration", "EchoTime", "FlipAngle", "InversionTime", "VascularCrushingVENC",
	"RepetitionTime", "RepetitionTimePreparation", "RepetitionTimeExcitation",
	"VolumeTiming", "FrameTimesStart", "AcquisitionTime", "AcquisitionDateTime", "RepetitionTimeInversion", "TriggerDelayTime",
}

// Join makes the sidecar of a series from those of its images. Where they differ in a key that cannot have
// a value for each volume, the first value stands and is Disputed.
func Join(pieces []Piece) Sidecar {
	if len(pieces) == 1 {
		return pieces[0].Sidecar
	}
	joined, volumes := Sidecar{values: map[string]Value{}}, 0
	for _, p := range slices.Backward(pieces) {
		joined.Files, volumes = slices.Concat(p.Files, joined.Files), volumes+len(p.At)
		maps.Copy(joined.values, p.values)
	}
	for key, v := range joined.values {
		items, listable := make([]string, volumes), slices.Contains(perVolume, key)
		for _, p := range pieces {
			own := p.Get(key).Items
			v.Disputed = v.Disputed || !slices.EqualFunc(own, v.Items, func(a, b string) bool { return alike(a, b) || key == "SliceTiming" && jitter(a, b) })
			listable = listable && (len(own) == 1 || len(own) == len(p.At))
			for i := 0; listable && i < len(p.At); i++ {
				items[p.At[i]] = own[min(i, len(own)-1)]
			}
		}
		if listable && (v.Disputed || len(v.Items) > 1) {
			v.Items, v.Disputed = items, false
		}
		joined.values[key] = v
	}
	return joined
}

// jitter reports whether two times differ by no more than a scanner's clock does from run to run.
func jitter(a, b string) bool {
	x, errA := strconv.ParseFloat(a, 64)
	y, errB := strconv.ParseFloat(b, 64)
	return errA == nil && errB == nil && math.Abs(x-y) < 0.006
}
