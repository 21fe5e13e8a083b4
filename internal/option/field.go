package option

import (
	"encoding/json"
	"strings"
)

// Field is a number for all voxels, or else the file of a map.
type Field struct {
	Amount
	File string
}

// MarshalJSON gives the number or the path.
func (f Field) MarshalJSON() ([]byte, error) {
	if f.File != "" {
		return json.Marshal(f.File)
	}
	return f.Amount.MarshalJSON()
}

// UnmarshalJSON reads what MarshalJSON gives. No path looks like an amount.
func (f *Field) UnmarshalJSON(text []byte) error {
	if f.Amount.UnmarshalJSON(text) == nil {
		return nil
	}
	f.Amount = Amount{}
	return json.Unmarshal(text, &f.File)
}

// OrMap is a number of some kind, or a map of such numbers.
func OrMap(number Kind[float64]) Kind[Field] {
	field := orMap(number.Placeholder, func(text string) (Amount, error) {
		x, err := number.Parse(text)
		return Amount{Number: x}, err
	})
	field.itemUnit = number.unit()
	return field
}

// AnyField is a number or a map of a parameter that is not known yet.
var AnyField = orMap(Real.Placeholder, Timed(Real).Parse)

func orMap(placeholder string, number func(string) (Amount, error)) Kind[Field] {
	return Kind[Field]{Placeholder: placeholder + "|FILE", Parse: func(text string) (Field, error) {
		// What is nearly a number is a mistyped one, and not a file.
		digits, _ := cutUnit(text, timeUnit{})
		if strings.Trim(digits, "0123456789.,+-−eE") != "" || !strings.ContainsAny(digits, "0123456789") || strings.ContainsAny(digits[:1], "eE") {
			file, err := File.Parse(text)
			return Field{File: file}, err
		}
		x, err := number(text)
		return Field{Amount: x}, err
	}}
}
