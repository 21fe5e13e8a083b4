// Package spgrscan has the options of a spoiled gradient echo.
package spgrscan

import (
	"cmp"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/report/prose"
	"github.com/vbimage/vbimage/internal/voxel"
)

// longestTR, in seconds, is beyond that of a spoiled gradient echo, and short of a frame.
const longestTR = 0.5

// The kinds of the sequence's options. The ranges catch milliseconds and radians.
var (
	TR        = option.Seconds(0.0005, longestTR)
	FlipAngle = option.Number(0.5, 90).As("DEGREES")
)

// B1Range is that of the ratio of actual to nominal flip angle. Maps are often in percent.
var B1Range = family.Range{Lo: 0.1, Hi: 3, UsualLo: 0.5, UsualHi: 1.6, Mistaken: "percent", Factor: 100}

// B1 is the options of a B1 map.
type B1 struct {
	*option.Option[option.Field]
	nominal *option.Option[float64]
}

// DeclareB1 declares them.
func DeclareB1(set *option.Set) B1 {
	return B1{
		option.Add(set, "b1", option.OrMap(option.Number(B1Range.Lo, B1Range.Hi)), "B1: the actual flip angle divided by the nominal one").Default("1"),
		option.Add(set, "b1-nominal", option.Positive, "the value of the --b1 map where the flip angle is nominal (default: 1, 100, or Siemens' 800)"),
	}
}

// Read gives the number or the map.
func (b B1) Read(in *family.Acquisition, sidecar *option.Option[string]) (voxel.Field, error) {
	r := B1Range
	if b.Value.File == "" {
		return voxel.Field{Number: b.Value.Number}, option.Unused("unless --b1 is a map", b.nominal)
	}
	r.Scale = func(median float64) float64 {
		if !b.nominal.Known() {
			b.suggestSiemens(in, sidecar, median)
		}
		return cmp.Or(b.nominal.Value, 1)
	}
	return in.Measured(b.Name, b.Value, r)
}

// suggestSiemens knows the maps of Siemens' sequence, which hold the angle of a preparation pulse in tenths
// of a degree. A converter may have made them degrees.
func (b B1) suggestSiemens(in *family.Acquisition, sidecar *option.Option[string], median float64) {
	const usual, leastPulse, tenths = 80, 45, 10  // degrees; smaller angles are those of the readout
	own, _ := in.SidecarOf(sidecar, b.Value.File) // without one, the map's values decide
	angles := own.Get("ImageType").Has("flip angle") || own.Get("ImageComments").Has("flip angle") || bids.ParseName(b.Value.File).Entity("acq") == "famp"
	say, pulse := in.Note, own.Get("FlipAngle").Number()
	if !(pulse >= leastPulse) {
		say, pulse = in.Warn, usual
	}
	plausible := func(nominal float64) bool {
		return B1Range.UsualLo < median/nominal && median/nominal < B1Range.UsualHi
	}
	switch {
	case plausible(tenths * pulse):
		b.nominal.Suggest(tenths*pulse, "Siemens' scale")
	case angles && plausible(pulse):
		b.nominal.Suggest(pulse, "Siemens' scale")
	default:
		return
	}
	say("--b1: %s has a median of %.4g, so it is taken for Siemens' map of a %g° pulse and divided by %g; --b1-nominal sets another value", b.Value.File, median, pulse, b.nominal.Value)
}

// SayB1 adds to a report's methods how the flip angles were corrected.
func SayB1(m *prose.Methods) {
	if m.IsMap("b1") {
		m.Say("Flip angles were corrected by a map of B1.")
	} else if m.Text("b1") != "1" {
		m.SayIf("b1", "Flip angles were scaled by VALUE.")
	}
}
