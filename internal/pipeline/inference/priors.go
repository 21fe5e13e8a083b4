package inference

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
)

type normal struct {
	Mean option.Amount `json:"mean"`
	SD   option.Amount `json:"sd"`
}

// scaleNames are in the order of models.Transform.
var scaleNames = []string{"linear", "log", "logit"}

func (o Options) setScales(_ *family.Acquisition, candidates []*models.Model) error {
	return eachNamed(candidates, o.scales.Name, o.scales.Value, func(m *models.Model, p *models.Param, name string) error {
		scale := models.Transform(slices.Index(scaleNames, name))
		switch {
		case !named(o.priors, p.Name):
			return fault.New("--scale: the model's prior of %s is meant for its own scale", p.Name).Hint("add --prior %s=MEAN:SD", p.Name)
		case scale != p.Transform && p.Start.Over == models.OverBounds && !holdsBounds(scale, p):
			return fault.New("--scale: the start of %s is searched on its own scale, which cannot change", p.Name).Hint("leave it out")
		}
		lo, hi := scale.Range()
		lower, upper := p.Bounds()
		if guess := m.Starts.First(models.FromData)[p]; guess.Exists() && scale != models.Identity {
			const small = 1e-4 // a guess of 0 has no logarithm, and the prior mean would be a far worse start
			m.Starts.Set(models.FromData, p, guess.AtLeast(small))
		}
		p.Transform, p.Lower, p.Upper = scale, lower.AtLeast(lo), upper.AtMost(hi)
		return nil
	})
}

// holdsBounds reports whether a parameter's bounds are finite on a scale, so that a grid can span them.
func holdsBounds(scale models.Transform, p *models.Param) bool {
	lower, upper := p.Bounds()
	return scale.ToFitted(lower).Add(scale.ToFitted(upper)).Finite().Is(1)
}

func (o Options) setPriors(in *family.Acquisition, candidates []*models.Model) error {
	return eachNamed(candidates, o.priors.Name, o.priors.Value, func(m *models.Model, p *models.Param, prior normal) error {
		mean, err := inUnit(o.priors.Name, p, prior.Mean)
		if err != nil {
			return err
		}
		sd, err := prior.SD.In(p.Unit)
		if err != nil {
			return fmt.Errorf("--prior %s: %w", p.Name, err)
		}
		if lo, hi := p.Transform.Range(); mean <= lo || mean >= hi {
			return fault.New("--prior: %s lies strictly between %g and %g, so its mean cannot be %g", p.Name, lo, hi, mean).
				Hint("give the prior in the parameter's own unit, not on a log scale")
		}
		p.Prior = m.Normal(mean, sd)
		warnOutside(in.Journal, o.priors.Name, p, mean)
		return nil
	})
}

// warnOutside catches a value in the wrong unit, such as a delay of 30 that is meant as seconds.
func warnOutside(log *journal.Journal, flag string, p *models.Param, x float64) {
	for i, bound := range []expr.Value{p.Lower, p.Upper} {
		if !bound.Exists() {
			continue
		}
		if limit, known := bound.Constant(); known && (i == 0 && x < limit || i == 1 && x > limit) {
			log.Warn("--%s: %s = %s lies beyond the model's bound of %.6g; check its unit", flag, p.Name, strings.TrimSpace(fmt.Sprint(x, " ", p.Unit)), limit)
		}
	}
}

func named[T any](o *option.Option[[]option.Named[T]], name string) bool {
	return slices.ContainsFunc(o.Value, func(n option.Named[T]) bool { return n.Name == name })
}

// valid makes the voxels unusable where a value lies outside a transform's range.
func valid(m *models.Model, p *models.Param, value expr.Value) expr.Value {
	m.Require(p.Transform.ToFitted(value).Finite())
	return value
}

func (o Options) setImages(in *family.Acquisition, candidates []*models.Model) error {
	return eachNamed(candidates, o.images.Name, o.images.Value, func(m *models.Model, p *models.Param, path string) error {
		field, err := readField(in, o.images.Name, p, option.Field{File: path})
		if err != nil {
			return err
		}
		mean := valid(m, p, m.Known(field))
		if !named(o.priors, p.Name) {
			if !p.Prior.SD.Exists() {
				return nil // check names it
			}
			in.Warn("--prior-image %s keeps the model's wide prior SD, so it has little effect; --prior %[1]s=1:SD sets the SD", p.Name)
			p.Prior.SD = p.Prior.SD.Mul(p.Transform.Slope(mean).Div(p.Transform.Slope(p.Prior.Mean)))
		}
		p.Prior.Mean = mean
		return nil
	})
}

func (o Options) setFixed(in *family.Acquisition, candidates []*models.Model) error {
	return eachNamed(candidates, o.fixed.Name, o.fixed.Value, func(m *models.Model, p *models.Param, value option.Field) error {
		field, err := readField(in, o.fixed.Name, p, value)
		if err != nil {
			return err
		}
		if named(o.priors, p.Name) || named(o.images, p.Name) {
			return fault.New("%s is fixed, so it cannot have a prior", p.Name).Hint("give one or the other")
		}
		p.Fixed = valid(m, p, m.Known(field))
		if m.Usable.Is(0) {
			lo, hi := p.Transform.Range()
			return fault.New("--fix: %s lies strictly between %g and %g", p.Name, lo, hi).Hint("give a value in that range")
		}
		if field.Map == nil {
			warnOutside(in.Journal, o.fixed.Name, p, field.Number)
		}
		return nil
	})
}

// setLearned sets ARD and spatial priors. A user's prior replaces one that the model would learn.
func (o Options) setLearned(_ *family.Acquisition, candidates []*models.Model) error {
	given := func(p *models.Param) bool {
		return p.Fixed.Exists() || named(o.priors, p.Name) || named(o.images, p.Name)
	}
	for _, m := range candidates {
		for _, p := range m.Params {
			p.ARD, p.Spatial = p.ARD && !given(p), p.Spatial && !given(p)
		}
	}
	for _, list := range []*option.Option[[]string]{o.ard, o.spatial} {
		names := make([]option.Named[bool], len(list.Value))
		for i, name := range list.Value {
			names[i] = option.Named[bool]{Name: name, Value: list == o.ard}
		}
		err := eachNamed(candidates, list.Name, names, func(_ *models.Model, p *models.Param, ard bool) error {
			switch {
			case p.Fixed.Exists() || named(o.images, p.Name) || !ard && slices.Contains(o.ard.Value, p.Name):
				return fault.New("--%s: %s is fixed, or has an image or ARD prior already", list.Name, p.Name).
					Hint("give it one kind of prior")
			case ard && p.Transform != models.Identity:
				return fault.New("--ard: %s is fitted as a logarithm, and cannot shrink to 0", p.Name).
					Hint("use compare with a model that lacks it")
			}
			p.ARD, p.Spatial = ard, !ard
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
