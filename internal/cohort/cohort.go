// Package cohort turns a table of subjects into the design of a group model: it chooses the rows,
// codes categories, names the effects, and refuses what cannot be estimated.
package cohort

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/stat/gp"
	"github.com/vbimage/vbimage/internal/table"
)

// Terms names the columns of a model. Any may be empty.
type Terms struct {
	Family                 gp.Family
	Fixed                  []string
	Smooth, Random, Images string
	Slope, VarianceBy      string
	Variances              string // a column of images or of numbers
	References             []Reference
	DropIncomplete         bool
	Related                bool // a covariance says which rows belong together
}

// Reference is the level of a fixed column against which its others are measured.
type Reference struct {
	Column string `json:"column"`
	Level  string `json:"level"`
}

// Cohort is the subjects that are fitted.
type Cohort struct {
	Design    gp.Design
	Effects   []Effect // the intercept, and one for each of the design's fixed columns
	Rows      []int    // of the table, from 0
	Images    []string // one for each of Rows, if the table names them
	Variances Variances
	Classes   []Class  // of noise
	SlopePer  string   // the Per of the column with random slopes
	Notes     []string // how columns were coded and named
	Doubts    []string // what in the table looks like a slip, each with its remedy

	terms     Terms
	all, kept *table.Frame
}

// curvePoints is the number of places at which the smooth curve is given.
const curvePoints = 50

// New reads the terms from a table.
func New(frame *table.Frame, terms Terms) (*Cohort, error) {
	c := &Cohort{terms: terms, all: frame, Effects: []Effect{{Name: "intercept", Meaning: "the intercept"}}}
	if err := c.chooseRows(); err != nil {
		return nil, err
	}
	c.kept, c.Design = frame.Pick(c.Rows), gp.Design{Family: terms.Family, Rows: len(c.Rows)}
	if err := c.addFixed(); err != nil {
		return nil, err
	}
	for _, term := range []struct {
		column string
		add    func(table.Column) error
	}{
		{terms.Smooth, c.addSmooth}, {terms.Random, c.addRandom}, {terms.Slope, c.addRandomSlope},
		{terms.VarianceBy, c.addClasses}, {terms.Images, c.findImages}, {terms.Variances, c.findVariances},
	} {
		if term.column == "" {
			continue
		}
		if err := term.add(c.column(term.column)); err != nil {
			return nil, err
		}
	}
	c.checkSubjects()
	c.checkStrays()
	return c, nil
}

// fewestRows leaves two beyond the intercept.
const fewestRows = 3

func (c *Cohort) chooseRows() error {
	t, incomplete := c.terms, make([]bool, c.all.Rows())
	var first *fault.Error
	for _, name := range append(slices.Clone(t.Fixed), t.Smooth, t.Random, t.Slope, t.VarianceBy, t.Images, t.Variances) {
		if name == "" {
			continue
		}
		column, err := c.all.Find(name)
		if err != nil {
			return err
		}
		for i := range incomplete {
			if column.Missing(i) {
				incomplete[i] = true
				if first == nil {
					first = column.Fault(i, "the value is missing")
				}
			}
		}
	}
	for i, lacks := range incomplete {
		if !lacks {
			c.Rows = append(c.Rows, i)
		}
	}
	if first != nil && !t.DropIncomplete {
		return first.Hint("fill it in, or add --drop-incomplete to leave out the subjects that lack a value (%d of %d)", c.Dropped(), len(incomplete))
	}
	if len(c.Rows) < fewestRows {
		return fault.New("%s has %d complete rows, which are too few for a model", c.all.Path, len(c.Rows)).
			Hint("give a row for each subject")
	}
	return nil
}

// column gives one of the terms in the rows that are fitted. chooseRows has found them all.
func (c *Cohort) column(name string) table.Column {
	column, _ := c.kept.Find(name)
	return column
}

// Dropped is the number of the table's rows that are left out.
func (c *Cohort) Dropped() int { return c.all.Rows() - len(c.Rows) }

func (c *Cohort) addSmooth(column table.Column) error {
	x, err := column.Numbers()
	if err == nil {
		err = checkSize(column, x)
	}
	if err != nil {
		return fmt.Errorf("--smooth: %w", err)
	}
	if n := len(slices.Compact(slices.Sorted(slices.Values(x)))); n < 3 {
		return fault.New("--smooth: column %q has %d different values, which make no curve", column.Name, n).Hint("give it with --fixed")
	}
	// Continuous values can show finer detail than binary ones, and cost less for each length scale.
	lo, hi := floats.Min(x), floats.Max(x)
	lengths := gp.Geometric(0.1*(hi-lo), 0.8*(hi-lo), 4)
	if c.Design.Family == gp.Gaussian {
		lengths = gp.Geometric(0.05*(hi-lo), 0.8*(hi-lo), 9)
	}
	// With so few length scales the shortest often leads by chance, so only a clear lead is flagged.
	c.Design.Smooth = &gp.Smooth{
		X: x, At: floats.Span(make([]float64, curvePoints), lo, hi), Lengths: lengths, Stretch: true, MostAtShortest: 0.99,
	}
	return nil
}

// checkSize refuses a column whose effect or its variance would not fit in float32.
func checkSize(column table.Column, x []float64) error {
	if span := floats.Max(x) - floats.Min(x); span != 0 && !(math.Abs(math.Log10(span)) < 15) {
		return fault.New("the values of column %q span %g, which is too much or too little", column.Name, span).
			Hint("give them in another unit")
	}
	return nil
}
