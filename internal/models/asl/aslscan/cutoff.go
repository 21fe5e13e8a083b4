package aslscan

import (
	"regexp"
	"slices"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/family"
)

// QUIPSS II and Q2TIPS cut off the tail of the bolus. The first QUIPSS saturates the imaged slices
// instead, so that only what arrives after the cut-off is seen.
var (
	cutsTail   = regexp.MustCompile(`(?i)Q2T|QUIPS+[ _-]*(II|2)`)
	cutsSlices = regexp.MustCompile(`(?i)QUIPS`)
)

// offerCutOff takes the bolus duration of PASL from the sidecar.
func (o *options) offerCutOff(in *family.Acquisition, types []bids.VolumeType) error {
	get := o.metadata.Get
	cut, flag := get("BolusCutOffDelayTime"), get("BolusCutOffFlag")
	if flag.False() && !o.tau.Given() {
		return fault.New("%s: BolusCutOffFlag is false, and PASL without a bolus cut-off has no known bolus duration", flag.File).
			Hint("give an estimate as --tau, with --infer-tau if there are several inversion times")
	}
	switch technique := get("BolusCutOffTechnique"); {
	case flag.False() || !technique.Exists() || cutsTail.MatchString(technique.Text()):
	case cutsSlices.MatchString(technique.Text()):
		return fault.New("%s: %s is %.40s, which saturates the imaged slices, and is not modelled", technique.File, technique.Key, technique.Text()).
			Hint("if the scan is QUIPSS II, write QUIPSSII in the sidecar; otherwise use a tool for that acquisition")
	case !o.tau.Given():
		in.NotUsed(technique, "it is not known, and is taken to end the bolus as QUIPSS II and Q2TIPS do; if it does not, give the bolus duration as --tau")
	}
	// BIDS lists the rising times of one volume's pulses, of which the first ends the bolus.
	times, err := cut.Numbers()
	_, delays := rank(types, o.listed.delays)
	volumes := max(len(types), in.Volumes)
	switch n, rising := len(times), slices.IsSorted(times); {
	case err != nil || n < 2:
	case rising && (n == 2 || len(delays) < 2 || n != volumes && n != len(delays)) || slices.Min(times) == slices.Max(times):
		cut.Items = cut.Items[:1]
	case n != volumes && !o.tau.Given():
		return fault.New("%s: %s has %d values, which do not seem to be the pulses of one volume, and there are %d volumes", cut.File, cut.Key, n, volumes).
			Hint("give the bolus duration of each inversion time as --tau")
	}
	return o.offerDuration(cut)
}
