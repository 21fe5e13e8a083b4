package bids

import (
	"bytes"
	"encoding/json"
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/table"
)

const (
	// MaxSidecarBytes limits a sidecar. One with values for 100,000 volumes is smaller.
	MaxSidecarBytes = 8 << 20
	// maxItems limits a list in a sidecar, and the lines of a context file.
	maxItems = 100_000
)

// Sidecar is the JSON metadata of an image, merged from all the files that apply. The zero value
// has no keys.
type Sidecar struct {
	Files  []string
	values map[string]Value
}

// Value is the content of one key. The zero value is that of a missing key.
type Value struct {
	Key, File string
	// Items holds a number, word or truth value as text, or each item of a list.
	Items    []string
	Disputed bool // the images of a joined series differ in it
}

// ReadSidecar merges the sidecars of an image. It is not an error if there are none.
func ReadSidecar(image string) (Sidecar, error) {
	files, err := inherited(image, ParseName(image).Suffix, ".json")
	if err != nil {
		return Sidecar{}, err
	}
	return ReadSidecars(files...)
}

// ReadSidecars merges files, of which the later win key by key.
func ReadSidecars(files ...string) (Sidecar, error) {
	s := Sidecar{Files: files, values: map[string]Value{}}
	for _, file := range files {
		text, err := table.ReadText(file)
		if err != nil {
			return s, err
		}
		if err := s.merge(file, text); err != nil {
			return s, err
		}
	}
	return s, nil
}

func (s Sidecar) merge(file, text string) error {
	if len(text) > MaxSidecarBytes {
		return fault.New("%s has %d bytes, and the limit for a sidecar is %d", file, len(text), MaxSidecarBytes).
			Hint("remove what is not metadata")
	}
	var object map[string]json.RawMessage
	if err := json.Unmarshal([]byte(text), &object); err != nil {
		var syntax *json.SyntaxError
		if errors.As(err, &syntax) {
			line := 1 + strings.Count(text[:min(int(syntax.Offset), len(text))], "\n")
			return fault.New("%s is not valid JSON: line %d: %w", file, line, err).Hint("look for a stray comma, comment or quote there")
		}
		return fault.New("%s does not hold a JSON object", file).Hint("a sidecar is {\"Key\": value, ...}")
	}
	for key, raw := range object {
		list := []json.RawMessage{raw}
		if raw[0] == '[' {
			if bytes.Count(raw, []byte(",")) >= maxItems {
				return fault.New("%s: %.40s lists more than %d items", file, key, maxItems).Hint("remove what is not metadata")
			}
			list = nil
			_ = json.Unmarshal(raw, &list) // it is valid, and a list
		}
		value := Value{Key: key, File: file}
		for _, item := range list {
			word := string(item)
			if item[0] == '"' {
				_ = json.Unmarshal(item, &word)
			} else if x, err := strconv.ParseFloat(word, 64); err == nil {
				word = strconv.FormatFloat(x, 'g', -1, 64) // so that 4 and 4.0 compare equal
			}
			value.Items = append(value.Items, strings.TrimSpace(word))
		}
		if len(value.Items) == 1 && (value.Items[0] == "null" || value.Items[0] == "n/a" || value.Items[0] == "") {
			value.Items = nil
		}
		s.values[key] = value
	}
	return nil
}

// Get gives the value of a key.
func (s Sidecar) Get(key string) Value { return s.values[key] }

// First gives the value of the first of some keys that has one.
func (s Sidecar) First(keys ...string) (v Value) {
	for i := 0; i < len(keys) && !v.Exists(); i++ {
		v = s.Get(keys[i])
	}
	return v
}

// Exists reports whether the key has a value.
func (v Value) Exists() bool { return len(v.Items) > 0 }

// Text is the value as it would be typed on a command line: a list has commas.
func (v Value) Text() string { return strings.Join(v.Items, ",") }

// Each splits a list into its items.
func (v Value) Each() (items []Value) {
	for i := range v.Items {
		items = append(items, Value{Key: v.Key, File: v.File, Items: v.Items[i : i+1]})
	}
	return items
}

// Is reports whether the value is a word, in any case.
func (v Value) Is(word string) bool { return strings.EqualFold(v.Text(), word) }

// True reports whether the value is true, however that is spelled.
func (v Value) True() bool { return v.Is("true") || v.Is("1") || v.Is("yes") }

// False reports whether the value is false, however that is spelled.
func (v Value) False() bool { return v.Is("false") || v.Is("0") || v.Is("no") }

// Among narrows a list with an item for each of so many volumes to the wanted ones. Of any list it then
// drops the items that repeat the one before but for rounding, so a constant has one item.
func (v Value) Among(volumes int, wanted func(t int) bool) Value {
	var items []string
	for t, item := range v.Items {
		if len(v.Items) == volumes && !wanted(t) {
			continue
		}
		if len(items) == 0 || !alike(items[len(items)-1], item) {
			items = append(items, item)
		}
	}
	v.Items = items
	return v
}

func alike(a, b string) bool {
	x, errA := strconv.ParseFloat(a, 64)
	y, errB := strconv.ParseFloat(b, 64)
	return a == b || errA == nil && errB == nil && math.Abs(x-y) < 1e-3*math.Abs(x)
}

// Number gives the value if it is one number, and else NaN.
func (v Value) Number() float64 {
	if numbers, err := v.Numbers(); err == nil && len(numbers) == 1 {
		return numbers[0]
	}
	return math.NaN()
}

// Has reports whether the value contains a word, in any case.
func (v Value) Has(word string) bool {
	return strings.Contains(strings.ToLower(v.Text()), strings.ToLower(word))
}

// Numbers gives a number or a list of them.
func (v Value) Numbers() ([]float64, error) {
	numbers := make([]float64, len(v.Items))
	for i, item := range v.Items {
		var err error
		if numbers[i], err = strconv.ParseFloat(item, 64); err != nil || numbers[i]-numbers[i] != 0 {
			return nil, fault.New("%s: %s holds %.40q, which is not a number", v.File, v.Key, item).Hint("correct the sidecar")
		}
	}
	return numbers, nil
}
