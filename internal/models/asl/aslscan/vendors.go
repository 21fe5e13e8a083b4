package aslscan

import (
	"math"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/voxel"
)

// GE's 3D spiral sequence saturates its reference image geRecovery seconds before the readout. It stores
// the sum of its differences, at geGain times the gain of that image.
const geRecovery, geGain = 2, 32

// geSuppression is the share of the label that the background suppression of that sequence leaves. It is always on.
const geSuppression = 0.75

// mostLabel is a share of M0 that no difference of label and control reaches. Grey matter has about 0.01.
const mostLabel = 0.035

// offerRecovery sets the time for which M0 has recovered.
func (o *options) offerRecovery(log *journal.Journal, m *m0Image) error {
	const shortest = 1 // seconds; a shorter RepetitionTime is that of the excitations
	option, tr, plain := o.calibration.tr, m.get("RepetitionTimePreparation"), m.get("RepetitionTime")
	ofSeries := o.ofSeries("RepetitionTimePreparation")
	switch {
	case option.Given():
		return nil
	case m.sidecar.IsGESpiral() && (!tr.Exists() || !ofSeries.Exists() || math.Abs(tr.Number()/ofSeries.Number()-1) < 0.01):
		option.Suggest(geRecovery, "GE's spiral sequence")
		log.Note("GE's reference image recovers for %d s, whatever the repetition time; --m0-tr sets another time", geRecovery)
		return nil
	case len(tr.Items) > 1:
		return fault.New("%s: %s has %d values, but %s has %d volumes", tr.File, tr.Key, len(tr.Items), m.Path, m.Volumes).
			Hint("correct the sidecar, or give --m0-tr")
	case plain.Number() >= shortest && (!tr.Exists() || math.Abs(tr.Number()/plain.Number()-1000) < 1): // some dcm2niix write milliseconds
		tr = plain
	}
	return family.Offer(option, tr)
}

// offerScale sets the factor between M0 and the series, where the vendor is known to have one.
func (o *options) offerScale(in *family.Input, m *m0Image, m0 []float32) error {
	scale := o.calibration.scale
	if scale.Given() {
		return nil
	}
	gain := func(s bids.Sidecar) float64 {
		if gain := s.PhilipsGain(); gain > 0 {
			return gain
		}
		return 1
	}
	if factor := gain(o.metadata) / gain(m.sidecar); factor != 1 && m.sidecar.Files != nil {
		scale.Suggest(factor, "Philips' slopes")
		in.Note("the images hold Philips' displayed values, so M0 is multiplied by %.4g", factor)
	}
	if angle := m.get("FlipAngle").Number(); o.readout != nil && 0 < angle && angle < 90 { // the model has the series' own sine
		scale.Suggest(scale.Value/math.Sin(angle*math.Pi/180), family.SourceOf(m.get("FlipAngle")))
	}
	if !o.metadata.IsGESpiral() || in.Design.Subtracted {
		return nil
	}
	difference, _, err := in.Image().Mean(in.Fitted())
	if err != nil || difference == nil || !(labelShare(difference, m0) > 2*mostLabel) { // a BIDS converter may have scaled it
		return err
	}
	averages := o.metadata.First("NumberOfExcitations", "NumberOfAverages", "TotalAcquiredPairs")
	if n := averages.Number(); n >= 1 {
		scale.Suggest(geGain*n, "GE's gain and "+family.SourceOf(averages))
		in.Note("GE stores the sum of %g differences at %d times the gain of M0, so M0 is multiplied by %g", n, geGain, geGain*n)
	} else {
		lacks(in.Journal, "the number of averages", "GE stores the sum of its differences at %d times the gain of M0, so CBF comes out far too high; give --m0-scale as %[1]d times that number", geGain)
		in.Explained = true
	}
	return nil
}

// labelShare is the mean of a difference over that of M0, where M0 is bright.
func labelShare(difference, m0 []float32) float64 {
	var above, below float64
	bright := voxel.PositiveQuantile(m0, 0.99) / 3
	for at, x := range m0 {
		if d := difference[at]; x > bright && d-d == 0 {
			above, below = above+float64(d), below+float64(x)
		}
	}
	return above / below
}

// vendorDelays gives the key in which a converter may have put the delays, which only the protocol can confirm.
func (o *options) vendorDelays() bids.Value {
	if o.labeling.Value == asl.PASL || o.metadata.IsGE() {
		return o.metadata.First("InversionTime", "PostLabelDelay")
	}
	return o.metadata.First("InitialPostLabelDelay", "PostLabelDelay")
}

// vendorDuration is likewise the label's duration in seconds, or NaN, and how it is known.
func (o *options) vendorDuration() (float64, string) {
	if o.labeling.Value == asl.PASL {
		v := o.metadata.Get("BolusDuration")
		return v.Number(), v.Key
	}
	const pulses, pulse = 20, 0.00056 // in a block of the sequence from UPenn and USC; seconds
	if blocks := o.metadata.Get("NumRFBlocks").Number() * pulses * (pulse + o.metadata.Get("RFGap").Number()); blocks > 0 {
		return blocks, "NumRFBlocks and RFGap"
	}
	v := o.metadata.First("TagDuration", "Tag0")
	return v.Number(), v.Key
}
