package models

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/fault"
)

// Validate finds what would make the fit fail in every voxel, whatever the data.
func (m *Model) Validate() error {
	if len(m.Counted()) == 0 {
		return fault.New("there is no measurement to fit").Hint("leave out fewer volumes")
	}
	var names, lackPriors []string
	for _, q := range m.Quantities() {
		if slices.Contains(names, q.Name) {
			return fmt.Errorf("the model has two quantities called %q", q.Name)
		}
		names = append(names, q.Name)
	}
	for _, p := range m.Params {
		if p.Fixed.Exists() {
			continue
		}
		if !p.Prior.SD.Exists() || !p.Prior.Mean.Exists() {
			lackPriors = append(lackPriors, p.Name)
		} else if flaw := p.flaw(); flaw != "" {
			return fmt.Errorf("the model's parameter %s %s", p.Name, flaw)
		}
	}
	if lackPriors != nil {
		return fault.New("no prior for %s", strings.Join(lackPriors, ", ")).Hint("add --prior %s=MEAN:SD for each, or --fix it", lackPriors[0])
	}
	return nil
}

// flaw judges those of an unknown's numbers that are the same in all voxels.
func (p *Param) flaw() string {
	outside := func(v expr.Value, lo, hi float64) bool {
		x, known := v.Constant()
		return known && !(lo < x && x < hi)
	}
	lo, hi := p.Transform.Range()
	lower, upper := p.Bounds()
	least, hasLeast := lower.Constant()
	most, hasMost := upper.Constant()
	switch {
	case outside(p.Prior.SD, 0, math.Inf(1)):
		return "has a prior SD that is not a positive number"
	case outside(p.Prior.Mean, lo, hi):
		return fmt.Sprintf("has a prior mean that is not between %g and %g", lo, hi)
	case hasLeast && hasMost && !(least <= most):
		return "has a lower bound above its upper one"
	case p.Start.Over == OverBounds && (outside(lower, lo, hi) || outside(upper, lo, hi)):
		return fmt.Sprintf("starts anywhere between its bounds, so it needs a Lower and an Upper strictly between %g and %g", lo, hi)
	case p.ARD && p.Transform != Identity:
		return "has an ARD prior, but cannot shrink to 0 on its scale"
	}
	return ""
}
