package family

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Range is what a physical quantity can be.
type Range struct {
	Lo, Hi float64
	// If they are set, the median of a map is expected between these.
	UsualLo, UsualHi float64
	// A map may come in another unit, named by Mistaken, whose numbers are Factor times larger.
	Mistaken string
	Factor   float64
	Kind     dataset.Kind // of a map, unless Lo is above 0
	// Scale, if it is not nil, knows further units by a map's median, and gives what to divide it by.
	Scale func(median float64) float64
}

func (r Range) kind() dataset.Kind {
	if r.Lo > 0 {
		return dataset.Positive
	}
	return r.Kind
}

// T1Range is that of a relaxation time in seconds.
var T1Range = Range{Lo: 0.05, Hi: 10, UsualLo: 0.1, UsualHi: 6, Mistaken: "milliseconds", Factor: 1000}

// Measured reads a number or a map of a physical quantity. A map in the mistaken unit is converted,
// with a warning. Values outside the range become NaN, which makes their voxels unusable.
func (in *Acquisition) Measured(flag string, value option.Field, r Range) (voxel.Field, error) {
	field, _, err := in.rescaled(flag, value, r)
	return field, err
}

// median is that of the values above 0 within the mask.
func (in *Acquisition) median(f voxel.Field) float64 {
	inside := f.Map
	if inside == nil {
		return f.Number
	} else if *in.mask != nil {
		inside = in.mask.Gather(inside)
	}
	return float64(voxel.PositiveQuantile(inside, 0.5))
}

// rescaled is Measured, and also gives what the map was divided by.
func (in *Acquisition) rescaled(flag string, value option.Field, r Range) (field voxel.Field, scale float64, err error) {
	if field, err = in.FieldOf(r.kind(), flag, value); err != nil || field.Map == nil {
		return field, 1, err
	}
	scale, median := 1.0, in.median(field)
	if r.Scale != nil {
		scale = r.Scale(median)
		median /= scale
	}
	unusual := func(x float64) bool { return r.UsualHi > 0 && (x < r.UsualLo || x > r.UsualHi) }
	switch mistaken := median > r.Hi && r.Lo < median/r.Factor && median/r.Factor < r.Hi; {
	case mistaken && unusual(median/r.Factor):
		return field, scale, fault.New("--%s: %s has a median of %.4g, where %g to %g is usual, or %g times that in %s",
			flag, value.File, median, r.UsualLo, r.UsualHi, r.Factor, r.Mistaken).Hint("check its unit, and that it is the right map")
	case mistaken:
		scale *= r.Factor
		in.Warn("--%s: %s has a median of %.4g, so it is taken to be in %s and divided by %g", flag, value.File, median, r.Mistaken, r.Factor)
	case r.Lo <= median && median <= r.Hi && unusual(median):
		in.Warn("--%s: %s has a median of %.4g, where %g to %g is usual; check its unit", flag, value.File, median, r.UsualLo, r.UsualHi)
	}
	for at, x := range field.Map {
		field.Map[at] = float32(float64(x) / scale)
		if !(float32(r.Lo) <= field.Map[at] && field.Map[at] <= float32(r.Hi)) {
			field.Map[at] = float32(math.NaN())
		}
	}
	if !slices.ContainsFunc(field.Map, func(x float32) bool { return !math.IsNaN(float64(x)) }) {
		return field, scale, fault.New("--%s: %s has no value from %g to %g", flag, value.File, r.Lo, r.Hi).
			Hint("check its unit, and that it is the right map")
	}
	return field, scale, nil
}

// Field reads the map of an option, if it names one.
func (in *Acquisition) Field(flag string, field option.Field) (voxel.Field, error) {
	return in.FieldOf(dataset.Exact, flag, field)
}

// FieldOf is Field for any kind of map.
func (in *Acquisition) FieldOf(kind dataset.Kind, flag string, field option.Field) (voxel.Field, error) {
	if field.File == "" {
		return voxel.Field{Number: field.Number}, nil
	}
	values, err := in.MapOf(kind, flag, field.File)
	return voxel.Field{Map: values}, err
}
