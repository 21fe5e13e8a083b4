// Package spgrscan has the options of a spoiled gradient echo.
package spgrscan

import (
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/report/prose"
	"github.com/vbimage/vbimage/internal/voxel"
)

// The kinds of the sequence's options. The ranges catch milliseconds and radians.
var (
	TR        = option.Seconds(0.0005, 0.5)
	FlipAngle = option.Number(0.5, 90).As("DEGREES")
)

// B1Range is that of the ratio of actual to nominal flip angle. Maps are often in percent.
var B1Range = family.Range{Lo: 0.1, Hi: 3, UsualLo: 0.5, UsualHi: 1.6, Mistaken: "percent", Factor: 100}

// B1 is the option for a B1 map.
type B1 struct{ *option.Option[option.Field] }

// DeclareB1 declares --b1.
func DeclareB1(set *option.Set) B1 {
	return B1{option.Add(set, "b1", option.OrMap(option.Number(B1Range.Lo, B1Range.Hi)),
		"actual flip angle divided by the nominal one").Default("1")}
}

// Read gives the number or the map.
func (b B1) Read(in *family.Input) (voxel.Field, error) {
	return in.Measured(b.Name, b.Value, B1Range)
}

// SayB1 adds to a report's methods how the flip angles were corrected.
func SayB1(m *prose.Methods) {
	if m.IsMap("b1") {
		m.Say("Flip angles were corrected by a map of B1.")
	} else if m.Text("b1") != "1" {
		m.SayIf("b1", "Flip angles were scaled by VALUE.")
	}
}
