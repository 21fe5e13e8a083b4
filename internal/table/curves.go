package table

import (
	"path/filepath"
	"slices"
	"strings"
)

// Series is a column of finite numbers in a table of curves.
type Series struct {
	Name   string
	Values []float64
	IsTime bool     // its name is "time", or the like
	Unit   TimeUnit // if its name gives one
}

// HoldsCurves reports whether a path has the extension of a table of curves.
func HoldsCurves(path string) bool {
	return slices.Contains([]string{".tsv", ".csv"}, strings.ToLower(filepath.Ext(path)))
}

// Stem is the name without any unit, in lower case, as "ti" is of "TI (ms)".
func (s Series) Stem() string {
	if s.IsTime {
		return "time"
	}
	return strings.Join(slices.DeleteFunc(words(s.Name), func(word string) bool {
		return word == "in" || strings.HasPrefix(word, "deg") || unitWords[word] != UnknownUnit || slices.Contains(otherUnitWords, word)
	}), " ")
}

const curvesLayout = "give a first line of names, such as time,cortex,roi17, and under each name a column of numbers"

// ReadCurves reads a header of names, and a column for each curve. Columns that are empty throughout, and one
// that only numbers the rows, are left out. Settings are the stems of the columns that describe the rows.
func ReadCurves(path string, settings []string) (all []Series, err error) {
	f, err := readFrame(path, curvesLayout)
	if err != nil {
		return nil, err
	}
	seen := map[string]bool{}
	for j, name := range f.Names {
		c, name := f.column(j), strings.ReplaceAll(Plain(name), `""`, `"`)
		if name == "" && strings.Join(c.Cells, "") == "" {
			continue
		}
		s := Series{Name: name, IsTime: timeRank(name) == namesTime}
		if s.Values, err = c.curve(); err != nil {
			return nil, err
		}
		counts := (s.Values[0] == 0 || s.Values[0] == 1) && rises(s.Values) && s.Values[len(s.Values)-1] == s.Values[0]+float64(len(s.Values)-1)
		describes := s.IsTime || slices.Contains(settings, s.Stem())
		key := name
		if describes {
			key = s.Stem()
		}
		word, hasUnit := findUnit(name)
		switch {
		case counts && (name == "" || isCounter(name)):
			continue
		case name == "":
			return nil, f.header.fault("column %d has no name", j+1).Hint(curvesLayout)
		case isNumber(strings.Map(plainRune, name)):
			return nil, f.header.fault("%q is a number and not a name, so the table may lack its header, or have its curves in rows", name).Hint(curvesLayout)
		case seen[key]:
			return nil, f.header.fault("more than one column is called %q", key).Hint("give each its own name")
		case describes && hasUnit && unitWords[word] == UnknownUnit:
			return nil, f.header.fault("%q in %q is not a supported unit of time", word, name).Hint("give the times in ms, s or min")
		case describes:
			s.Unit = unitWords[word]
		case len(s.Values) > 2 && rises(s.Values) && (timeRank(name) != notTime || isCounter(name)):
			return nil, f.header.fault("column %q looks like times or frame numbers, and not like a curve", name).
				Hint(`head it "time (s)" if it holds the times; or else remove or rename it`)
		}
		seen[key], all = true, append(all, s)
	}
	return all, nil
}

func rises(values []float64) bool {
	return slices.IsSorted(values) && len(slices.Compact(slices.Clone(values))) == len(values)
}

func (c Column) curve() ([]float64, error) {
	for i, cell := range c.Cells {
		switch {
		case c.Missing(i):
			return nil, c.Fault(i, "a value is missing").Hint("every curve needs a value in every row; remove that row or that curve, or fit the curve from a table of its own")
		case isNumber(strings.Map(plainRune, cell)):
		case c.Numeric():
			return nil, c.Fault(i, "%.40q is not a number", cell).Hint("correct it, or start the line with # if it is a note")
		default:
			return nil, c.Fault(i, "%.40q is text, so either this column is no curve or the table has its curves in rows", cell).Hint(curvesLayout)
		}
	}
	return c.Numbers()
}
