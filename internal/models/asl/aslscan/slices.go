package aslscan

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/voxel"
)

type sliceOptions struct {
	slicedt *option.Option[float64]
	band    *option.Option[int]
	timing  *option.Option[[]float64]
	axis    *option.Option[string]
	offsets *option.Option[string]
	tiMap   *option.Option[string]
}

const maxReadout = 5

func declareSlices(set *option.Set) sliceOptions {
	return sliceOptions{
		slicedt: option.Add(set, "slicedt", option.Seconds(0, 0.5), "time from one slice to the next").ForImages(),
		band:    option.Add(set, "sliceband", option.Integer(1, 10000), "slices in each band of a multiband readout, for --slicedt").ForImages(),
		timing:  option.Add(set, "slice-times", option.List(option.Seconds(-maxReadout, maxReadout)), "time that each slice adds to the delay, instead of --slicedt"),
		offsets: option.Add(set, "slice-time-map", option.File, "map of the time that each voxel's slice adds to the delay, for data that have been resampled"),
		tiMap:   option.Add(set, "ti-map", option.File, "image of each voxel's own TIs, with a volume for each --ti; in a voxel, all must differ from --ti by the same amount"),
		axis: option.Add(set, "slice-axis", option.Choice("i", "j", "k", "i-", "j-", "k-"),
			"axis of the slices; a minus sign means that they are counted from its far end").Default("k").ForImages(),
	}
}

func (o sliceOptions) offerSlices(in *family.Acquisition, sidecar bids.Sidecar) error {
	if err := fault.First(option.Exclusive(o.slicedt, o.timing, o.offsets), family.Offer(o.axis, sidecar.Get("SliceEncodingDirection"))); err != nil {
		return err
	}
	timing, readout, bands := sidecar.Get("SliceTiming"), sidecar.Get("MRAcquisitionType"), sidecar.Get("MultibandAccelerationFactor")
	switch {
	case o.timing.Given() && slices.Min(o.timing.Value) > rounding:
		in.Warn("--slice-times adds at least %g s to the delay of every slice; if the delay (PLD or TI) is that of the first slice, count the times from 0", slices.Min(o.timing.Value))
	case o.slicedt.Value > 0 && !o.band.Given() && bands.Number() > 1:
		in.NotUsed(bands, "--slicedt alone reads one slice at a time; give --sliceband, the number of slices divided by this factor")
	case o.slicedt.Given() || o.timing.Given() || o.offsets.Given() || o.tiMap.Given():
	case readout.Is("3D") && timing.Exists():
		in.NotUsed(timing, "a 3D readout reads all slices at once; correct MRAcquisitionType if this one is 2D")
	case timing.Exists():
		if o.axis.Source == option.Default && in.SliceAxis >= 0 {
			o.axis.Suggest("ijk"[in.SliceAxis:][:1], "header")
		}
		return o.offerTiming(in.Journal, timing)
	case readout.Is("2D"):
		lacks(in.Journal, "the time of each slice", "%s describes a 2D readout without SliceTiming, so CBF in later slices comes out too low; give --slicedt, the time from one slice to the next", readout.File)
	}
	return nil
}

// offerTiming counts SliceTiming from its first slice, to which BIDS measures the delay.
func (o sliceOptions) offerTiming(log *journal.Journal, timing bids.Value) error {
	times, err := timing.Numbers()
	if err != nil {
		return family.Offer(o.timing, timing) // which has the better hint
	}
	switch first := slices.Min(times); {
	case first < 0:
		return fault.New("%s: %s holds %g, and BIDS has no negative slice time", timing.File, timing.Key, first).
			Hint("correct the sidecar, or give --%s", o.timing.Name)
	case first > 0:
		timing.Items = make([]string, len(times))
		for s, t := range times {
			timing.Items[s] = fmt.Sprintf("%.9g", t-first)
		}
		log.Note("%s starts at %g s, which is subtracted, since the delay runs to the first slice", timing.Key, first)
	}
	return family.Offer(o.timing, timing)
}

// sliceTimes gives each voxel's time after the first slice.
func (o sliceOptions) sliceTimes(in *family.Input, ti *option.Option[[]float64]) (voxel.Field, error) {
	if !o.slicedt.Known() {
		if err := option.Unused("without --slicedt", o.band); err != nil {
			return voxel.Field{}, err
		}
	}
	if o.tiMap.Known() {
		if err := fault.First(option.Exclusive(o.slicedt, o.timing, o.offsets, o.tiMap), option.Require(ti)); err != nil {
			return voxel.Field{}, err
		}
		return timeOffsets(in, o.tiMap.Name, o.tiMap.Value, ti.Value, maxReadout)
	}
	if o.offsets.Known() {
		return in.Measured(o.offsets.Name, option.Field{File: o.offsets.Value}, family.Range{Lo: -maxReadout, Hi: maxReadout, Mistaken: "milliseconds", Factor: 1000})
	}
	axis, times := strings.Index("ijk", o.axis.Value[:1]), o.timing.Value
	count := in.Grid.Shape[axis]
	for s := 0; s < count && o.slicedt.Value > 0; s++ {
		times = append(times, o.slicedt.Value*float64(s%cmp.Or(o.band.Value, count)))
	}
	if times == nil {
		return voxel.Field{}, nil
	}
	if len(times) != count {
		return voxel.Field{}, fault.New("there are %d slice times (from %s), but %s has %d slices along axis %s", len(times), o.timing.Source, in.Path, count, o.axis.Value).
			Hint("give --slice-times or --slice-axis for this image")
	}
	if last := slices.Max(times); last > maxDelay {
		return voxel.Field{}, fault.New("--slicedt puts the last of %d slices %.4g s after the first, when no label is left", count, last).
			Hint("check its unit, --slice-axis and --sliceband")
	}
	if in.SliceAxis >= 0 && in.SliceAxis != axis {
		in.Warn("slice times run along axis %s, but the header of %s puts the slices on axis %c; see --slice-axis", o.axis.Value, in.Path, "ijk"[in.SliceAxis])
	}
	times = slices.Clone(times)
	if strings.HasSuffix(o.axis.Value, "-") {
		slices.Reverse(times)
	}
	run := []int{1, in.Grid.Shape[0], in.Grid.Shape[0] * in.Grid.Shape[1]}[axis]
	each := make([]float32, in.Grid.Voxels())
	for i := range len(each) / run {
		t := float32(times[i%len(times)])
		for at := i * run; at < (i+1)*run; at++ {
			each[at] = t
		}
	}
	return voxel.Field{Map: each}, nil
}

// timeOffsets reads a volume for each listed time, and gives the seconds by which each voxel is later
// than the list. That is NaN where its first time is not above 0.
func timeOffsets(in *family.Input, flag, path string, listed []float64, most float64) (voxel.Field, error) {
	const tolerance = 1e-3
	offsets, uneven := make([]float32, in.Grid.Voxels()), make([]bool, in.Grid.Voxels())
	err := in.EachVolumeOf(flag, path, func(volumes int) error {
		if volumes != len(listed) {
			return fault.New("%s has %d volumes for %d times", path, volumes, len(listed)).Hint("give a volume for each")
		}
		return nil
	}, func(t int, volume []float32) {
		for at, x := range volume {
			offset := float64(x) - listed[t]
			if t == 0 {
				if offsets[at] = float32(offset); !(x > 0) {
					offsets[at] = float32(math.NaN())
				}
			}
			uneven[at] = uneven[at] || !(math.Abs(offset-float64(offsets[at])) <= tolerance && math.Abs(offset) <= most)
		}
	})
	if err != nil {
		return voxel.Field{}, err
	}
	wrong := 0
	for at, offset := range offsets {
		if !uneven[at] || math.IsNaN(float64(offset)) {
			continue
		}
		offsets[at] = float32(math.NaN())
		if _, inside := slices.BinarySearch(in.Mask, int32(at)); inside || in.Mask == nil {
			wrong++
		}
	}
	if wrong > 0 {
		return voxel.Field{}, fault.New("--%s: in %d voxels, %s is not the times %.4g plus one offset of up to %g s", flag, wrong, path, listed, most).
			Hint("the spacing of the times must be the same everywhere; mask out voxels where resampling has changed it")
	}
	return voxel.Field{Map: offsets}, nil
}

// stateError says how wrong the slice times are after motion correction. Each voxel keeps the time of its
// own slice, although some of its signal now comes from others.
func (o sliceOptions) stateError(in *family.Input, times voxel.Field) {
	const harmful = 0.1 // seconds, which change flow by about 6%
	if in.Motion == nil || times.Map == nil {
		return
	}
	axis := strings.Index("ijk", o.axis.Value[:1])
	stride, squares := []int{1, in.Grid.Shape[0], in.Grid.Shape[0] * in.Grid.Shape[1]}[axis], 0.0
	for s := 1; s < in.Grid.Shape[axis]; s++ {
		gap := float64(times.Map[s*stride] - times.Map[(s-1)*stride])
		squares += gap * gap / float64(in.Grid.Shape[axis]-1)
	}
	say, seconds := in.Note, in.Motion.Shift(axis)*math.Sqrt(squares)
	if seconds > harmful {
		say = in.Warn
	}
	if seconds > 0 {
		say("motion across the slices leaves the slice times wrong by about %.0f ms in a typical volume", math.Ceil(1000*seconds))
	}
}
