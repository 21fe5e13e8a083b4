package dce

import (
	"math"
	"slices"
)

// Population is a plasma curve in mM, at minutes since the injection arrived.
type Population func(t float64) float64

// standardDose, in mmol/kg, is that of the published curves.
const standardDose = 0.1

func (p Population) times(scale float64) Population {
	return func(t float64) float64 { return scale * p(t) }
}

// Parker is that curve for a dose and a haematocrit.
func Parker(dose, hct float64) Population {
	return Population(parker).times(dose / standardDose / (1 - hct))
}

// Georgiou is that curve for a dose and a haematocrit.
func Georgiou(dose, hct float64) Population {
	return Population(georgiou).times(dose / standardDose / (1 - hct))
}

// Plasma is Orton's curve for a dose.
func (o Orton) Plasma(dose float64) Population { return Population(o.at).times(dose / standardDose) }

// parker is a blood curve (Parker et al., MRM 56:993, 2006).
func parker(t float64) float64 {
	if t < -SameTime {
		return 0
	}
	pass := func(area, centre, width float64) float64 {
		z := (t - centre) / width
		return area / (width * math.Sqrt(2*math.Pi)) * math.Exp(-z*z/2)
	}
	return pass(0.809, 0.17046, 0.0563) + pass(0.330, 0.365, 0.132) + 1.050*math.Exp(-0.1685*t)/(1+math.Exp(-38.078*(t-0.483)))
}

// georgiou is a blood curve: a decay times a train of gamma densities, one for each circulation
// (Georgiou et al., MRM 81:1955, 2019). The paper's constants have so few digits that they miss
// its curve by 3%; the further digits here are those that reproduce OSIPI's table of it.
func georgiou(t float64) float64 {
	const shape, scale, circulation = 6.2670, 0.032079, 0.128556
	const mixed = 10 // by then the passes have merged into one over their mean spacing
	passes := 0.0
	if t > mixed {
		passes = 1 / (circulation + shape*scale)
	}
	for n := 0.0; t <= mixed && n*circulation < t; n++ {
		x, k := (t-n*circulation)/scale, (n+1)*shape
		norm, _ := math.Lgamma(k)
		passes += math.Exp((k-1)*math.Log(x)-x-norm) / scale
	}
	if passes == 0 {
		return 0
	}
	return passes * (0.37430*math.Exp(-0.11269*t) + 0.33119*math.Exp(-1.1745*t) + 10.061*math.Exp(-16.020*t))
}

// Orton is a plasma curve: one period of a raised cosine, plus its convolution with the body's
// exponential response (Orton et al., Phys. Med. Biol. 53:1225, 2008, model 3).
type Orton struct{ AB, MuB, AG, MuG float64 }

func (o Orton) at(t float64) float64 {
	if t <= 0 {
		return 0
	}
	injected := min(t, 2*math.Pi/o.MuB)
	sin, cos := math.Sincos(o.MuB * injected)
	decay := math.Exp(-o.MuG * injected)
	body := (1-decay)/o.MuG - (o.MuG*(cos-decay)+o.MuB*sin)/(o.MuG*o.MuG+o.MuB*o.MuB)
	return o.AB * (1 - cos + o.AG*body*math.Exp(-o.MuG*(t-injected)))
}

// A population curve is sampled so finely that the straight lines between samples miss its peak by
// under 0.5%. After the first passes it is nearly straight already.
const (
	FineStep, CoarseStep = 0.5 / 60, 5.0 / 60
	firstPasses          = 1.25
)

// SampleFinely samples a curve by dividing the intervals between the frames, which are given in
// minutes since the injection. Even makes every part equally fine, as a moving delay prefers, and
// goes on beyond both ends.
func SampleFinely(f func(float64) float64, frames []float64, even bool) Curve {
	edges, lead := slices.Clone(frames), 0.0
	if even {
		lead = DelayBound
	}
	first, last := frames[1]-frames[0], frames[len(frames)-1]-frames[len(frames)-2]
	if edges[0] > 0 {
		step := max(first, edges[0]/MaxSamples)
		earlier := make([]float64, int(math.Ceil(edges[0]/step)))
		for i := range earlier {
			earlier[i] = edges[0] - step*float64(len(earlier)-i)
		}
		edges = slices.Concat(earlier, edges)
	}
	for edges[len(edges)-1] < frames[len(frames)-1]+lead {
		edges = append(edges, edges[len(edges)-1]+last)
	}
	times := []float64{edges[0]}
	for i, h := range steps(edges) {
		step := CoarseStep
		if even || edges[i+1] > 0 && edges[i] < firstPasses {
			step = FineStep
		}
		parts := math.Ceil(h/step - 1e-6)
		for k := 1.0; k <= parts; k++ {
			times = append(times, edges[i]+(edges[i+1]-edges[i])*k/parts)
		}
	}
	// Of the time before the injection only the last sample is needed.
	for len(times) > 2 && times[1] < -SameTime {
		times = times[1:]
	}
	return Sample(f, times)
}
