package cohort

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/table"
)

func (c *Cohort) addRandom(column table.Column) error {
	levels, err := levelsOf(column)
	switch {
	case err != nil:
		return err
	case slices.ContainsFunc(c.Effects, func(e Effect) bool { return e.Column == column.Name }):
		return fault.New("column %q is both fixed and random", column.Name).Hint("give it once")
	case len(levels) == 1:
		return fault.New("--random: column %q is the same for every subject", column.Name).Hint("leave it out")
	case len(levels) == len(c.Rows):
		return fault.New("--random: column %q differs for every subject, so it cannot be told from noise", column.Name).
			Hint("give a column that subjects share, such as the site")
	}
	c.Design.Groups = placesOf(column, levels)
	return nil
}

func placesOf(column table.Column, levels []string) (places []int) {
	for _, cell := range column.Cells {
		level, _ := slices.BinarySearch(levels, cell)
		places = append(places, level)
	}
	return places
}

func (c *Cohort) addRandomSlope(column table.Column) error {
	var x []float64
	for j, e := range c.Effects[1:] {
		if e.Column == column.Name && x != nil {
			return fault.New("--random-slope: column %q has more than two categories", column.Name).Hint("give a column of numbers, or of two categories")
		} else if e.Column == column.Name {
			x, c.SlopePer = c.Design.Fixed[j], e.Per
		}
	}
	if x == nil && c.Design.Smooth != nil && c.column(c.terms.Smooth).Name == column.Name {
		x, c.SlopePer = c.Design.Smooth.X, safeName(column.Name)
	}
	if x == nil {
		return fault.New("--random-slope: column %q has no mean slope for the others to differ from", column.Name).Hint("add it to --fixed")
	}
	switch levels, spare := c.slopes(x); {
	case levels < 2:
		return fault.New("--random-slope: column %q varies within %d of the categories of %q, so their slopes cannot be compared", column.Name, levels, c.terms.Random).
			Hint("give a column that changes from one scan of a subject to the next, such as the time")
	case spare == 0:
		return fault.New("--random-slope: each category of %q has only as many rows as its own line in %q needs, so slopes cannot be told from noise", c.terms.Random, column.Name).
			Hint("leave it out: with two scans of each subject, --random alone gives the paired test")
	}
	c.Design.Slope = x
	return nil
}

// slopes counts the levels within which a column varies, and the rows that their own lines leave over.
func (c *Cohort) slopes(x []float64) (levels, spare int) {
	groups := c.Design.Groups
	first, varies := map[int]float64{}, map[int]bool{}
	for i, level := range groups {
		if seen, ok := first[level]; !ok {
			first[level] = x[i]
		} else if seen != x[i] {
			varies[level] = true
		}
	}
	return len(varies), len(groups) - len(first) - len(varies)
}

// Class is a category with a noise variance of its own.
type Class struct {
	Name  string // safe in a file name
	Level string
}

const (
	// fewestInClass leaves a variance two degrees of freedom.
	fewestInClass = 3
	mostClasses   = 100
)

func (c *Cohort) addClasses(column table.Column) (err error) {
	if c.Classes, c.Design.Classes, err = classesOf(column); err != nil {
		return fmt.Errorf("--variance-by: %w", err)
	}
	return nil
}

func classesOf(column table.Column) (classes []Class, places []int, err error) {
	levels, err := levelsOf(column)
	switch {
	case err != nil:
		return nil, nil, err
	case len(levels) == 1:
		return nil, nil, fault.New("column %q is the same for every subject", column.Name).Hint("leave it out")
	case len(levels) > mostClasses:
		return nil, nil, fault.New("column %q has %d different values, and the limit is %d", column.Name, len(levels), mostClasses).
			Hint("give a column of categories, such as the diagnosis")
	}
	places = placesOf(column, levels)
	sizes := make([]int, len(levels))
	for _, place := range places {
		sizes[place]++
	}
	for i, level := range levels {
		class := Class{Name: safeName(level), Level: level}
		if sizes[i] < fewestInClass {
			return nil, nil, fault.New("%.40q is in %d of the rows of column %q, and a variance needs %d", level, sizes[i], column.Name, fewestInClass).
				Hint("give a column of categories, and join the small ones")
		}
		for slices.ContainsFunc(classes, func(other Class) bool { return strings.EqualFold(other.Name, class.Name) }) {
			class.Name += "_"
		}
		classes = append(classes, class)
	}
	return classes, places, nil
}

// Categories is a column that --variance-by could take.
type Categories struct {
	Column  string
	Classes []Class
	Of      []int // each row's class
}

// Categorical lists those among the fixed columns and the random one.
func (c *Cohort) Categorical() (all []Categories) {
	const mostNumbers = 6 // a column of more numbers is a measurement, and not a code
	for _, name := range append(slices.Clone(c.terms.Fixed), c.terms.Random) {
		if name == "" {
			continue
		}
		column := c.column(name)
		if classes, of, err := classesOf(column); err == nil && (name == c.terms.Random || !column.Numeric() || len(classes) <= mostNumbers) {
			all = append(all, Categories{column.Name, classes, of})
		}
	}
	return all
}
