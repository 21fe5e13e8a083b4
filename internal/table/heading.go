package table

import (
	"slices"
	"strings"
)

var (
	startsWithLetter = pattern(`^[^\pL\d]*\pL`)
	mistypedNumber   = pattern(`^[-+]?[\dOol.,]+([eE][-+]?\d+)?$|^[-+]?\pL[-+]?\d*[.,]\d`)
	ruledLine        = pattern(`^[\s,;]*[-=_*~]{3}[-=_*~\s,;]*$`)
	noUnits          = pattern(`^[\s,;"(\[]*[-%][-%\s,;"()\[\]]*$`)
	remarksHeader    = pattern(`(?i)([,;\t]) *"?(remark|note|comment)s?"?\s*$`)
	wideGap          = pattern(`\s*\t\s*|\s{2,}`)
	spacedUnit       = pattern(`[^\s"]+(\s+(\([^)]*\)|\[[^\]]*\]|(in|/)\s+\S+))*`)
)

// isName tells words such as "x1" from damaged numbers such as "O.5", "1.2x" and "NaN".
func isName(cell string) bool {
	return startsWithLetter().MatchString(cell) && !mistypedNumber().MatchString(cell) && !missingValue().MatchString(cell)
}

// checkHeading refuses a line above the numbers that may be a damaged row of them: to skip it
// as a title would shift every value by one volume. The last such line gets the least benefit
// of the doubt, since "about 0.5" has the form of "Patient 12".
func checkHeading(l line, sep separator, cols int, isLast bool) error {
	if ruledLine().MatchString(l.text) {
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
	candidates := [][]string{wideGap().Split(trimmed, -1), comma.split(trimmed), spacedUnit().FindAllString(trimmed, -1)}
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

// withoutFillers drops the lines above the numbers that say nothing: an empty row as Python writes it,
// and a row of units that are all dashes. Where either may be a missing first value, it stays.
func withoutFillers(headings []line) (kept []line) {
	for i, l := range headings {
		empty := strings.TrimSpace(l.text) == `""` && i < len(headings)-1
		if !empty && (i == 0 || !noUnits().MatchString(l.text)) {
			kept = append(kept, l)
		}
	}
	return kept
}

// withUnits joins a row of units to the names above it. Any other row is returned as it is.
func withUnits(names, row []string) []string {
	isUnit := func(cell string) bool { return timeRank(cell) == unitAlone || noUnits().MatchString(cell) }
	isTime := func(cell string) bool { return timeRank(cell) > unitAlone }
	if len(names) != len(row) || len(row) < 2 || !slices.ContainsFunc(row, isUnit) || slices.ContainsFunc(row, isTime) || !slices.ContainsFunc(names, isTime) {
		return row
	}
	for i, unit := range row {
		if unit != "" {
			names[i] += " (" + unit + ")"
		}
	}
	return names
}

// cutRemarks removes a last column that is headed as one of remarks.
func cutRemarks(lines []line) {
	for i, l := range lines {
		if l.isNumeric() {
			return
		}
		if match := remarksHeader().FindStringSubmatch(l.text); match != nil {
			sep := separator(match[1][0])
			keep := len(sep.split(l.text)) - 1
			for j := i; j < len(lines); j++ {
				lines[j].text = sep.firstCells(lines[j].text, keep)
			}
			return
		}
	}
}
