package fabber

import (
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/table"
)

// Limits on option files, which may name further ones.
const maxNesting, maxFiles = 8, 64

// options is a command line as Fabber reads it. A switch has an empty value.
type options struct {
	values map[string]string
	files  int
	err    error // the first fault; reading goes on, since the line may prove not to be Fabber's
}

func (o *options) fail(err error) { o.err = fault.First(o.err, err) }

func isFileFlag(word string) bool { return word == "-f" || word == "-@" }

func (o *options) readWords(words []string, depth int) {
	for i := 0; i < len(words); i++ {
		if words[i] == "-h" {
			o.set("help", "", depth)
			continue
		}
		name, isFlag := strings.CutPrefix(words[i], "--")
		key, value, hasValue := strings.Cut(name, "=")
		if !hasValue && i+1 < len(words) && (isFileFlag(key) || isFlag && !strings.HasPrefix(words[i+1], "-")) {
			i++
			value = words[i]
		}
		if !isFlag && !isFileFlag(key) {
			o.fail(fault.New("unexpected argument %q", name).Hint("write each option as --name=value"))
			continue
		}
		o.set(key, value, depth)
	}
}

func (o *options) set(key, value string, depth int) {
	if isFileFlag(key) || key == "optfile" {
		o.readFile(value, depth+1)
		return
	}
	if old, given := o.values[key]; given && old != value {
		o.fail(fault.New("--%s is given twice, as %q and %q", key, old, value).Hint("keep one"))
	}
	o.values[key] = value
}

func (o *options) readFile(path string, depth int) {
	o.files++
	if depth > maxNesting || o.files > maxFiles {
		o.fail(fault.New("%s: option files are limited to %d, nested %d deep", path, maxFiles, maxNesting).
			Hint("check that none names itself"))
		return
	}
	text, err := table.ReadText(path)
	if err != nil {
		o.fail(fmt.Errorf("option file: %w", err))
		return
	}
	o.readText(text, depth)
}

// A quote counts only where it opens a value and is closed, so a path may hold an apostrophe.
var (
	wordPattern    = regexp.MustCompile(`(?:[^\s#="']*=)?(?:"[^"]*"|'[^']*')|[^\s#]+|#.*`)
	settingPattern = regexp.MustCompile(`^([^=#]*)(?:=\s*("[^"]*"|'[^']*'|[^#]*))?\s*(?:#|$)`)
)

// readText takes both of Fabber's forms: words as on a command line, or a name=value on each line.
func (o *options) readText(text string, depth int) {
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		if strings.HasPrefix(line, "-") {
			words := slices.DeleteFunc(wordPattern.FindAllString(line, -1), func(word string) bool { return word[0] == '#' })
			for i, word := range words {
				if key, value, found := strings.Cut(word, "="); found && word[0] == '-' {
					words[i] = key + "=" + unquote(value)
				} else {
					words[i] = unquote(word)
				}
			}
			o.readWords(words, depth)
		} else if parts := settingPattern.FindStringSubmatch(line); line != "" && line[0] != '#' {
			o.set(strings.TrimSpace(parts[1]), unquote(strings.TrimSpace(parts[2])), depth)
		}
	}
}

func unquote(text string) string {
	if last := len(text) - 1; last > 0 && text[0] == text[last] && (text[0] == '"' || text[0] == '\'') {
		return text[1:last]
	}
	return text
}

// take removes an option, so that whatever is left at the end is known to be unsupported.
func (o *options) take(key string) (value string, given bool) {
	value, given = o.values[key]
	delete(o.values, key)
	return value, given
}

func (o *options) text(key, fallback string) string {
	value, given := o.take(key)
	if !given {
		return fallback
	}
	if value == "" {
		o.fail(fault.New("--%s has no value", key).Hint("write --%s=VALUE", key))
	}
	return value
}

func (o *options) choice(key string, choices ...string) string {
	value := o.text(key, choices[0])
	if !slices.Contains(choices, value) {
		o.fail(fault.New("Fabber's --%s=%s is not supported", key, value).Hint("choose from %s", strings.Join(choices, ", ")))
	}
	return value
}

func (o *options) on(key string) bool {
	value, given := o.take(key)
	if value != "" {
		o.fail(fault.New("--%s is a switch, but has the value %q", key, value).Hint("give it alone, or leave it out"))
	}
	return given
}

func (o *options) number(key string, fallback float64) float64 {
	text := o.text(key, fmt.Sprint(fallback))
	x, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(x) || math.IsInf(x, 0) {
		o.fail(fault.New("--%s: %q is not a number", key, text).Hint("give a plain number, in Fabber's unit"))
	}
	return x
}

func join(numbers []float64) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(numbers), "[]"), " ", ",")
}

func (o *options) has(key string) bool {
	_, given := o.values[key]
	return given
}

func (o *options) keys() []string { return slices.Sorted(maps.Keys(o.values)) }
