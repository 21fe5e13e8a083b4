package input

import (
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/option"
)

// Family is a value of --model: its options, and the way from them and a scan to a model.
type Family struct {
	Name, Summary string
	Maps          string   // the parameters and their units, one group to a line
	Extras        []string // the names of the models' Extras, which --save then takes
	Examples      []string // of options: the help shows the first, and tests check the model of each
	Declare       func(*option.Set) Builder
}

// Builder makes the model for a scan, once the options have been set.
type Builder func(*Scan) (*models.Model, error)
