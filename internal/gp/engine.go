package gp

import (
	"math"

	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/vb"
)

// EnginePriors gives the intercept and the noise the priors that package vb gives a baseline and the
// noise. Those are vague, and cost a model some 20 nats. A curve that did not pay the same would
// beat a kinetic model that is right.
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

// noiseBound is scaleBound for the noise of n values, whose prior may be a Gamma distribution.
func (w *Worker) noiseBound(precision, n float64) float64 {
	if w.model.design.Engine == nil {
		return scaleBound(precision, n)
	}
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
	if w.model.design.Engine == nil {
		return scaleStep(precision, free, squares)
	}
	return math.Log((max(free, 0) + 2*w.noiseShape) / (precision * (max(squares, 0) + 2*w.noiseRate)))
}
