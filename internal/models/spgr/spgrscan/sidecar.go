package spgrscan

import (
	"regexp"
	"slices"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
)

// Sidecar is what the sidecars say of a series.
type Sidecar struct{ bids.Sidecar }

// ReadSidecar passes over one that cannot be read, unless it was asked for: flags can say all that it does.
func ReadSidecar(in *family.Acquisition, o *option.Option[string]) (Sidecar, error) {
	s, err := in.Sidecar(o)
	if err != nil && !o.Given() {
		in.Warn("the sidecar is not used: %s", fault.FirstLine(err))
		err = nil
	}
	return Sidecar{s}, err
}

// Check says where the sidecars describe something else than one spoiled gradient echo in its steady state.
func (s Sidecar) Check(in *family.Acquisition) error {
	// Fat suppression has an inversion time too, but leaves water alone. GE's is this short, and may be unmarked.
	const shortestPreparation = 0.05 // seconds
	unlike := func(v bids.Value, holds bool, what string) {
		if holds {
			in.NotUsed(v, "the model is that of a spoiled gradient echo in its steady state, and %s, so T1 and concentrations are biased", what)
		}
	}
	sequence, inversion, spoiling := s.Get("ScanningSequence"), s.Get("InversionTime"), s.Get("SpoilingState")
	times, _ := inversion.Numbers()
	unlike(sequence, spinEcho.MatchString(sequence.Text()) && !sequence.Has("GR"), "this is a spin echo")
	unlike(inversion, len(times) > 0 && slices.Max(times) > shortestPreparation && !s.Mentions(fatSuppression, "ScanOptions", "SpectrallySelectedSuppression").Exists(),
		"has no inversion or saturation pulse")
	unlike(s.Get("LookLocker"), s.Get("LookLocker").True(), "has no Look-Locker readout")
	unlike(spoiling, spoiling.False(), "this one is not spoiled")
	unlike(s.Get("MTState"), s.Get("MTState").True(), "has no magnetisation transfer")
	unlike(s.Get("VariableFlipAngleFlag"), s.Get("VariableFlipAngleFlag").True(), "has one flip angle throughout a volume")
	return in.CheckImages("EchoTime", "ImageType", "TxRefAmp")
}

var (
	spinEcho       = regexp.MustCompile(`\bSE\b|^SE_`)
	fatSuppression = regexp.MustCompile(`FS|FAT|SPAIR|SPIR\b`)
)

// FlipAngle gives it in degrees, once or for each volume.
func (s Sidecar) FlipAngle() bids.Value { return s.Get("FlipAngle") }

// TR gives the time between excitations. BIDS has a key for that, and means the time of a whole volume
// by RepetitionTime. Converters often write the former there.
func (s Sidecar) TR() bids.Value {
	v := s.First("RepetitionTimeExcitation", "RepetitionTime")
	if times, _ := v.Numbers(); v.Key == "RepetitionTime" && (len(times) == 0 || slices.Max(times) >= longestTR) {
		return bids.Value{}
	}
	return v
}

// Offer gives an option the sidecar's value. If a flag has given it other values, those stay, with a warning.
func Offer[T float64 | []float64](in *family.Acquisition, o *option.Option[T], given []float64, v bids.Value) error {
	if !o.Given() && v.Disputed {
		return fault.New("only some images of the series have %s in a sidecar", v.Key).Hint("give --%s", o.Name)
	} else if !o.Given() {
		return family.Offer(o, v)
	}
	in.Overrules(&o.Info, given, v)
	return nil
}
