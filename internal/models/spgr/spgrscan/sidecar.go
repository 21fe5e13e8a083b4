package spgrscan

import (
	"math"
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
	const rounded = 0.02
	if !o.Given() && v.Disputed {
		return fault.New("only some images of the series have %s in a sidecar", v.Key).Hint("give --%s", o.Name)
	} else if !o.Given() {
		return family.Offer(o, v)
	}
	stated, _ := v.Numbers() // it is not used, and may be anything
	near := func(x float64) func(float64) bool { return func(y float64) bool { return math.Abs(x-y) <= rounded*x } }
	agrees := len(stated) != 1 || slices.ContainsFunc(given, near(stated[0])) // a merged image keeps the sidecar of one part
	for i := 0; len(stated) > 1 && i < len(stated); i++ {
		agrees = agrees && near(stated[i])(given[min(i, len(given)-1)])
	}
	if !agrees {
		in.Warn("--%s %s is used, but the sidecars of the volumes have a %s of %.80s; leave the flag out to use theirs", o.Name, o.Typed[0], v.Key, v.Text())
	}
	return nil
}
