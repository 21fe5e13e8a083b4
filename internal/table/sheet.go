package table

import (
	"slices"
	"strings"
)

// row is a line and its cells.
type row struct {
	line
	cells []string
}

// sheet is a matrix and the text around it.
type sheet struct {
	Matrix
	sep      separator
	headings []line // titles and header row
	body     []line // one per row of the matrix
}

// parseSheet finds the numbers in a document, and the names above them.
func parseSheet(doc document) (sheet, error) {
	vest, lines, err := cutVEST(doc.lines)
	if err != nil {
		return sheet{}, err
	}
	if len(lines) == 0 {
		return sheet{}, noNumbers(doc.path)
	}
	cutRemarks(lines)
	s, err := layOut(lines, doc)
	if err != nil {
		return sheet{}, err
	}
	rows := make([]row, len(s.body))
	for i, l := range s.body {
		rows[i] = row{l, s.sep.split(l.text)}
	}
	if err := s.trimMargins(rows); err != nil {
		return sheet{}, err
	}
	for i, l := range s.headings {
		if err := checkHeading(l, s.sep, len(rows[0].cells), i == len(s.headings)-1); err != nil {
			return sheet{}, err
		}
	}
	if s.Matrix, err = parseRows(rows); err != nil {
		return sheet{}, err
	}
	if err := checkMarks(rows, s.sep); err != nil {
		return sheet{}, err
	}
	if err := checkVEST(vest, s.Matrix); err != nil {
		return sheet{}, err
	}
	s.nameColumns()
	return s, nil
}

// layOut parts the headings from the body, and finds the separator.
func layOut(lines []line, doc document) (sheet, error) {
	start := slices.IndexFunc(lines, func(l line) bool { return l.isNumeric() && !isName(strings.TrimSpace(l.text)) })
	if start < 0 {
		return sheet{}, noNumericLine(lines)
	}
	s := sheet{sep: doc.declared, headings: withoutFillers(lines[:start]), body: lines[start:]}
	if s.sep != undeclared {
		return s, nil
	}
	numeric := slices.DeleteFunc(slices.Clone(s.body), func(l line) bool { return !l.isNumeric() })
	header, found := s.header()
	if !found {
		header, _ = s.commentedHeader(doc)
	}
	var err error
	s.sep, err = detectSeparator(numeric, header.text)
	return s, err
}

// noNumericLine quotes text from the last line that has a digit, as the least likely to be a title.
func noNumericLine(lines []line) error {
	for _, l := range slices.Backward(lines) {
		if !strings.ContainsAny(l.text, digits) {
			continue
		}
		for cell := range strings.FieldsFuncSeq(l.text, func(r rune) bool { return strings.ContainsRune(" \t,;\"", r) }) {
			if !isNumber(cell) {
				return l.fault("%.40q is not a number, and no line holds only numbers", cell).
					Hint("remove labels, units and brackets from the rows; names belong in a header row")
			}
		}
	}
	return noNumbers(lines[0].path)
}

// header returns the last line of text above the numbers.
func (s sheet) header() (line, bool) {
	for _, l := range slices.Backward(s.headings) {
		if !ruledLine().MatchString(l.text) {
			return l, true
		}
	}
	return line{}, false
}

// commentedHeader returns the last comment above the numbers, which is where NumPy puts a header.
// Comments are mostly prose, so this one counts only if it names a time.
func (s sheet) commentedHeader(doc document) (line, bool) {
	for _, l := range slices.Backward(doc.comments) {
		if l.number < s.body[0].number {
			if timeRank(l.text) == notTime {
				break
			}
			return l, true
		}
	}
	return line{}, false
}

// trimMargins removes trailing separators, and the columns on the left that are empty throughout.
func (s sheet) trimMargins(rows []row) error {
	filled := func(cell string) bool { return cell != "" }
	written := len(rows[0].cells)
	left, right := written, 0
	for _, r := range rows {
		if first := slices.IndexFunc(r.cells, filled); first >= 0 {
			left = min(left, first)
		}
		right = max(right, len(trimTrailing(r.cells)))
	}
	// A column with a name is no margin: its values are missing.
	if header, found := s.header(); found && s.sep != spaces {
		names := trimTrailing(s.sep.split(header.text))
		if len(names) > right && len(names) <= written {
			return badCell(rows[0].line, right, "")
		}
		if len(names) == right && left > 0 && names[0] != "" {
			return badCell(rows[0].line, 0, "")
		}
	}
	for i, r := range rows {
		// Empty cells stay where other rows have values, to be reported as empty.
		end := min(len(r.cells), right)
		rows[i].cells = r.cells[min(left, end):end]
	}
	return nil
}

func trimTrailing(cells []string) []string {
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

func parseRows(rows []row) (Matrix, error) {
	m := Matrix{Rows: len(rows), Cols: len(rows[0].cells)}
	for _, r := range rows {
		for column, cell := range r.cells {
			value, ok := parseNumber(cell)
			if !ok {
				return Matrix{}, badCell(r.line, column, cell)
			}
			m.Values = append(m.Values, value)
		}
		if len(r.cells) != m.Cols {
			return Matrix{}, r.fault("the number of values in %.40q is %d, but line %d has %d",
				strings.TrimSpace(r.text), len(r.cells), rows[0].number, m.Cols).
				Hint("give every row the same number of values, with one kind of separator and decimal mark")
		}
	}
	return m, nil
}

// nameColumns takes names from the header row, and drops a column of row numbers that has none.
func (s *sheet) nameColumns() {
	header, found := s.header()
	if !found {
		return
	}
	// R's write.table quotes the row numbers alone, and leaves their name out altogether.
	first := strings.TrimSpace(s.body[0].text)
	if strings.HasPrefix(first, `"1"`) && strings.Count(first, `"`) == 2 && len(s.sep.split(header.text)) == s.Cols-1 {
		header.text = `""` + string(s.sep) + header.text
	}
	s.Names = splitNames(header.text, s.sep, s.Cols)
	if above := slices.IndexFunc(s.headings, func(l line) bool { return l.number == header.number }) - 1; above >= 0 {
		s.Names = withUnits(splitNames(s.headings[above].text, s.sep, s.Cols), s.Names)
	}
	if s.Names != nil && s.Names[0] == "" && s.firstColumnCounts() {
		s.Matrix = s.withoutFirstColumn()
	}
}
