package family

import (
	"fmt"
	"math"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/table"
)

// TakeColumns sets the options that a table of curves gives in its columns.
func (f Family) TakeColumns(set *option.Set, in *Acquisition) error {
	for _, column := range in.Settings {
		name := column.Stem()
		if column.IsTime {
			name = f.Time
		}
		var err error
		switch delt, _ := set.Find(deltFlag).(*option.Option[float64]); {
		case name == "" && f.Columns != nil:
			err = fault.New("--model %s cannot tell what these times are", f.Name).Hint("head the column with the option that it gives: %s", strings.Join(f.Columns, ", "))
		case name == "" && evenlySpaced(column.Values, column.Values[0], (column.Values[in.Volumes-1]-column.Values[0])/float64(in.Volumes-1)):
			in.Note("--model %s goes by the order of the rows, and does not use the column %s", f.Name, column.Name)
		case name == "":
			in.Warn("the times in %s are uneven, but --model %s goes by the order of the rows and does not use them; --model formula fits a function of time", in.Path, f.Name)
		case column.IsTime && delt != nil && delt.Given():
			if !evenlySpaced(column.Values, 0, 60*delt.Value/column.Unit.Seconds()) {
				err = fault.New("these are not the times of --delt %s, counted from 0", delt.Typed[0]).Hint("leave out the flag or the column")
			}
		default:
			o := set.Find(name)
			err = o.Supply(spell(column, o.Describe()), option.Source(fmt.Sprintf("column %s of the data", column.Name)))
		}
		if err != nil {
			return fmt.Errorf("%s: column %q: %w", in.Path, column.Name, err)
		}
	}
	return nil
}

// spell gives a column as a list, or by its name to an option that takes a file.
func spell(column table.Series, o *option.Info) string {
	if o.Placeholder == option.Table.Placeholder {
		return column.Name
	}
	items := make([]string, len(column.Values))
	for i, x := range column.Values {
		if items[i] = fmt.Sprint(x); column.Unit != table.UnknownUnit {
			items[i] += column.Unit.String()
		}
	}
	return strings.Join(items, ", ")
}

func evenlySpaced(times []float64, first, step float64) bool {
	const rounded = 0.02 // of a step
	for i, t := range times {
		if math.Abs(t-first-float64(i)*step) > rounded*step {
			return false
		}
	}
	return true
}
