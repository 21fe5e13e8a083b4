package vbimage

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/option"
)

// Model is a forward model, and the acquisition that it describes. A Model may be used for many fits.
type Model struct {
	// Name is a value of the command's --model, such as "asl", "dce" or "vfa".
	Name string
	// Options are those that "vbimage --model NAME --help" lists for the model.
	Options []Option
}

// Formula returns the model whose signal is a formula of t, such as "a*exp(-t/T)", with t at the given
// times. Every other name in it is a parameter, and needs an entry in [Settings.Priors].
func Formula(formula string, times []float64) Model {
	return Model{Name: "formula", Options: []Option{{Name: "formula", Value: formula}, {Name: "times", Numbers: times}}}
}

// Option is a flag of the command. A switch, such as "arterial", needs only its Name.
//
// Numbers and Columns take the place of a file too. A map, such as "mask" or "m0", then has a value for
// each curve. To give a parameter such a map, put its name in Value, as in
//
//	Option{Name: "fix", Value: "vp=", Numbers: vp}
type Option struct {
	// Name is the flag without its dashes.
	Name string
	// Value is as it would be typed, such as "5ms", "tofts" or the path of a file.
	Value string
	// Numbers is a number, a list, or the one column of a file. It follows any Value.
	Numbers []float64
	// Columns is the columns of a file: a design matrix, or times in seconds and an input function.
	Columns [][]float64
}

// set gives the option to a command. Numbers that stand for a file go among the arrays, under a name of their own.
func (o Option) set(options *option.Set, arrays map[string]dataset.Array) error {
	declared := options.Find(o.Name)
	if declared == nil {
		return fault.New("this model has no option %q", o.Name).Hint("give the name without dashes; vbimage --model NAME --help lists them")
	}
	form, text, columns := declared.Describe().Placeholder, o.Value, o.Columns
	takesFile := strings.Contains(form, option.File.Placeholder) || form == option.Table.Placeholder
	takesNumber := !takesFile || strings.Contains(form, "|")
	switch {
	case columns != nil && (o.Numbers != nil || !takesFile):
		return fault.New("--%s cannot take these Columns", o.Name).Hint("give Columns alone, and only in place of a file")
	case o.Numbers != nil && (!takesNumber || takesFile && len(o.Numbers) != 1):
		columns = [][]float64{o.Numbers}
	case o.Numbers != nil:
		words := make([]string, len(o.Numbers))
		for i, x := range o.Numbers {
			words[i] = strconv.FormatFloat(x, 'g', -1, 64)
		}
		text += strings.Join(words, ",")
	case form == "" && text == "":
		text = "true"
	}
	if columns != nil {
		name := fmt.Sprintf("<array %d>", len(arrays)+1)
		text, arrays[name] = text+name, columns
	}
	return declared.Set(text)
}
