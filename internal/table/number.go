package table

import (
	"strconv"
	"strings"
)

const (
	digits           = "0123456789"
	useDecimalPoints = "write numbers with a decimal point and without thousands separators, as in 1234.5"
)

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// parseNumber reads a finite decimal number with either decimal mark.
func parseNumber(cell string) (value float64, ok bool) {
	// ParseFloat alone would take NaN, Inf and hexadecimal.
	if strings.Trim(cell, digits+"+-.,eE") != "" {
		return 0, false
	}
	value, err := strconv.ParseFloat(strings.Replace(cell, ",", ".", 1), 64)
	return value, err == nil
}

func isNumber(cell string) bool {
	_, ok := parseNumber(cell)
	return ok
}

var (
	missingValue  = pattern(`(?i)^([-+]?(nan|inf|infinity|∞)|<?na>?|n/a|n\.a\.|null|none|missing|#\S+)$`)
	groupedDigits = pattern(`^[-+]?[1-9]\d{0,2}[.,]\d{3}$`)
	manyMarks     = pattern(`^[-+]?\d+([.,' ]\d+){2,}$`)
)

// badCell explains why the cell in a column, counted from 0, is not a number.
func badCell(at line, column int, cell string) error {
	switch {
	case cell == "":
		return at.fault("column %d is empty", column+1).Hint("fill in the value; write 0 if it is zero")
	case missingValue().MatchString(cell):
		return at.fault("%q in column %d is not a finite number", cell, column+1).Hint("replace it with the value")
	case manyMarks().MatchString(cell):
		return at.fault("%.40q in column %d is not a number", cell, column+1).
			Hint(useDecimalPoints + ", and use one kind of separator between columns")
	default:
		return at.fault("%.40q in column %d is not a number", cell, column+1).
			Hint("correct it, or start the line with # if it is a note")
	}
}

// markUse records how a file uses the point or the comma inside its numbers.
type markUse struct {
	at        line
	example   string
	isDecimal bool // some number cannot be read with the mark as a thousands separator
}

func (u *markUse) note(at line, cell string) {
	if u.example == "" {
		u.at, u.example = at, cell
	}
	u.isDecimal = u.isDecimal || !groupedDigits().MatchString(cell)
}

// checkMarks refuses rows in which a point or a comma may not mean what parseNumber takes it for.
func checkMarks(rows []row, sep separator) error {
	var points, commas, padded markUse
	for _, r := range rows {
		for _, cell := range r.cells {
			switch {
			case strings.Contains(cell, "."):
				points.note(r.line, cell)
			case strings.Contains(cell, ","):
				commas.note(r.line, cell)
			case len(cell) > 1 && cell[0] == '0' && isDigit(cell[1]):
				padded.note(r.line, cell)
			}
		}
	}
	// Semicolons go with decimal commas, and the other separators with decimal points.
	unusual := commas
	if sep == semicolon {
		unusual = points
	}
	switch {
	case points.example != "" && commas.example != "":
		return commas.at.fault("%q has a comma, but %q on line %d has a point", commas.example, points.example, points.at.number).
			Hint(useDecimalPoints)
	case unusual.example != "" && !unusual.isDecimal:
		return unusual.at.fault("%q may have a decimal mark or a thousands separator", unusual.example).
			Hint(useDecimalPoints + ", and part columns with tabs")
	case sep == comma && padded.example != "" && points.example == "" && commas.example == "":
		return padded.at.fault("%q looks like the decimals of a number that was split at its comma", padded.example).
			Hint(useDecimalPoints)
	}
	return nil
}
