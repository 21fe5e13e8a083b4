// Package vb is what the parts of the engine share: a voxel's log joint density as formulas, the noise
// models, the batches of voxels on which formulas run, and the result. Each of its subpackages is one
// algorithm, and package fit puts them together. None knows a file or a particular model.
//
// The updates are formulas of package expr, compiled together with the model's signal, so that they all
// run on the vector kernels. docs/method.md gives the equations.
package vb

import (
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
)

// Problem is the log joint density of a voxel, as formulas.
type Problem struct {
	*models.Model
	Unknowns []Unknown
	Noise    NoiseModel

	kernels         lanes.Set
	buffers         []*Buffer
	hyperparameters []*Hyperparameter
}

// NewProblem adds to the model's graph, so a model serves one problem.
func NewProblem(model *models.Model, noise Noise, kernels lanes.Set) *Problem {
	model.Close()
	p := &Problem{Model: model, Noise: newNoiseModel(model, noise), kernels: kernels}
	for _, param := range model.Params {
		if !param.Fixed.Exists() {
			p.Unknowns = append(p.Unknowns, newUnknown(param, model.Starts.First(models.Given)[param]))
		}
	}
	p.findAmplitudes()
	return p
}

// Spare is the number of measurements beyond the unknowns.
func (p *Problem) Spare() int { return len(p.Counted()) - len(p.Unknowns) }

// findAmplitudes marks the unknowns whose derivatives depend on none of them.
func (p *Problem) findAmplitudes() {
	var slopes, amplitudes []expr.Value
	for i, u := range p.Unknowns {
		if u.Transform != models.Identity || u.Start.Over == models.OverBounds {
			continue
		}
		all := slices.Clone(slopes)
		nonlinear := func(x expr.Value) bool { return expr.DependsOn(x, all...) }
		// Most unknowns show in one row that they are no amplitude, which saves the rest. An early row
		// is a short formula, but it must come after any baseline, in which nothing happens.
		signals := p.Signals()
		pastBaseline := min(len(signals)-1, len(signals)/4+2)
		if expr.DependsOn(u.Value, signals[pastBaseline].Diff(u.Value)) {
			continue
		}
		for _, signal := range signals {
			if slope := signal.Diff(u.Value); !slope.Invariant() {
				all = append(all, slope)
			}
		}
		if !nonlinear(u.Value) && !slices.ContainsFunc(amplitudes, nonlinear) {
			p.Unknowns[i].Amplitude, slopes, amplitudes = true, all, append(amplitudes, u.Value)
		}
	}
}

// ToPhysical gives the model's parameters the values of a point on the fitted scale.
func (p *Problem) ToPhysical(point []expr.Value) expr.Stage {
	var stage expr.Stage
	for i, u := range p.Unknowns {
		stage.Set(u.Value, u.Transform.ToPhysical(point[i]))
	}
	for _, param := range p.Params {
		if param.Fixed.Exists() {
			stage.Set(param.Value, param.Fixed)
		}
	}
	return stage
}

// Distance is the squared distance of a point from the prior mean, in prior SDs.
func (p *Problem) Distance(unknowns []Unknown, point []expr.Value) expr.Value {
	return p.Sum(expr.Each(len(unknowns), func(i int) expr.Value {
		shift := point[i].Sub(unknowns[i].Mean)
		return unknowns[i].Precision.Mul(shift).Mul(shift)
	}))
}

// LogPosterior is the log density of a point with the noise integrated out, up to the prior's
// normalising constant.
func (p *Problem) LogPosterior(point, misfits []expr.Value) expr.Value {
	return p.Noise.LogEvidence(misfits).Sub(p.Distance(p.Unknowns, point).Times(0.5))
}

// Covary is the covariance of two functions of the parameters, by the delta method.
func (p *Problem) Covary(covariance expr.Symmetric, x, y expr.Value) expr.Value {
	return p.Dot(p.Gradient(x), covariance.Apply(p.Gradient(y)))
}

// Gradient is that of a function of the parameters, on the fitted scale.
func (p *Problem) Gradient(x expr.Value) []expr.Value {
	return expr.Each(len(p.Unknowns), func(i int) expr.Value {
		u := p.Unknowns[i]
		return x.Diff(u.Value).Mul(u.Transform.Slope(u.Value))
	})
}
