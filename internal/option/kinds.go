package option

import (
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
)

// Kind is the type of an option: how its value is spelled and checked.
type Kind[T any] struct {
	Placeholder string
	Parse       func(text string) (T, error)
	choices     []string
	merge       func(old, added T) T
	isList      bool
	itemUnit    string // of a kind that is made of times
}

// As changes the word that stands for the value in the help.
func (k Kind[T]) As(placeholder string) Kind[T] {
	k.Placeholder = placeholder
	return k
}

// Switch is an option without a value.
var Switch = Kind[bool]{Parse: func(text string) (bool, error) {
	on, err := strconv.ParseBool(text)
	if err != nil {
		return false, errors.New("this is a switch, and takes no value")
	}
	return on, nil
}}

// Text is any text but none.
var Text = Kind[string]{Placeholder: "TEXT", Parse: func(text string) (string, error) {
	switch {
	case text == "":
		return "", errors.New("the value is empty")
	case strings.HasPrefix(text, "--"):
		return "", errors.New("the value is missing; this is the next flag")
	}
	return text, nil
}}

// File, Table and Folder are paths. A Table is text, with numbers or words.
var (
	File   = Kind[string]{Placeholder: "FILE", Parse: parsePath}
	Table  = File.As("TABLE")
	Folder = File.As("DIR")
)

// parsePath expands a leading ~, which shells leave alone after the = of --flag=~/file.
func parsePath(text string) (string, error) {
	if text == "~" || strings.HasPrefix(text, "~/") {
		home, err := os.UserHomeDir()
		return home + text[1:], err
	}
	return Text.Parse(text)
}

// Choice is one of some words, in any case.
func Choice[T ~string](words ...T) Kind[T] {
	var choices []string
	for _, word := range words {
		choices = append(choices, string(word))
	}
	return Kind[T]{Placeholder: strings.Join(choices, "|"), choices: choices, Parse: func(text string) (T, error) {
		if i := slices.IndexFunc(choices, func(c string) bool { return strings.EqualFold(c, text) }); i >= 0 {
			return words[i], nil
		}
		return "", fault.New("%q is not one of the choices", text).Hint("choose from %s", strings.Join(choices, ", "))
	}}
}

// Integer is a whole number from lo to hi.
func Integer(lo, hi int) Kind[int] {
	return Kind[int]{Placeholder: "N", Parse: func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < lo || n > hi {
			return 0, fmt.Errorf("%q is not a whole number from %d to %d", text, lo, hi)
		}
		return n, nil
	}}
}

func parseNumber(text string) (float64, error) {
	x, err := strconv.ParseFloat(strings.ReplaceAll(text, "−", "-"), 64)
	switch {
	case err == nil && !math.IsNaN(x) && !math.IsInf(x, 0):
		return x, nil
	case strings.Contains(text, ","):
		return 0, fault.New("%q is not a number", text).Hint("give one number, with a decimal point")
	}
	return 0, fmt.Errorf("%q is not a finite number", text)
}

// Number is a number from lo to hi.
func Number(lo, hi float64) Kind[float64] {
	return Kind[float64]{Placeholder: "X", Parse: func(text string) (float64, error) {
		x, err := parseNumber(text)
		if err == nil && (x < lo || x > hi) {
			err = fmt.Errorf("%g is outside the range %g to %g", x, lo, hi)
		}
		return x, err
	}}
}

// Real is any finite number, and Positive one above zero whose square is still finite and above zero.
var (
	Real     = Number(-math.MaxFloat64, math.MaxFloat64)
	Positive = Kind[float64]{Placeholder: "X", Parse: func(text string) (float64, error) {
		if x, err := parseNumber(text); err == nil && x <= 0 {
			return 0, fmt.Errorf("%g is not above 0", x)
		}
		return Number(1e-100, 1e100).Parse(text)
	}}
)

// List is values separated by commas.
func List[T any](item Kind[T]) Kind[[]T] {
	return Kind[[]T]{Placeholder: "LIST", choices: item.choices, isList: true, itemUnit: item.unit(), Parse: func(text string) ([]T, error) {
		var values []T
		for part := range strings.SplitSeq(strings.TrimSuffix(strings.Trim(text, "[]"), ","), ",") {
			value, err := item.Parse(strings.TrimSpace(part))
			if err != nil {
				return nil, err
			}
			values = append(values, value)
		}
		return values, nil
	}}
}

// Joined lets a list be given in several parts.
func Joined[T any](list Kind[[]T]) Kind[[]T] {
	list.merge = func(old, added []T) []T { return append(old, added...) }
	return list
}

// Repeated is an option that may be given many times.
func Repeated[T any](item Kind[T]) Kind[[]T] {
	return Joined(Kind[[]T]{Placeholder: item.Placeholder, itemUnit: item.unit(), Parse: func(text string) ([]T, error) {
		value, err := item.Parse(text)
		return []T{value}, err
	}})
}

// Pair is two values around a separator, as in NAME=VALUE, made into one.
func Pair[A, B, T any](first Kind[A], separator string, second Kind[B], join func(A, B) T) Kind[T] {
	form := first.Placeholder + separator + second.Placeholder
	return Kind[T]{Placeholder: form, Parse: func(text string) (pair T, err error) {
		left, right, ok := strings.Cut(text, separator)
		if !ok {
			return pair, fault.New("%q has no %q", text, separator).Hint("write it as %s", form)
		}
		a, err := first.Parse(strings.TrimSpace(left))
		if err != nil {
			return pair, err
		}
		b, err := second.Parse(strings.TrimSpace(right))
		return join(a, b), err
	}}
}

// Named is a value for one parameter.
type Named[T any] struct {
	Name  string `json:"name"`
	Value T      `json:"value"`
}

// ByName is NAME=VALUE, any number of times.
func ByName[T any](value Kind[T]) Kind[[]Named[T]] {
	return Repeated(Pair(Text.As("NAME"), "=", value, func(name string, v T) Named[T] { return Named[T]{name, v} }))
}

// Span is a run of volumes, counted from 1.
type Span struct {
	First int `json:"first"`
	Last  int `json:"last"`
}

// Spans is N or FIRST-LAST.
func Spans(most int) Kind[Span] {
	return Kind[Span]{Placeholder: "FIRST-LAST", Parse: func(text string) (s Span, err error) {
		first, last, isRange := strings.Cut(text, "-")
		if s.First, err = Integer(1, most).Parse(first); err != nil || !isRange {
			return Span{s.First, s.First}, err
		}
		s.Last, err = Integer(s.First, most).Parse(last)
		return s, err
	}}
}

// Bytes is an amount of memory, with K, M, G or T for powers of 1024. A bare number is megabytes,
// as it is for Slurm, unless it is too large for that.
var Bytes = Kind[int64]{Placeholder: "SIZE", Parse: func(text string) (int64, error) {
	digits := strings.TrimRight(strings.ToUpper(text), "KMGTIB ")
	unit := strings.Trim(strings.ToUpper(text)[len(digits):], "IB ")
	x, err := Number(1e-6, 1e15).Parse(digits)
	if unit == "" && x < 1<<23 {
		unit = "M"
	}
	if err != nil || len(unit) > 1 {
		return 0, fault.New("%q is not an amount of memory", text).Hint("write it as 512M or 4G")
	}
	if unit != "" {
		x *= math.Pow(1024, float64(1+strings.Index("KMGT", unit)))
	}
	return int64(min(x, 1<<60)), nil
}}
