package table

import (
	"slices"
	"strconv"
	"strings"
)

// FSL's VEST format is lines of "/Key value", then "/Matrix", then the numbers.
const (
	vestCols   = "/NumWaves"
	vestRows   = "/NumPoints"
	vestMatrix = "/Matrix"
)

func vestField(l line) (key, value string) {
	text := strings.Trim(l.text, " \t,;")
	if i := strings.IndexAny(text, " \t,;"); i >= 0 {
		return text[:i], strings.TrimSpace(text[i+1:])
	}
	return text, ""
}

// cutVEST parts a VEST file's header from the lines of its matrix. Other files have no header.
func cutVEST(lines []line) (header, rest []line, err error) {
	for i, l := range lines {
		if key, value := vestField(l); key == vestMatrix && value == "" {
			return lines[:i+1], lines[i+1:], nil
		}
	}
	i := slices.IndexFunc(lines, func(l line) bool {
		key, _ := vestField(l)
		return key == vestCols || key == vestRows
	})
	if i >= 0 {
		return nil, nil, lines[i].fault("this VEST header has no %s line", vestMatrix).
			Hint("put %s on a line of its own above the numbers", vestMatrix)
	}
	return nil, lines, nil
}

// checkVEST compares the sizes that a header states with the matrix.
func checkVEST(header []line, m Matrix) error {
	sizes := map[string]int{vestCols: m.Cols, vestRows: m.Rows}
	for _, l := range header {
		if l.isNumeric() {
			return l.fault("numbers come before %s", vestMatrix).Hint("move them below it")
		}
		key, value := vestField(l)
		actual, isSize := sizes[key]
		if stated, err := strconv.Atoi(value); isSize && (err != nil || stated != actual) {
			return l.fault("%s is %q, but the matrix has %d rows and %d columns", key, value, m.Rows, m.Cols).
				Hint("check that the matrix is complete, then correct %s", key)
		}
	}
	return nil
}
