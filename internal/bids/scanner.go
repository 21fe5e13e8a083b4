package bids

import (
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/nifti"
)

// Component is the part of a complex image that a file holds. It is empty if nothing says.
type Component string

// The components.
const (
	Magnitude Component = "magnitude"
	Phase     Component = "phase"
	Real      Component = "real"
	Imaginary Component = "imaginary"
)

// dixon is an ImageType such as IN_PHASE, which dcm2niix splits in two. Such an image is a magnitude.
var dixon = regexp.MustCompile(`(?i)\b(IN|OUT|OPP|OF)[ _,-]PHASE`)

// ComponentOf reads it from the part entity of an image's name, or else from its sidecar.
func ComponentOf(image string, s Sidecar) Component {
	if part, ok := map[string]Component{"mag": Magnitude, "phase": Phase, "real": Real, "imag": Imaginary}[ParseName(image).Entity("part")]; ok {
		return part
	}
	words := strings.Split(strings.ToLower(dixon.ReplaceAllString(s.First("ComplexImageComponent", "ImageType").Text(), "")), ",")
	for _, letters := range []int{math.MaxInt, 1} { // dcm2niix adds the whole word to the scanner's initial
		for _, c := range []Component{Magnitude, Phase, Real, Imaginary} {
			if slices.Contains(words, string(c)[:min(letters, len(c))]) {
				return c
			}
		}
	}
	return ""
}

var componentSuffix = regexp.MustCompile(`_(ph|phase|real|imag|imaginary)$`)

// Components gives that of each of some images. Without a sidecar, dcm2niix's suffix tells it, if the
// magnitude is among them too.
func Components(images []string) (all []Component) {
	stems := map[string]bool{}
	for _, image := range images {
		stems[nifti.Stem(image)] = true
	}
	for _, image := range images {
		s, _ := ReadSidecar(image) // a model that reads them reports what is wrong with one
		c, stem := ComponentOf(image, s), nifti.Stem(image)
		if suffix := componentSuffix.FindString(stem); c == "" && suffix != "" && stems[strings.TrimSuffix(stem, suffix)] {
			c = map[byte]Component{'p': Phase, 'r': Real, 'i': Imaginary}[suffix[1]]
		}
		all = append(all, c)
	}
	return all
}

// PhilipsGain is the factor by which the values of an image exceed those that Philips measured, or NaN if its
// sidecar has no slopes. Philips scales each series to fill its integers, and displays them by another slope.
func (s Sidecar) PhilipsGain() float64 {
	// Until this version, dcm2niix wrote the real world values if there were any, whatever it was asked for.
	const mended = "20210317"
	slope, stored, world := s.Get("PhilipsRescaleSlope").Number(), s.Get("PhilipsScaleSlope").Number(), s.Get("PhilipsRWVSlope").Number()
	asked, date := s.Get("UsePhilipsFloatNotDisplayScaling"), converterDate.FindString(s.Get("ConversionSoftwareVersion").Text())
	switch {
	case world > 0 && date != "" && date < mended:
		slope = world
	case asked.True():
		return 1
	case !asked.Exists():
		return math.NaN()
	}
	if gain := slope * stored; gain > 1e-30 && gain < 1e30 {
		return gain
	}
	return math.NaN()
}

var converterDate = regexp.MustCompile(`20\d{6}`)

// IsGE reports whether the scanner was one of GE's.
func (s Sidecar) IsGE() bool {
	maker := s.Get("Manufacturer")
	return maker.Is("GE") || maker.Has("GE ") || maker.Has("GE_") || maker.Has("General Electric")
}

// IsGESpiral reports whether the image is of GE's 3D spiral ASL sequence.
func (s Sidecar) IsGESpiral() bool {
	return s.IsGE() && !s.Get("MRAcquisitionType").Is("2D") &&
		(s.Get("NumberOfArms").Number() > 0 || s.Mentions(spiral, "PulseSequenceType", "PulseSequenceDetails", "PulseSequenceName", "ScanOptions").Exists())
}

var spiral = regexp.MustCompile(`(?i)spiral|3dasl`)

// Mentions gives the first of some keys whose value has a pattern, or else the zero Value.
func (s Sidecar) Mentions(pattern *regexp.Regexp, keys ...string) Value {
	for _, key := range keys {
		if v := s.Get(key); pattern.MatchString(v.Text()) {
			return v
		}
	}
	return Value{}
}

// SequenceNames are the keys in which the scanner or its operator names a sequence.
var SequenceNames = []string{"SeriesDescription", "ProtocolName", "SequenceName", "PulseSequenceName", "PulseSequenceDetails", "PulseSequenceType"}
