package cohort

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/stat/gp"
	"github.com/vbimage/vbimage/internal/table"
)

// Effect is a fixed effect.
type Effect struct {
	Name    string // safe in a file name
	Per     string // Name again, if it is a slope in a column of numbers
	Meaning string // its column, and which categories it compares
	Column  string
}

const mostEffects = 100

func (c *Cohort) addFixed() error {
	references := map[string]string{}
	for _, r := range c.terms.References {
		column, err := c.kept.Find(r.Column)
		if err != nil {
			return fmt.Errorf("--reference: %w", err)
		}
		references[column.Name] = table.Plain(r.Level)
	}
	for _, name := range c.terms.Fixed {
		var err error
		column := c.column(name)
		if reference, named := references[column.Name]; named || !column.Numeric() {
			err = c.addCategories(column, reference)
		} else {
			err = c.addSlope(column)
		}
		delete(references, column.Name)
		if err != nil {
			return fmt.Errorf("--fixed: %w", err)
		}
	}
	for name := range references {
		return fault.New("--reference: column %q is not among the fixed ones", name).Hint("add it to --fixed")
	}
	if needed := len(c.Design.Fixed) + fewestRows; len(c.Rows) < needed {
		return fault.New("%d fixed effects need at least %d subjects, and there are %d", len(c.Design.Fixed), needed, len(c.Rows)).
			Hint("fit fewer columns")
	}
	return c.checkIndependent()
}

func (c *Cohort) addSlope(column table.Column) error {
	x, err := column.Numbers()
	if err != nil {
		return err
	}
	if floats.Min(x) == floats.Max(x) {
		return constant(column)
	}
	name := safeName(column.Name)
	return fault.First(checkSize(column, x), c.add(Effect{Name: name, Per: name, Column: column.Name, Meaning: fmt.Sprintf("column %q", column.Name)}, x))
}

func (c *Cohort) isSlope(column table.Column) bool {
	return slices.ContainsFunc(c.Effects, func(e Effect) bool { return e.Column == column.Name && e.Per != "" })
}

func constant(column table.Column) error {
	return fault.New("column %q is the same for every subject", column.Name).Hint("leave it out; the model always has an intercept")
}

// addCategories measures each level against a reference, by default the first in sorted order.
func (c *Cohort) addCategories(column table.Column, reference string) error {
	levels, err := levelsOf(column)
	if err != nil {
		return err
	}
	if reference == "" {
		reference = levels[0]
	}
	switch {
	case len(levels) == 1:
		return constant(column)
	case 2*len(levels) > len(column.Cells):
		return fault.New("column %q is text with %d different values, such as %.40q", column.Name, len(levels), levels[0]).
			Hint("write numbers without their unit; give a column of many categories with --random")
	case !slices.Contains(levels, reference):
		return fault.New("column %q has no level %q", column.Name, reference).
			Hint("choose the --reference from: %.300s", strings.Join(levels, ", "))
	}
	for _, level := range levels {
		if level == reference {
			continue
		}
		name, x := column.Name, make([]float64, len(column.Cells))
		if len(levels) > 2 {
			name += "_" + level
		}
		for i, cell := range column.Cells {
			if cell == level {
				x[i] = 1
			}
		}
		e := Effect{Name: safeName(name), Column: column.Name, Meaning: fmt.Sprintf("%q minus %q in column %q", level, reference, column.Name)}
		if err := c.add(e, x); err != nil {
			return err
		}
	}
	return nil
}

func (c *Cohort) add(e Effect, x []float64) error {
	for _, other := range c.Effects {
		switch {
		case other.Meaning == e.Meaning:
			return fault.New("column %q is given twice", e.Column).Hint("give it once")
		case strings.EqualFold(other.Name, e.Name): // as many file systems compare them
			return fault.New("%s and %s would both be written as mean_%s", other.Meaning, e.Meaning, e.Name).Hint("rename the column")
		}
	}
	if len(c.Effects) > mostEffects {
		return fault.New("there are more than %d fixed effects", mostEffects).Hint("give a column of many categories with --random")
	}
	if e.Per != e.Column {
		c.Notes = append(c.Notes, fmt.Sprintf("mean_%s is %s", e.Name, e.Meaning))
	}
	c.Effects, c.Design.Fixed = append(c.Effects, e), append(c.Design.Fixed, x)
	return nil
}

// levelsOf sorts a column's different values. Two that differ only in case, or by a full stop or the like at the end, are a slip.
func levelsOf(column table.Column) ([]string, error) {
	spelled := map[string]string{}
	for i, cell := range column.Cells {
		key := strings.TrimRight(strings.ToLower(cell), " .,;:")
		if first, seen := spelled[key]; seen && first != cell {
			return nil, column.Fault(i, "%.40q is spelled %.40q above", cell, first).Hint("spell each category in one way")
		}
		spelled[key] = cell
	}
	return slices.Compact(slices.Sorted(slices.Values(column.Cells))), nil
}

// safeName keeps letters, digits, - and . and puts one _ for each run of anything else.
func safeName(name string) string {
	const longest = 50 // runes of up to four bytes, in a file name of 255
	words := strings.FieldsFunc(name, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-._", r)
	})
	if safe := []rune(strings.Join(words, "_")); len(safe) > 0 {
		return string(safe[:min(len(safe), longest)])
	}
	return "column"
}

// checkIndependent refuses an effect that those before it explain.
func (c *Cohort) checkIndependent() error {
	for j, left := range gp.Unexplained(c.Design.Fixed) {
		// What the rounding of a table's numbers leaves of a sum of other columns is smaller than this.
		if !(left > 1e-4) {
			return fault.New("--fixed: %s is a sum of multiples of the columns before it and the intercept, so their effects cannot be told apart", c.Effects[1+j].Meaning).
				Hint("leave one of them out")
		}
	}
	return nil
}
