package gp

import (
	"math"

	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/vb"
)

// EnginePriors gives the intercept and the noise the priors that package vb gives a baseline and the
// noise. Those are vague, and cost a model some 20 nats. A curve that did not pay the same would
// beat a kinetic model that is right.
//
// The vague prior of the noise is flat in its logarithm, so under it a curve would often pass through
// every point of a short series, and leave no noise. The fit therefore keeps the half-Cauchy prior,
// and only its bound is restated for the vague one. A bound holds for any posterior.
type EnginePriors struct {
	Noise *vb.Gamma // of the precision; nil for the engine's default
}

// useEnginePriors scales the priors to the standardised series. The intercept's stays centred on
// the series' mean and not on 0, which changes its density by under a millionth.
func (w *Worker) useEnginePriors(p *EnginePriors) {
	meanSquare := 1 + square(w.centre/w.sd)
	w.prior[interceptPart] = 1 / (square(models.Vagueness) * meanSquare)
	w.noiseShape, w.noiseRate = vb.VagueShape, vb.VagueRate*meanSquare
	if p.Noise != nil {
		w.noiseShape, w.noiseRate = p.Noise.Shape, 1/(p.Noise.Scale*square(w.sd))
	}
}

// hasGammaNoise reports whether the fit itself is under a Gamma prior of the noise.
func (w *Worker) hasGammaNoise() bool {
	engine := w.model.design.Engine
	return engine != nil && engine.Noise != nil
}

// noiseBound is scaleBound for the noise of n values.
func (w *Worker) noiseBound(precision, n float64) float64 {
	if w.hasGammaNoise() {
		return w.gammaBound(precision, n)
	}
	return scaleBound(precision, n)
}

// restatement is what a fit's bound gains if the noise has the engine's prior.
func (w *Worker) restatement(fit *scaleFit) float64 {
	if w.model.design.Engine == nil {
		return 0
	}
	precision, n := fit.prior[noisePart], float64(w.present)
	return w.gammaBound(precision, n) - w.noiseBound(precision, n)
}

// gammaBound is scaleBound under the engine's prior of the noise.
func (w *Worker) gammaBound(precision, n float64) float64 {
	// In this form the large terms of a sharp prior cancel before they are rounded.
	stirling := func(shape float64) float64 {
		if shape > 1e5 {
			return math.Log(2*math.Pi/shape)/2 + 1/(12*shape)
		}
		logGamma, _ := math.Lgamma(shape)
		return shape*(1-math.Log(shape)) + logGamma
	}
	ratio := precision * w.noiseRate / w.noiseShape
	return w.noiseShape*(math.Log(ratio)+(1-ratio)) + stirling(w.noiseShape+n/2) - stirling(w.noiseShape)
}

// noiseStep is scaleStep for the noise.
func (w *Worker) noiseStep(precision, free, squares float64) float64 {
	if !w.hasGammaNoise() {
		return scaleStep(precision, free, squares)
	}
	return math.Log((max(free, 0) + 2*w.noiseShape) / (precision * (max(squares, 0) + 2*w.noiseRate)))
}
