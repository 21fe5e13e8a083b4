package table

import (
	"strings"
	"unicode"
)

// Inert keeps a spreadsheet from running a cell of text as a formula. Every name that a user chose passes
// through it on its way into a table.
func Inert(text string) string {
	if strings.IndexAny(strings.TrimLeftFunc(text, unicode.IsSpace), "=+-@＝＋－＠") == 0 {
		return "'" + text
	}
	return text
}
