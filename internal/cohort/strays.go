package cohort

import (
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/agnivade/levenshtein"

	"github.com/vbimage/vbimage/internal/table"
)

// A slip of the hand is in at most mostSlips rows, and the category that was meant is in several times as many.
const mostSlips, commoner = 2, 3

// checkStrays doubts a category that a mistyped cell may have made.
func (c *Cohort) checkStrays() {
	for _, name := range c.terms.Fixed {
		c.checkCategories(c.column(name), true)
	}
	if c.terms.Random != "" {
		c.checkCategories(c.column(c.terms.Random), false)
	}
}

// checkCategories allows a random column its categories of one row, as many families and sites are.
func (c *Cohort) checkCategories(column table.Column, fixed bool) {
	const fewestCoded = 10 // rows, from which two values and one odd cell are no measurement
	rows := map[string]int{}
	for _, cell := range column.Cells {
		rows[cell]++
	}
	levels := slices.Sorted(maps.Keys(rows))
	common := slices.DeleteFunc(slices.Clone(levels), func(level string) bool { return rows[level] < commoner })
	slope := c.isSlope(column)
	for i, cell := range column.Cells {
		if rows[cell] > mostSlips {
			continue
		}
		meant := slices.IndexFunc(common, func(level string) bool { return !slope && rows[level] >= commoner*rows[cell] && misspells(cell, level) })
		switch {
		case meant >= 0:
			c.doubt("%.40q on line %d makes a category of its own in column %q, beside %.40q; correct it if it is mistyped", cell, column.Line(i), column.Name, common[meant])
		case !fixed || rows[cell] > 1:
			continue
		case !slope:
			c.doubt("%.40q on line %d is the only row of its category in column %q, so its effect is that one scan's value; correct it if it is mistyped, or join it to another category",
				cell, column.Line(i), column.Name)
		case len(levels) == 3 && len(common) == 2 && len(column.Cells) >= fewestCoded && isOdd(column, i):
			c.doubt("%.40s on line %d is a third value in column %q, which otherwise holds %.40s and %.40s; correct it if it is mistyped", cell, column.Line(i), column.Name, common[0], common[1])
		default:
			continue
		}
		return
	}
}

// isOdd reports whether no other row has the number of a row, however that is written.
func isOdd(column table.Column, row int) bool {
	x, _ := column.Numbers() // addSlope has read them
	return slices.Index(x, x[row]) == row && !slices.Contains(x[row+1:], x[row])
}

// misspells reports whether a word is another but for a letter, or for two that are swapped. Short words, and
// those that end in a letter or hold a number of their own, such as "group C" and "site2", are codes.
func misspells(word, other string) bool {
	const shortest = 5
	a, b := []rune(strings.ToLower(word)), []rune(strings.ToLower(other))
	if min(len(a), len(b)) < shortest || strings.ContainsFunc(word+other, unicode.IsDigit) || slices.Equal(a[:len(a)-1], b[:len(b)-1]) {
		return false
	}
	distance := levenshtein.ComputeDistance(string(a), string(b))
	slices.Sort(a)
	slices.Sort(b)
	return distance == 1 || distance == 2 && slices.Equal(a, b)
}
