package aslscan

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/voxel"
)

// smallAngle, in degrees, is the most that a Look-Locker readout uses.
const smallAngle = 60

type readoutOptions struct {
	lookLocker   *option.Option[bool]
	angle        *option.Option[float64]
	form         *option.Option[string]
	readout      *asl.LookLocker // set by describe; nil for a plain readout
	fromControls bool            // M0 is fitted to them
	controlsT1   []float32       // and then T1 too
}

func declareReadout(set *option.Set) readoutOptions {
	return readoutOptions{
		lookLocker: option.Add(set, "look-locker", option.Switch, "all delays are read out after one label, by excitations of --fa (default: from the sidecar)"),
		angle:      option.Add(set, "fa", option.Number(1, 80).As("DEGREES"), "flip angle of a Look-Locker readout"),
		form: option.Add(set, "look-locker-form", option.Choice("voxel", "fabber"),
			"voxel lets the excitations reduce the label only once it is in the voxel; fabber reduces it in transit too, and does not scale the signal by the sine of --fa").Default("voxel"),
	}
}

// distinctTimes lists those of the differences, rising.
func (s series) distinctTimes() (times []float64) {
	for _, d := range s.differences {
		times = append(times, d.Time)
	}
	slices.Sort(times)
	return slices.CompactFunc(times, sameTime)
}

// spacing is the step between the times, or NaN unless they are evenly spaced.
func (s series) spacing() float64 {
	const rounded = 0.05 // of the step
	times := s.distinctTimes()
	step := (times[len(times)-1] - times[0]) / float64(len(times)-1)
	for i := range times[1:] {
		if math.Abs(times[i+1]-times[i]-step) > rounded*step {
			return math.NaN()
		}
	}
	return step
}

// describeReadout also finds a Look-Locker readout that the sidecar does not declare, as Philips' do not. Its
// excitations are small, and as far apart as its delays.
func (o *options) describeReadout(in *family.Acquisition) error {
	const rounded = 0.05 // of the spacing
	stated, angle, excitations, spacing := o.metadata.Get("LookLocker"), o.ofSeries("FlipAngle"), o.metadata.Get("RepetitionTimeExcitation"), o.series.spacing()
	switch suspect := angle.Number() <= smallAngle && spacing > 0; {
	case o.lookLocker.Given():
	case o.angle.Given():
		o.lookLocker.Suggest(true, "--fa")
	case stated.Exists():
		o.lookLocker.Suggest(stated.True(), family.SourceOf(stated))
	case suspect && math.Abs(excitations.Number()-spacing) < rounded*spacing:
		o.lookLocker.Suggest(true, family.SourceOf(excitations))
		in.Note("a flip angle of %s° every %s s, as far apart as the delays, is a Look-Locker readout", angle.Text(), excitations.Text())
	case suspect && !excitations.Exists() && !o.metadata.Get("MRAcquisitionType").Is("3D"):
		in.NotUsed(angle, "with evenly spaced delays, so small an angle suggests a Look-Locker readout; give --look-locker if it is one, or --look-locker=false if it is not")
	}
	if !o.lookLocker.Value {
		return option.Unused("without --look-locker", o.angle, o.form)
	}
	if err := fault.First(family.Offer(o.angle, angle), option.Require(o.angle)); err != nil {
		return err
	}
	if !(spacing > 0) {
		return fault.New("a Look-Locker readout needs several evenly spaced delays").Hint("check them, or give --look-locker=false")
	}
	o.readout = &asl.LookLocker{Angle: o.angle.Value, Spacing: spacing, AsFabber: o.form.Value == "fabber"}
	return nil
}

// fitControls finds M0 and T1 from the recovery of the controls after their saturation, and has them saved.
func (o *options) fitControls(in *family.Input) error {
	times := o.series.distinctTimes()
	if len(times) < 4 {
		return fault.New("%d delays are too few to find M0 from the recovery of the controls", len(times)).Hint("give --m0")
	}
	controls := make([][]float32, len(times))
	for k, time := range times {
		var volumes []int
		for _, d := range o.series.differences {
			for _, term := range d.Terms {
				if sameTime(d.Time, time) && o.series.types[term.Volume] == bids.Control && !in.IsExcluded(term.Volume) {
					volumes = append(volumes, term.Volume)
				}
			}
		}
		slices.Sort(volumes)
		var err error
		if controls[k], _, err = in.Image().Mean(volumes); err != nil || volumes == nil {
			return fault.First(err, fault.New("no control is left at %g s, so M0 cannot be fitted", time).Hint("give --m0"))
		}
	}
	m0, t1 := make([]float32, in.Grid.Voxels()), make([]float32, in.Grid.Voxels())
	recovery, signal, failed, bright := asl.NewRecovery(times), make([]float64, len(times)), 0, 0
	last := controls[len(times)-1]
	tissue := voxel.PositiveQuantile(last, 0.99) / 3
	for at := range m0 {
		for k := range signal {
			signal[k] = float64(controls[k][at])
		}
		level, relaxation := o.readout.Relaxed(recovery.Fit(signal))
		if !(family.T1Range.Lo < relaxation && relaxation < family.T1Range.Hi) {
			level, relaxation = math.NaN(), math.NaN()
		}
		if m0[at], t1[at] = float32(level), float32(relaxation); last[at] > tissue {
			if bright++; level != level {
				failed++
			}
		}
	}
	if 2*failed >= bright {
		noM0(in.Journal, "the controls do not recover as they do after a saturation")
		o.fromControls = false
		return nil
	}
	in.Note("M0 and T1 are fitted to the recovery of the controls, and saved as m0 and t1_controls")
	in.Masks = append(in.Masks, journal.Mask{Name: "m0", Values: m0, Graded: true}, journal.Mask{Name: "t1_controls", Values: t1, Graded: true})
	o.m0.Map, o.controlsT1 = slices.Clone(m0), t1
	return nil
}
