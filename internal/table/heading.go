package table

import (
	"regexp"
	"slices"
	"strings"
)

var (
	startsWithLetter = regexp.MustCompile(`^[^\pL\d]*\pL`)
	mistypedNumber   = regexp.MustCompile(`^[-+]?[\dOol.,]+([eE][-+]?\d+)?$|^[-+]?\pL[-+]?\d*[.,]\d`)
	ruledLine        = regexp.MustCompile(`^[\s,;]*[-=_*~]{3}[-=_*~\s,;]*$`)
	wideGap          = regexp.MustCompile(`\s*\t\s*|\s{2,}`)
	spacedUnit       = regexp.MustCompile(`[^\s"]+(\s+(\([^)]*\)|\[[^\]]*\]|(in|/)\s+\S+))*`)
)

// isName tells words such as "x1" from damaged numbers such as "O.5", "1.2x" and "NaN".
func isName(cell string) bool {
	return startsWithLetter.MatchString(cell) && !mistypedNumber.MatchString(cell) && !missingValue.MatchString(cell)
}

// checkHeading refuses a line above the numbers that may be a damaged row of them: to skip it
// as a title would shift every value by one volume. The last such line gets the least benefit
// of the doubt, since "about 0.5" has the form of "Patient 12".
func checkHeading(l line, sep separator, cols int, isLast bool) error {
	if ruledLine.MatchString(l.text) {
		return nil
	}
	cells := slices.DeleteFunc(sep.split(l.text), func(cell string) bool { return cell == "" })
	names, numbers := 0, 0
	for _, cell := range cells {
		if isName(cell) {
			names++
		} else if isNumber(cell) {
			numbers++
		}
	}
	resemblesRow := numbers > 0 &&
		(numbers > names || len(cells) == cols || isNumber(cells[0]) || isLast && names == 1 && numbers == cols)
	if names > 0 && !resemblesRow {
		return nil
	}
	for column, cell := range sep.split(l.text) {
		if !isNumber(cell) {
			return badCell(l, column, cell)
		}
	}
	return l.fault("%.40q is neither a title nor a row of numbers", l.text).
		Hint("correct it, or start the line with # if it is a note")
}

// splitNames returns a name for each of cols columns, or nil if the text does not divide so.
// Names may hold spaces, and people do not always part them as they part the numbers.
func splitNames(text string, sep separator, cols int) []string {
	trimmed := strings.Trim(text, " \t,;")
	if cols == 1 {
		return []string{unquote(trimmed)}
	}
	candidates := [][]string{wideGap.Split(trimmed, -1), comma.split(trimmed), spacedUnit.FindAllString(trimmed, -1)}
	// A plain split at spaces would make two names of "time (min)".
	if sep != spaces || strings.Contains(text, `"`) {
		candidates = slices.Insert(candidates, 0, sep.split(strings.TrimRight(text, " \t,;")), sep.split(trimmed))
	}
	for _, names := range candidates {
		if len(names) == cols {
			for i, name := range names {
				names[i] = unquote(strings.TrimRight(name, ",;"))
			}
			return names
		}
	}
	return nil
}
