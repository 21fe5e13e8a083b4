package dcescan

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/models/spgr/spgrscan"
	"github.com/vbimage/vbimage/internal/table"
)

// stated is the time of each frame in seconds, and the key of the sidecars that gives them.
type stated struct {
	seconds []float64
	key     bids.Value
}

// readSidecars offers the flip angle and TR, and gives the frame times if the sidecars have them.
func (o *options) readSidecars(in *family.Acquisition) (stated, error) {
	s, err := spgrscan.ReadSidecar(in, o.sidecar)
	if err != nil || in.Simulated {
		return stated{}, err
	}
	if o.input.Value == signal || o.aif.source.Value == fromSignal {
		all := func(int) bool { return true }
		angle, tr := s.FlipAngle().Among(in.Volumes, all), s.TR().Among(in.Volumes, all)
		for _, v := range []bids.Value{angle, tr} {
			if len(v.Items) > 1 {
				in.NotUsed(v, "the frames differ in it, and one value stands for all; check that only the dynamic series is given")
				in.Explained = true
			}
		}
		angle.Items, tr.Items = angle.Items[max(len(angle.Items)-1, 0):], tr.Items[max(len(tr.Items)-1, 0):]
		if err := fault.First(s.Check(in), spgrscan.Offer(in, o.fa, []float64{o.fa.Value}, angle), spgrscan.Offer(in, o.tr, []float64{o.tr.Value}, tr)); err != nil {
			return stated{}, err
		}
	}
	return statedTimes(in, s, o.tr.Value), nil
}

func statedTimes(in *family.Acquisition, s spgrscan.Sidecar, tr float64) stated {
	distinct := func(times []float64) bool {
		return len(times) == in.Volumes && len(slices.Compact(slices.Sorted(slices.Values(times)))) == len(times)
	}
	listed, clock, step := s.First("VolumeTiming", "FrameTimesStart"), s.First("AcquisitionTime", "AcquisitionDateTime"), s.Get("RepetitionTime")
	if times, _ := listed.Numbers(); distinct(times) {
		return stated{times, listed}
	}
	if times := table.Clock(clock.Items); distinct(times) {
		return stated{in.FromFirst(times), clock}
	}
	if !family.PlausibleFrame(step.Number(), tr) {
		return stated{}
	}
	times := make([]float64, in.Volumes)
	for t := range times {
		times[t] = float64(t) * step.Number()
	}
	return stated{times, step}
}

// secondsOf takes the times from the flags, or else from the sidecars.
func (o *options) secondsOf(in *family.Acquisition, s stated) ([]float64, error) {
	if s.seconds != nil && !o.delt.Given() && !o.times.Given() {
		if !slices.IsSorted(s.seconds) {
			return nil, fault.New("the frames are not in the order of their %s", s.key.Key).Hint("give the images as a pattern, such as --data 'dyn*.nii', which sorts them")
		}
		in.TimeStep = (s.seconds[len(s.seconds)-1] - s.seconds[0]) / float64(max(len(s.seconds)-1, 1))
		in.Note("the frames are %.4g s apart on average, by %s", in.TimeStep, family.SourceOf(s.key))
		return s.seconds, nil
	}
	seconds, err := in.Times(o.delt, o.times)
	for t := 1; err == nil && t < len(s.seconds); t++ {
		const rounded, jitter = 0.02, 1 // a share of the time; seconds
		if given, own := seconds[t]-seconds[0], s.seconds[t]-s.seconds[0]; math.Abs(given-own) > max(rounded*given, jitter) {
			in.NotUsed(s.key, "it puts frame %d at %.4g s, and the flags at %.4g s; leave out --delt and --times to use it", t+1, own, given)
			break
		}
	}
	return seconds, err
}

// frameTimes gives the time of each frame in minutes.
func (o *options) frameTimes(in *family.Acquisition, s stated) ([]float64, error) {
	if in.Volumes == 0 && !o.times.Known() && o.aif.data.Known() {
		curve, err := in.Curve("aif-data", o.aif.data.Value)
		if err != nil {
			return nil, err
		}
		in.Volumes = len(curve.Values)
		if err := dataset.CheckLength("--aif-data", in.Volumes); err != nil {
			return nil, err
		}
	}
	seconds, err := o.secondsOf(in, s)
	if err != nil {
		return nil, err
	}
	n := len(seconds)
	if n < minFrames {
		return nil, fault.New("%s has %d frames, and kinetics need at least %d", in.Path, n, minFrames).
			Hint("give the whole dynamic series")
	}
	if span := seconds[n-1] - seconds[0]; o.times.Known() && (span < 15 || span/float64(n-1) > 900) {
		return nil, fault.New("--times: %s puts %d frames in %.4g seconds", o.times.Value, n, span).
			Hint("give seconds, or name the unit in a first line such as: time (min)")
	} else if o.times.Known() && span < 60 {
		in.Warn("--times: %s spans only %.4g seconds; if it holds minutes, give it a first line such as: time (min)", o.times.Value, span)
	}
	for i := 1; i < n; i++ {
		if step := seconds[i] - seconds[i-1]; !(step >= minFrameTime*0.999) {
			return nil, fault.New("frames %d and %d are %.3g s apart, and the least is %g s", i, i+1, step, minFrameTime).
				Hint("--delt and --times give the time of whole frames, not the sequence's TR")
		}
	}
	minutes := make([]float64, n)
	for i, t := range seconds {
		minutes[i] = t / 60
	}
	return minutes, nil
}
