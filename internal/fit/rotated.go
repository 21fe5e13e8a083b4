package fit

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/vb/prior"
)

// manyColumns is the number from which the rotation saves more than it costs.
const manyColumns = 8

// rotated is a linear model on the principal axes of its design, which all voxels share. There the
// default priors and the data are both independent from axis to axis, so the engine has no matrix to
// factorise. The posterior is the same. It is nil unless the model is wide, with the default priors and white noise.
func rotated(model *models.Model, options Options) *models.Model {
	noise, p := options.Noise, len(model.Columns)
	if p < manyColumns || len(model.Counted()) <= p+prior.FewSpare || options.Refine || options.Keep.Covariance ||
		noise.AR1 || noise.Groups != nil || noise.Variances != nil || noise.Covariance != nil {
		return nil
	}
	widths := defaultWidths(model)
	if widths == nil {
		return nil
	}
	design := mat.NewDense(len(model.Measurements), p, nil)
	design.Apply(func(t, j int, _ float64) float64 { return model.Columns[j][t] * widths[j] }, design)
	return rotate(model, design, widths, options.Keep)
}

// defaultWidths gives each prior's SD in units of the Scale, or nil if the user has changed some parameter.
func defaultWidths(model *models.Model) (widths []float64) {
	for _, param := range model.Params {
		width, known := param.Prior.SD.Diff(model.Scale).Constant()
		lower, upper := param.Bounds()
		if !known || param.Prior.SD != model.Scale.Times(width) || !param.Prior.Mean.Is(0) || !lower.Is(math.Inf(-1)) || !upper.Is(math.Inf(1)) ||
			param.Transform != models.Identity || param.Fixed.Exists() || param.ARD || param.Spatial || model.Starts != nil {
			return nil
		}
		widths = append(widths, width)
	}
	return widths
}

// The curves of the original model are extras of the rotated one.
const fitExtra, residualsExtra = "fit", "residuals"

// rotate makes the model whose unknowns lie along the axes. The original's parameters are derived from them.
func rotate(model *models.Model, design *mat.Dense, widths []float64, keep vb.Keep) *models.Model {
	m, p := models.New(len(model.Volumes)), len(widths)
	var terms [][]models.Term
	var rows []float64
	for t, measurement := range model.Measurements {
		if terms = append(terms, measurement.Terms); !measurement.Excluded {
			rows = append(rows, design.RawRowView(t)...)
		}
	}
	m.Measure(terms)
	original := m.Measurements
	for t := range original {
		original[t].Excluded = model.Measurements[t].Excluded
	}
	var svd mat.SVD
	var left, right mat.Dense
	if !svd.Factorize(mat.NewDense(len(rows)/p, p, rows), mat.SVDThin) {
		return nil
	}
	svd.UTo(&left)
	svd.VTo(&right)

	// What no axis explains is shared evenly among the other measurements, which keeps their count and their sum of squares.
	data := m.Counted()
	along := expr.NewKnown(left.T()).Times(data)
	explained := expr.NewKnown(&left).Times(along)
	rest := expr.Each(len(data), func(t int) expr.Value { return data[t].Sub(explained[t]) })
	m.Measurements = slices.Repeat([]models.Measurement{{
		Data: m.Dot(rest, rest).Times(1 / float64(len(data)-p)).Sqrt(), Signal: m.Const(0),
	}}, len(data))
	var axes []expr.Value
	for k, singular := range svd.Values(nil) {
		axes = append(axes, m.Add("", "", models.Param{Prior: models.Prior{Mean: m.Const(0), SD: m.Scale, Vague: true}}).Value)
		m.Measurements[k] = models.Measurement{Data: along[k], Signal: axes[k].Times(singular)}
	}
	weights := expr.NewKnown(&right).Times(axes)
	for j, param := range model.Params {
		m.Derived = append(m.Derived, models.Quantity{Name: param.Name, Unit: param.Unit, Value: weights[j].Times(widths[j])})
	}
	if !keep.Fit && !keep.Residuals {
		return m
	}
	fit := expr.NewKnown(design).Times(weights)
	if keep.Fit {
		m.Extras = append(m.Extras, models.Extra{Name: fitExtra, Volumes: fit})
	}
	if keep.Residuals {
		m.Extras = append(m.Extras, models.Extra{Name: residualsExtra, Volumes: expr.Each(len(fit), func(t int) expr.Value {
			original[t].Signal = fit[t]
			return original[t].Residual()
		})})
	}
	return m
}

// unrotate puts a result in the terms of the original model.
func unrotate(result *vb.Result) {
	result.Params, result.Derived = result.Derived, nil
	for _, extra := range result.Extras {
		if extra.Name == fitExtra {
			result.Fit = extra.Volumes
		} else {
			result.Residuals = extra.Volumes
		}
	}
	result.Extras = nil
}
