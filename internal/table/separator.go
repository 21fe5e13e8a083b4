package table

import (
	"regexp"
	"slices"
	"strings"
)

// separator is the character between cells.
type separator byte

const (
	undeclared separator = 0
	spaces     separator = ' ' // any run of spaces and tabs
	tab        separator = '\t'
	comma      separator = ','
	semicolon  separator = ';'
)

// split returns the cells of a line without their quotes and padding.
func (s separator) split(text string) []string {
	var cells []string
	start, quoted := 0, false
	for i := 0; i <= len(text); i++ {
		if i < len(text) {
			c := separator(text[i])
			quoted = quoted != (c == '"')
			if quoted || c != s && (s != spaces || c != tab) {
				continue
			}
		}
		if s != spaces || i > start {
			cells = append(cells, unquote(text[start:i]))
		}
		start = i + 1
	}
	return cells
}

// firstCells cuts a line after n cells.
func (s separator) firstCells(text string, n int) string {
	quoted := false
	for i := range len(text) {
		quoted = quoted != (text[i] == '"')
		if !quoted && separator(text[i]) == s {
			n--
			if n == 0 {
				return text[:i]
			}
		}
	}
	return text
}

func unquote(cell string) string {
	cell = strings.TrimSpace(cell)
	if last := len(cell) - 1; last > 0 && cell[0] == cell[last] && (cell[0] == '"' || cell[0] == '\'') {
		return strings.TrimSpace(cell[1:last])
	}
	return cell
}

var quotedCell = pattern(`"[^"]*"`)

// detectSeparator judges by the numeric lines, since a title may hold any punctuation.
// The heading is the text just above them.
func detectSeparator(numeric []line, heading string) (separator, error) {
	var hasSemicolon, hasComma, hasPoint, hasGap, hasLooseComma bool
	allTabbed := true
	bare := make([]line, len(numeric))
	for i, l := range numeric {
		hasPoint = hasPoint || strings.Contains(l.text, ".")
		if strings.Contains(l.text, `"`) {
			l.text = quotedCell().ReplaceAllString(l.text, `""`)
		}
		l.text = strings.TrimSpace(l.text)
		bare[i] = l
		hasSemicolon = hasSemicolon || strings.Contains(l.text, ";")
		hasComma = hasComma || strings.Contains(l.text, ",")
		hasGap = hasGap || strings.ContainsAny(l.text, " \t")
		hasLooseComma = hasLooseComma || containsLooseComma(l.text)
		allTabbed = allTabbed && strings.Contains(numeric[i].text, "\t") &&
			(strings.Contains(l.text, "\t") || !strings.Contains(l.text, " "))
	}
	switch {
	case hasSemicolon:
		return semicolon, nil
	case hasComma && !hasPoint && !hasGap && !hasLooseComma:
		return resolveCommas(bare, heading)
	case hasLooseComma && !hasPoint:
		return comma, refuseMixedCommas(bare)
	case hasLooseComma, hasComma && !hasGap:
		return comma, nil
	case allTabbed:
		return tab, nil
	default:
		return spaces, nil
	}
}

// containsLooseComma finds a comma that cannot be a decimal mark, as no digit follows it.
func containsLooseComma(text string) bool {
	for i := range len(text) {
		if text[i] == ',' && (i+1 == len(text) || !isDigit(text[i+1])) {
			return true
		}
	}
	return false
}

var decimalList = pattern(`^(?:[-+]?\d+(?:,\d+)?,\s+)+[-+]?\d+(?:,\d+)?,?$`)
var tightComma = pattern(`\d+,\d+`)

// refuseMixedCommas catches "0,5, 1,25", which would pass for four integers.
func refuseMixedCommas(lines []line) error {
	for _, l := range lines {
		if decimalList().MatchString(l.text) && tightComma().MatchString(l.text) {
			return l.fault("%q may be one number or two", tightComma().FindString(l.text)).Hint(useDecimalPoints)
		}
	}
	return nil
}

var (
	// No program writes two numbers as 0,05 or -0,5 or 1,25e-3.
	onlyDecimal = pattern(`,0\d|^-0,|,\d\d+[eE]`)
	onlyColumns = pattern(`,.*,|[eE"'].*,`)
)

// resolveCommas decides whether lines such as "1,25" are two integers or one decimal.
func resolveCommas(lines []line, heading string) (separator, error) {
	matches := func(p func() *regexp.Regexp) bool {
		return slices.ContainsFunc(lines, func(l line) bool { return p().MatchString(l.text) })
	}
	if matches(onlyColumns) || namesTwoColumns(heading) {
		return comma, nil
	}
	// A spreadsheet drops trailing zeros, and the comma of a whole number with them.
	// One line without a comma proves nothing: it may have lost a cell.
	whole, keepsZeros := 0, false
	var example line
	for _, l := range slices.Backward(lines) {
		if strings.Contains(l.text, ",") {
			example = l
			keepsZeros = keepsZeros || strings.HasSuffix(l.text, "0")
		} else {
			whole++
		}
	}
	if matches(onlyDecimal) || whole > 1 && !keepsZeros {
		return spaces, nil
	}
	return undeclared, example.fault("%q may be one number with a decimal comma, or two columns", example.text).
		Hint(`add a first line "sep=;" for one column of decimals, or "sep=," for two columns`)
}

// namesTwoColumns tells "left,right" and "time, AIF" from the prose of "Concentration, mM".
func namesTwoColumns(heading string) bool {
	cells := comma.split(heading)
	if len(cells) != 2 || cells[1] == "" {
		return false
	}
	if !strings.Contains(heading, ", ") {
		return true
	}
	_, hasUnit := findUnit(cells[1])
	return timeRank(cells[1]) == namesTime || timeRank(cells[0]) == namesTime && !hasUnit
}
