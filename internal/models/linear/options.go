package linear

import (
	"fmt"
	"math"

	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/report/prose"
)

// MaxColumns limits a basis: the code of a fit grows with the cube of its parameters.
const MaxColumns = 64

// maxWork limits rows × columns², to which the time of compiling is proportional.
const maxWork = 10_000_000

// MaxDegree is the highest degree whose powers are still independent in float64.
const MaxDegree = 8

// Basis is the family of --model linear.
var Basis = family.Family{
	Name:     "linear",
	Summary:  "a weighted sum of the columns of a design matrix",
	Maps:     "Parameter_1, Parameter_2, ...: the weight of each column",
	Examples: []string{"--basis design.txt"},
	Report: prose.Account{
		Title: "Linear model",
		Methods: func(m *prose.Methods) {
			m.Say("Each voxel's series was modelled as a weighted sum of the columns of a design matrix.")
		},
	},
	Declare: func(set *option.Set) family.Steps {
		basis := option.Add(set, "basis", option.Table, "design matrix, with a row for each volume and a column for each regressor")
		return family.FromAcquisition(func(in *family.Acquisition) (*models.Model, error) {
			if err := option.Require(basis); err != nil {
				return nil, err
			}
			return fromBasis(in, basis.Value)
		})
	},
}

func fromBasis(in *family.Acquisition, path string) (*models.Model, error) {
	design, err := in.Matrix("basis", path)
	if err != nil {
		return nil, err
	}
	if design.Rows == 1 && design.Cols == in.Volumes {
		design.Rows, design.Cols = design.Cols, 1
	}
	if in.Volumes != 0 && design.Rows != in.Volumes {
		return nil, fault.New("--basis: %s has %d rows of %d columns, but %s has %d volumes", path, design.Rows, design.Cols, in.Path, in.Volumes).
			Hint("give one row for each volume")
	}
	if err := dataset.CheckLength("--basis", design.Rows); err != nil {
		return nil, err
	}
	if design.Cols > MaxColumns {
		return nil, fault.New("--basis: %s has %d columns, and the limit is %d", path, design.Cols, MaxColumns).
			Hint("regress the nuisance columns out first")
	}
	if design.Rows*design.Cols*design.Cols > maxWork {
		return nil, fault.New("--basis: %s has %d rows and %d columns, and rows × columns² is limited to %d", path, design.Rows, design.Cols, maxWork).
			Hint("regress the nuisance columns out first")
	}
	columns := make([]Column, design.Cols)
	for j := range columns {
		columns[j] = Column{Name: fmt.Sprintf("Parameter_%d", j+1), Unit: models.SignalUnit + "/column", Values: design.Column(j)}
	}
	model, independent := New(columns)
	if !independent {
		in.Warn("the columns of %s are not independent, so only the priors decide between some weights; "+
			"drop a column, or give --prior", path)
	}
	return model, nil
}

// Polynomial is the family of --model poly.
var Polynomial = family.Family{
	Name:     "poly",
	Summary:  "a polynomial in the volume number, counted from 1",
	Maps:     "c0, c1, ...: the coefficient of each power",
	Examples: []string{"--degree 2"},
	Report: prose.Account{
		Title: "Polynomial fit",
		Methods: func(m *prose.Methods) {
			m.Say("Each voxel's series was modelled as a polynomial of degree %s in the volume number.", m.Text("degree"))
		},
	},
	Declare: func(set *option.Set) family.Steps {
		degree := option.Add(set, "degree", option.Integer(0, MaxDegree), "the highest power")
		return family.FromAcquisition(func(in *family.Acquisition) (*models.Model, error) {
			if err := option.Require(degree); err != nil {
				return nil, err
			}
			return polynomial(in, degree.Value)
		})
	},
}

func polynomial(in *family.Acquisition, degree int) (*models.Model, error) {
	if in.Volumes == 0 {
		return nil, fault.New("a polynomial has no length of its own").Hint("give --volumes")
	}
	if in.Volumes <= degree {
		return nil, fault.New("--degree %d needs more than %d volumes, but %s has %d", degree, degree, in.Path, in.Volumes).
			Hint("lower the degree")
	}
	columns := make([]Column, degree+1)
	for power := range columns {
		c := Column{Name: fmt.Sprintf("c%d", power), Unit: models.SignalUnit}
		if power > 0 {
			c.Unit += fmt.Sprintf("/volume^%d", power)
		}
		for t := range in.Volumes {
			c.Values = append(c.Values, math.Pow(float64(t+1), float64(power)))
		}
		columns[power] = c
	}
	model, independent := New(columns)
	if !independent {
		return nil, fault.New("%d volumes cannot separate the powers up to --degree %d", in.Volumes, degree).Hint("lower the degree")
	}
	return model, nil
}
