package option

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
)

type timeUnit struct {
	suffix, name string
	milliseconds float64
}

// convert rounds to 15 digits, so that 45.2ms is the very number that 0.0452 is.
func (u timeUnit) convert(x float64, to timeUnit) float64 {
	x, _ = strconv.ParseFloat(strconv.FormatFloat(x*u.milliseconds/to.milliseconds, 'g', 15, 64), 64)
	return x
}

// timeUnits rise in size; "ms" must be tried before "s".
var timeUnits = []timeUnit{{"ms", "milliseconds", 1}, {"s", "seconds", 1000}, {"min", "minutes", 60000}}

// Seconds is a time from lo to hi seconds. A suffix gives another unit.
func Seconds(lo, hi float64) Kind[float64] { return duration(1, lo, hi) }

// Minutes is a time from lo to hi minutes. A suffix gives another unit.
func Minutes(lo, hi float64) Kind[float64] { return duration(2, lo, hi) }

// unit is the suffix of the time unit that the placeholder names, as the help shows it, or is empty.
func (k Kind[T]) unit() string {
	for _, unit := range timeUnits {
		if k.Placeholder == strings.ToUpper(unit.name) {
			return unit.suffix
		}
	}
	return k.itemUnit
}

func duration(base int, lo, hi float64) Kind[float64] {
	unit := timeUnits[base]
	return Kind[float64]{Placeholder: strings.ToUpper(unit.name), Parse: func(text string) (float64, error) {
		digits, typed := cutUnit(text, unit)
		x, err := parseNumber(digits)
		if err != nil {
			return 0, err
		}
		if typed != unit {
			x = typed.convert(x, unit)
		}
		if lo <= x && x <= hi {
			return x, nil
		}
		outside := fault.New("%g %s is outside the range %g to %g", x, unit.name, lo, hi)
		smaller := timeUnits[base-1]
		if meant := smaller.convert(x, unit); digits == text && x > hi && lo <= meant && meant <= hi {
			return 0, fault.New("%w, and looks like %s", outside, smaller.name).
				Hint("write %s%s, or %g", text, smaller.suffix, meant)
		}
		return 0, outside
	}}
}

func cutUnit(text string, otherwise timeUnit) (digits string, unit timeUnit) {
	for _, u := range timeUnits {
		if rest, ok := strings.CutSuffix(strings.ToLower(text), u.suffix); ok {
			return strings.TrimSpace(rest), u
		}
	}
	return text, otherwise
}

// Amount is a value of some parameter, which may carry a unit of time.
type Amount struct {
	Number float64
	unit   timeUnit
}

// Timed lets a number carry a unit of time, for use once its parameter is known.
func Timed(number Kind[float64]) Kind[Amount] {
	return Kind[Amount]{Placeholder: number.Placeholder, Parse: func(text string) (Amount, error) {
		digits, unit := cutUnit(text, timeUnit{})
		x, err := number.Parse(digits)
		return Amount{x, unit}, err
	}}
}

// In gives the number in a parameter's unit.
func (a Amount) In(unit string) (float64, error) {
	if a.unit.suffix == "" {
		return a.Number, nil
	}
	i := slices.IndexFunc(timeUnits, func(u timeUnit) bool { return u.suffix == unit })
	if i < 0 {
		return 0, fault.New("%g%s is a time, and this parameter is not", a.Number, a.unit.suffix).Hint("give a plain number")
	}
	return a.unit.convert(a.Number, timeUnits[i]), nil
}

// MarshalJSON gives a number, or text if it has a unit.
func (a Amount) MarshalJSON() ([]byte, error) {
	if a.unit.suffix != "" {
		return json.Marshal(fmt.Sprint(a.Number, a.unit.suffix))
	}
	return json.Marshal(a.Number)
}

// UnmarshalJSON reads what MarshalJSON gives.
func (a *Amount) UnmarshalJSON(text []byte) (err error) {
	*a, err = Timed(Real).Parse(strings.Trim(string(text), `"`))
	return err
}
