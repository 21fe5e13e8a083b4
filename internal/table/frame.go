package table

import (
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
)

// Frame is a table with a header, whose columns may hold numbers or text, and may lack values.
type Frame struct {
	Path  string
	Names []string

	header line
	rows   []row
	sep    separator
}

// ReadFrame reads a table whose first line, after any title, names the columns and decides the separator.
func ReadFrame(path string) (*Frame, error) {
	return readFrame(path, "give a first line of column names, such as age,sex,site, and then a line for each subject")
}

// readFrame gives the layout as the hint for a table without a header or without rows.
func readFrame(path, layout string) (*Frame, error) {
	text, err := ReadText(path)
	if err != nil {
		return nil, err
	}
	if err := checkSize(path, text); err != nil {
		return nil, err
	}
	f, lines := &Frame{Path: path}, strings.Split(text, "\n")
	for i := 0; i < len(lines); i++ {
		raw := lines[i]
		// A # within a line starts no comment here: names of files and sites hold them.
		if isBlank(raw) || strings.HasPrefix(raw, "#") && !spreadsheetError().MatchString(raw) {
			continue
		}
		count := recordLines(lines[i:])
		l := line{path, i + 1, strings.Join(lines[i:i+count], " ")}
		i += count - 1
		if f.Names != nil {
			f.rows = append(f.rows, row{l, f.sep.split(l.text)})
		} else if match := separatorLine().FindStringSubmatch(raw); match != nil {
			f.sep = separator(match[1][0])
		} else if isTitle(l.text, lines[i+1:]) {
			continue
		} else if err := f.readHeader(l, layout); err != nil {
			return nil, err
		}
	}
	if len(f.rows) == 0 {
		return nil, fault.New("%s has no rows", path).Hint("%s", layout)
	}
	return f, f.checkWidths()
}

// isTitle reports whether a line is a lone cell above a line of several names.
func isTitle(text string, below []string) bool {
	next := slices.IndexFunc(below, func(raw string) bool { return !isBlank(raw) && raw[0] != '#' })
	if next < 0 || strings.ContainsAny(strings.TrimRight(text, "\t;, "), "\t;,") {
		return false
	}
	return slices.ContainsFunc([]separator{tab, semicolon, comma}, func(sep separator) bool {
		names := slices.DeleteFunc(sep.split(below[next]), func(cell string) bool { return cell == "" })
		return len(names) > 1 && !slices.ContainsFunc(names, isNumber)
	})
}

var (
	opensCell  = pattern(`(^|[\t;, ])"([^"]|"")*$`)
	closesCell = pattern(`^([^"]|"")*"($|[\t;, ])`)
)

// recordLines counts the lines of the first row, which are several if a quoted cell has line breaks.
// A quote that does not start a cell, or that no cell's end answers, joins nothing.
func recordLines(lines []string) int {
	unpaired := func(text string) bool { return strings.Count(text, `"`)%2 == 1 }
	if !unpaired(lines[0]) || !opensCell().MatchString(lines[0]) {
		return 1
	}
	if last := 1 + slices.IndexFunc(lines[1:], unpaired); last > 0 && closesCell().MatchString(lines[last]) {
		return last + 1
	}
	return 1
}

func (f *Frame) readHeader(l line, layout string) error {
	for _, sep := range []separator{tab, semicolon, comma, spaces} {
		if f.sep == undeclared && (sep == spaces || len(sep.split(l.text)) > 1) {
			f.sep = sep
		}
	}
	f.header, f.Names = l, f.sep.split(l.text)
	if strings.HasPrefix(l.text, "/Num") || !slices.ContainsFunc(f.Names, func(name string) bool { return !isNumber(name) }) {
		return l.fault("the table does not start with the names of its columns").Hint("%s", layout)
	}
	return nil
}

func (f *Frame) checkWidths() error {
	if f.sep == spaces && !slices.ContainsFunc(f.rows, func(r row) bool { return len(r.cells) != 1 }) {
		f.Names = []string{unquote(f.header.text)} // one name of several words
	}
	// R leaves the column of row names without a name. With commas, this may be a decimal mark instead.
	unnamed := f.sep != comma && !slices.ContainsFunc(f.rows, func(r row) bool {
		return len(r.cells) != len(f.Names)+1 || !strings.HasPrefix(r.text, `"`)
	})
	if unnamed {
		f.Names = append([]string{""}, f.Names...)
	}
	for _, r := range f.rows {
		if len(r.cells) != len(f.Names) {
			return r.fault("%d cells, but the header names %d columns", len(r.cells), len(f.Names)).
				Hint("write NA where a value is missing, and put quotes around text that holds the separator")
		}
	}
	return nil
}

// Rows is the number of rows under the header.
func (f *Frame) Rows() int { return len(f.rows) }

// Pick returns the table of some rows.
func (f *Frame) Pick(rows []int) *Frame {
	picked := *f
	picked.rows = nil
	for _, i := range rows {
		picked.rows = append(picked.rows, f.rows[i])
	}
	return &picked
}

// Find gives the column of a name. Case matters only where it decides.
func (f *Frame) Find(name string) (Column, error) {
	for _, same := range []func(a, b string) bool{func(a, b string) bool { return a == b }, strings.EqualFold} {
		matches := func(other string) bool { return same(Plain(name), Plain(other)) }
		j := slices.IndexFunc(f.Names, matches)
		if j < 0 {
			continue
		}
		if slices.ContainsFunc(f.Names[j+1:], matches) {
			return Column{}, fault.New("%s has more than one column %q", f.Path, name).Hint("give each its own name")
		}
		return f.column(j), nil
	}
	return Column{}, fault.New("%s has no column %q", f.Path, name).Hint("choose from: %.600s", strings.Join(f.Names, ", "))
}

func (f *Frame) column(j int) Column {
	c := Column{Name: f.Names[j], frame: f}
	for _, r := range f.rows {
		c.Cells, c.Typed = append(c.Cells, Plain(r.cells[j])), append(c.Typed, r.cells[j])
	}
	return c
}

// Column is one column of a Frame.
type Column struct {
	Name  string
	Cells []string // made Plain
	Typed []string // as they are in the file, which paths must be
	frame *Frame
}

// Fault is an error about the cell in row i, with its place in the file.
func (c Column) Fault(i int, format string, args ...any) *fault.Error {
	return c.frame.rows[i].fault("column %q: "+format, append([]any{c.Name}, args...)...)
}

// Line is the number of the file's line that has row i.
func (c Column) Line(i int) int { return c.frame.rows[i].number }

// Missing reports whether row i has no value. "none" is one: it names a treatment as often as a gap.
func (c Column) Missing(i int) bool {
	switch strings.ToLower(c.Cells[i]) {
	case "", ".", "?", "na", "<na>", "n/a", "n.a.", "nan", "-nan", "null":
		return true
	}
	return spreadsheetError().MatchString(c.Cells[i])
}

// Numeric reports whether most cells are numbers. The others are then slips, and not categories.
func (c Column) Numeric() bool {
	numbers := 0
	for _, cell := range c.Cells {
		if isNumber(strings.Map(plainRune, cell)) {
			numbers++
		}
	}
	return 2*numbers > len(c.Cells)
}

// Numbers reads every cell as a finite number.
func (c Column) Numbers() ([]float64, error) {
	values, rows := make([]float64, len(c.Cells)), make([]row, len(c.Cells))
	for i, cell := range c.Cells {
		var ok bool
		cell = strings.Map(plainRune, cell)
		if values[i], ok = parseNumber(cell); !ok {
			return nil, c.Fault(i, "%.40q is not a number", cell).Hint("correct it, or write NA if the value is missing")
		}
		rows[i] = row{c.frame.rows[i].line, []string{cell}}
	}
	// Counted cells cannot have been split at a decimal comma, and tabs go with either mark.
	sep := c.frame.sep
	if sep == comma {
		sep = tab
	}
	return values, checkMarks(rows, sep)
}
