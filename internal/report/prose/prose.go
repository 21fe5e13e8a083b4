// Package prose is how an analysis puts itself into words for a report.
package prose

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/result"
)

// Account is what a report says of one kind of analysis.
type Account struct {
	Title       string
	Meanings    map[string]string // of its parameters and further maps, by name
	First, Last []string          // parameters that are shown before or after the others
	Methods     func(*Methods)
}

// Methods is a paragraph for a paper. It says only what the options of the run did.
type Methods struct {
	Run                   *result.Run
	Sentences, References []string
}

// Tan2016 is the source of the Gaussian process, which several analyses use.
const Tan2016 = "Tan LSL, Ong VMH, Nott DJ, Jasra A. Stat Comput 2016;26:1243."

// Say adds a sentence.
func (m *Methods) Say(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	if m.Run.Curves != nil {
		text = fmt.Sprintf(journal.ForCurves(format), args...)
	}
	m.Sentences = append(m.Sentences, text)
}

// SayIf speaks if an option is set, with its value in place of VALUE.
func (m *Methods) SayIf(name, sentence string) {
	if m.Has(name) {
		m.Say("%s", strings.ReplaceAll(sentence, "VALUE", m.Text(name)))
	}
}

// Cite gives the number of a reference, in brackets.
func (m *Methods) Cite(reference string) string {
	if !slices.Contains(m.References, reference) {
		m.References = append(m.References, reference)
	}
	return fmt.Sprintf("[%d]", slices.Index(m.References, reference)+1)
}

// Spell writes a recorded value much as it would be typed.
func Spell(value json.RawMessage) string {
	var text string
	var number float64
	var list []json.RawMessage
	var object struct{ Name, Value, First, Last, Mean, SD, Shape, Scale json.RawMessage }
	switch {
	case json.Unmarshal(value, &text) == nil:
		return text
	case json.Unmarshal(value, &number) == nil:
		return strconv.FormatFloat(number, 'g', 7, 64)
	case json.Unmarshal(value, &list) == nil:
		items := make([]string, len(list))
		for i, item := range list {
			items[i] = Spell(item)
		}
		return strings.Join(items, ", ")
	case json.Unmarshal(value, &object) != nil:
	case object.Name != nil:
		return Spell(object.Name) + "=" + Spell(object.Value)
	case object.First != nil && bytes.Equal(object.First, object.Last):
		return Spell(object.First)
	case object.First != nil:
		return Spell(object.First) + "–" + Spell(object.Last)
	case object.Mean != nil:
		return Spell(object.Mean) + " ± " + Spell(object.SD)
	case object.Shape != nil:
		return Spell(object.Shape) + ":" + Spell(object.Scale)
	}
	return string(value)
}

// Text is empty for an option without a value.
func (m *Methods) Text(name string) string { return Spell(m.Run.Options[name].Value) }

// Has reports whether an option has a value, or a switch is on.
func (m *Methods) Has(name string) bool { return m.Text(name) != "" && m.Text(name) != "false" }

// IsMap reports whether an option's value came from a file.
func (m *Methods) IsMap(name string) bool { return m.Run.Checksums(name) != nil }

// Numbers gives the distinct values of an option, times a factor.
func (m *Methods) Numbers(name string, factor float64) string {
	var distinct []string
	for item := range strings.SplitSeq(m.Text(name), ", ") {
		if x, err := strconv.ParseFloat(item, 64); err == nil {
			item = strconv.FormatFloat(x*factor, 'g', 4, 64)
		}
		if !slices.Contains(distinct, item) {
			distinct = append(distinct, item)
		}
	}
	return strings.Join(distinct, ", ")
}

// Seconds describes a time that may be a map.
func (m *Methods) Seconds(name string) string {
	if m.IsMap(name) {
		return "from a map"
	}
	return m.Numbers(name, 1) + " s"
}

// Meaning is that of a parameter. Those of a numbered set, such as offset1 and offset2, share one.
func (a Account) Meaning(name string) string {
	return cmp.Or(a.Meanings[name], a.Meanings[strings.TrimRight(name, "0123456789")])
}
