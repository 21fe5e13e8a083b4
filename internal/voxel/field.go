package voxel

import "math"

// Field is a known number that may differ from voxel to voxel.
type Field struct {
	Number float64
	Map    []float32 // over the whole grid; if it is not nil, Number is unused
}

// At is the field's value at a grid position.
func (f Field) At(position int32) float64 {
	if f.Map == nil {
		return f.Number
	}
	return float64(f.Map[position])
}

// Largest is the field's greatest value.
func (f Field) Largest() float64 {
	if f.Map == nil {
		return f.Number
	}
	largest := float32(math.Inf(-1))
	for _, x := range f.Map {
		if x > largest { // which passes over NaN
			largest = x
		}
	}
	return float64(largest)
}
