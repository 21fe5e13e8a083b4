// Package option declares each option once. The flag, its help, its checks and its entry in
// run.json all follow from the declaration.
package option

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
)

// Source says where a value came from: one of the constants, or a phrase that names a file.
type Source string

// The common sources.
const (
	Unset    Source = ""
	Flag     Source = "flag"
	Default  Source = "default"
	FromData Source = "data"
)

// Info is the part of an option that does not depend on its type.
type Info struct {
	Name, Help, Group string
	Placeholder       string // empty for a switch
	DefaultText       string
	FormerText        string // the value that does what was done before the option existed, if the default does not
	Unit              string // of a time
	Choices           []string
	Repeatable        bool
	Incidental        bool // it cannot change any value of the result
	OfImages          bool // it needs voxels with neighbours, which curves do not have
	Frozen            bool // it takes no value that is found or worked out, as in a run that found none
	Source            Source
	Typed             []string // each value as the user gave it

	supplied bool
}

// Given reports whether the user set the option.
func (i *Info) Given() bool { return i.Source == Flag || i.supplied }

// Known reports whether the option has a value from any source.
func (i *Info) Known() bool { return i.Source != Unset }

// Describe returns the Info.
func (i *Info) Describe() *Info { return i }

// Declared is an option of any type.
type Declared interface {
	Describe() *Info
	// Set takes a value as the user typed it.
	Set(text string) error
	// Supply takes a value that the user gave in a file.
	Supply(text string, source Source) error
	// Restore takes the value that an earlier run recorded.
	Restore(Record) error
	encode() (json.RawMessage, error)
}

// Option is a declared option and its value.
type Option[T any] struct {
	Info
	Value T
	kind  Kind[T]
}

// Set is the options of one command, in the order of their declaration.
type Set struct {
	Options []Declared
	group   string
}

// Group puts the options that are declared next under a heading.
func (s *Set) Group(title string) { s.group = title }

// Find returns the option with a name, or nil.
func (s *Set) Find(name string) Declared {
	for _, o := range s.Options {
		if o.Describe().Name == name {
			return o
		}
	}
	return nil
}

// Flags spells the options that the user gave, but for some, as words of a command line.
func (s *Set) Flags(except ...Declared) (words []string) {
	for _, o := range s.Options {
		for _, text := range o.Describe().Typed {
			if !slices.Contains(except, o) {
				words = append(words, "--"+o.Describe().Name+"="+text)
			}
		}
	}
	return words
}

// Add declares an option.
func Add[T any](s *Set, name string, kind Kind[T], help string) *Option[T] {
	o := &Option[T]{kind: kind, Info: Info{
		Name: name, Help: help, Group: s.group,
		Placeholder: kind.Placeholder, Unit: kind.unit(), Choices: kind.choices, Repeatable: kind.merge != nil,
	}}
	s.Options = append(s.Options, o)
	return o
}

// Default gives the option a value, spelled as a user would.
func (o *Option[T]) Default(text string) *Option[T] {
	value, err := o.kind.Parse(text)
	if err != nil {
		panic(fmt.Sprintf("option: default of --%s: %v", o.Name, err))
	}
	o.Value, o.Source, o.DefaultText = value, Default, text
	return o
}

// Formerly gives the value under which to rebuild a result that is older than the option.
func (o *Option[T]) Formerly(text string) *Option[T] {
	o.FormerText = text
	return o
}

// AsIncidental marks an option that cannot change any value of the result, so that shards may differ in it.
func (o *Option[T]) AsIncidental() *Option[T] {
	o.Incidental = true
	return o
}

// ForImages marks an option that needs voxels with neighbours.
func (o *Option[T]) ForImages() *Option[T] {
	o.OfImages = true
	return o
}

// Set takes a value as the user typed it.
func (o *Option[T]) Set(text string) error {
	value, err := o.kind.Parse(strings.TrimSpace(text))
	switch {
	case err != nil:
		return fault.New("--%s %s: %w", o.Name, text, err)
	case o.Given() && o.Repeatable:
		value = o.kind.merge(o.Value, value)
	case o.Given() && text != o.Typed[0]:
		twice := fault.New("--%s is given twice, as %s and as %s", o.Name, o.Typed[0], text)
		if o.kind.isList {
			return twice.Hint("give it once; a list is separated by commas")
		}
		return twice.Hint("give it once; it takes only one value")
	}
	o.Value, o.Source, o.Typed = value, Flag, append(o.Typed, text)
	return nil
}

// Supply takes a value that the user gave in a file. It counts as a flag does, and must agree with any.
func (o *Option[T]) Supply(text string, source Source) error {
	value, err := o.kind.Parse(text)
	if err == nil && o.Given() && !reflect.DeepEqual(value, o.Value) {
		err = fault.New("--%s is given too, with another value", o.Name).Hint("leave out one of them")
	}
	if err == nil && !o.Given() {
		o.Value, o.Source, o.Typed, o.supplied = value, source, []string{text}, true
	}
	return err
}

// Suggest sets a value that was found or worked out, unless the user gave one.
func (o *Option[T]) Suggest(value T, source Source) {
	if !o.Given() && !o.Frozen {
		o.Value, o.Source = value, source
	}
}

// Offer is Suggest for a value that is still text, and may be wrong.
func (o *Option[T]) Offer(text string, source Source) error {
	if o.Given() || o.Frozen {
		return nil
	}
	value, err := o.kind.Parse(text)
	if err == nil {
		o.Value, o.Source = value, source
	}
	return err
}

// Fallback sets a default that depends on other options, unless the option has a value.
func (o *Option[T]) Fallback(value T) {
	if !o.Known() {
		o.Value, o.Source = value, Default
	}
}

func (o *Option[T]) encode() (json.RawMessage, error) { return json.Marshal(o.Value) }

// Record is an option's entry in run.json.
type Record struct {
	Value      json.RawMessage `json:"value"`
	Unit       string          `json:"unit,omitempty"` // of a time, unless the value is the path of a map
	Source     Source          `json:"source"`
	Incidental bool            `json:"incidental,omitempty"`
}

// Restore takes the value that an earlier run recorded.
func (o *Option[T]) Restore(record Record) error {
	var value T
	if err := json.Unmarshal(record.Value, &value); err != nil {
		return fmt.Errorf("the recorded --%s: %w", o.Name, err)
	}
	o.Value, o.Source = value, record.Source
	return nil
}

// Records gives each option that has a value, by name.
func (s *Set) Records() (map[string]Record, error) {
	records := map[string]Record{}
	for _, o := range s.Options {
		if info := o.Describe(); info.Known() {
			value, err := o.encode()
			if err != nil {
				return nil, fmt.Errorf("recording --%s: %w", info.Name, err)
			}
			record := Record{Value: value, Source: info.Source, Incidental: info.Incidental}
			if value[0] != '"' {
				record.Unit = info.Unit
			}
			records[info.Name] = record
		}
	}
	return records, nil
}

// Require names, in one error, all of the options that have no value.
func Require(options ...Declared) error {
	var names, lines []string
	for _, o := range options {
		if info := o.Describe(); !info.Known() {
			names = append(names, "--"+info.Name)
			lines = append(lines, fmt.Sprintf("\n  --%s %s: %s", info.Name, info.Placeholder, info.Help))
		}
	}
	if names == nil {
		return nil
	}
	return fault.New("missing %s", strings.Join(names, ", ")).Hint("add%s", strings.Join(lines, ""))
}

// Exclusive refuses more than one of the options.
func Exclusive(options ...Declared) error {
	var given []string
	for _, o := range options {
		if o.Describe().Given() {
			given = append(given, "--"+o.Describe().Name)
		}
	}
	if len(given) > 1 {
		return fault.New("%s cannot be used together", strings.Join(given, " and ")).Hint("give only one of them")
	}
	return nil
}

// Unused refuses options that were given although they would have no effect.
func Unused(because string, options ...Declared) error {
	for _, o := range options {
		if info := o.Describe(); info.Given() {
			return fault.New("--%s has no effect %s", info.Name, because).Hint("leave it out")
		}
	}
	return nil
}

// Spread gives a list one value for each of n things, repeating a single value.
func Spread[T any](o *Option[[]T], n int, things string) ([]T, error) {
	switch len(o.Value) {
	case n:
		return o.Value, nil
	case 1:
		return slices.Repeat(o.Value, n), nil
	}
	return nil, fault.New("--%s has %d values, but there are %d %s", o.Name, len(o.Value), n, things).
		Hint("give one value, or one for each")
}
