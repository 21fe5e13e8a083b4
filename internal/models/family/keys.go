package family

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/option"
)

// NotUsed warns that a sidecar says something which bears on the maps, and which the fit does not follow. The
// reason ends with what the user can do.
func (in *Acquisition) NotUsed(v bids.Value, reason string, args ...any) {
	where := filepath.Base(v.File)
	if len(in.sidecars) > 1 && len(v.Items) == in.Volumes { // it was joined from them all
		where = "the sidecars"
	}
	in.Warn("%s in %s (%.60s) is not used: %s", v.Key, where, v.Text(), fmt.Sprintf(reason, args...))
}

// Overrules warns if a flag has other values than a sidecar: one for all volumes, or one for each.
func (in *Acquisition) Overrules(flag *option.Info, given []float64, v bids.Value) {
	const rounded = 0.02
	stated, _ := v.Numbers() // it is not used, and may be anything
	near := func(x float64) func(float64) bool { return func(y float64) bool { return math.Abs(x-y) <= rounded*x } }
	agrees := len(stated) != 1 || slices.ContainsFunc(given, near(stated[0])) // a merged image keeps the sidecar of one part
	for i := 0; len(stated) > 1 && i < len(stated); i++ {
		agrees = agrees && near(stated[i])(given[min(i, len(given)-1)])
	}
	if !agrees {
		in.NotUsed(v, "--%s is %.80s; check the order of the volumes, or leave the flag out to use the sidecars", flag.Name, flag.Typed[0])
	}
}

// receiver are the keys that change the gain, or its pattern over the image, from one image to the next.
var receiver = []string{"ReceiveCoilName", "ReceiveCoilActiveElements", "CoilString", "CoilCombinationMethod", "MagneticFieldStrength", "MTState"}

// CheckImages follows Sidecar. It refuses an image that is the phase of the signal, and warns if the volumes differ
// in their receiver or in any further keys that the model takes to be the same for all.
func (in *Acquisition) CheckImages(same ...string) error {
	var first bids.Component
	for i := 0; i < min(len(in.sidecars), len(in.Parts)); i++ {
		switch c := bids.ComponentOf(in.Parts[i].Path, in.sidecars[i]); {
		case c == bids.Phase || c == bids.Imaginary:
			return fault.New("%s is the %s part of its scan, by its name or ImageType, and not the magnitude", in.Parts[i].Path, c).
				Hint("give the magnitude, such as the image with part-mag; --sidecar none ignores a sidecar that is wrong")
		case first == "":
			first = c
		case c != "" && c != first:
			return fault.New("%s is a %s image, by its name or ImageType, and is joined to %s ones", in.Parts[i].Path, c, first).Hint("give only one kind")
		}
	}
	for _, key := range slices.Concat(receiver, same) {
		if one, other := in.difference(key); other.Exists() {
			in.NotUsed(other, "other volumes have %.60s, and the model takes all to be acquired alike, so the maps may be biased; check that all belong to this series", one.Text())
		}
	}
	return nil
}

// Rival gives the value that a Disputed one has overruled. It may be a missing one.
func (in *Acquisition) Rival(v bids.Value) bids.Value {
	for i, s := range in.sidecars {
		if other := s.Get(v.Key); !other.Exists() {
			return bids.Value{Key: v.Key, File: in.Parts[i].Path, Items: []string{"not stated"}}
		} else if !other.Is(v.Text()) {
			return other
		}
	}
	return v
}

// difference finds two values of a key among the images, or within the list of one.
func (in *Acquisition) difference(key string) (one, other bids.Value) {
	for _, s := range in.sidecars {
		values := []bids.Value{s.Get(key)}
		if numbers, _ := values[0].Numbers(); len(numbers) > 1 {
			values = values[0].Each()
		}
		for _, v := range values {
			if !one.Exists() {
				one = v
			} else if v.Exists() && !nearlyEqual(one, v) {
				return one, v
			}
		}
	}
	return one, other
}

// nearlyEqual allows for the drift of the transmitter's voltage, and for a shortest echo time that follows the flip angle.
func nearlyEqual(a, b bids.Value) bool {
	const drift, echo = 0.03, 0.0005 // a share; seconds, which cost brain 1% of its signal
	gap := math.Abs(a.Number() - b.Number())
	return a.Is(b.Text()) || gap < drift*math.Abs(a.Number()) || a.Key == "EchoTime" && gap < echo
}
