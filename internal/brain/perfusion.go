package brain

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/image"
)

// Pure is the fraction above which a voxel counts as one tissue.
const Pure = 0.7

// Perfusion is a map of flow, which is NaN where it has no estimate, with the fractions of the tissues.
type Perfusion struct {
	image.Grid
	Flow, Grey []float32
	White      []float32 // or nil
	WhiteFlow  []float32 // after partial volume correction, when Flow is that of grey matter; or nil
}

// Figures are NaN where they do not apply.
type Figures struct {
	Grey, White          float64 // mean flows
	Enclosed             float64 // White, or without its map the mean flow in the rest of what grey matter encloses
	Negative, SpatialCoV float64 // of grey matter
	QEI                  float64
}

// within gathers the estimates where a fraction is Pure.
func within(flow, fraction []float32) (values []float64) {
	for at, x := range fraction {
		if x > Pure && flow[at] == flow[at] {
			values = append(values, float64(flow[at]))
		}
	}
	return values
}

func negative(values []float64) float64 {
	return float64(floats.Count(func(x float64) bool { return x < 0 }, values)) / float64(len(values))
}

// Figures sums the map up.
func (p Perfusion) Figures() Figures {
	grey, white := within(p.Flow, p.Grey), p.Flow
	if p.WhiteFlow != nil {
		white = p.WhiteFlow
	}
	mean, sd := stat.MeanStdDev(grey, nil)
	f := Figures{Grey: mean, White: stat.Mean(within(white, p.White), nil), Negative: negative(grey), SpatialCoV: sd / math.Abs(mean), QEI: math.NaN()}
	if f.Enclosed = f.White; p.White == nil {
		rest := p.FillHoles(p.Close(p.Where(func(at int) bool { return p.Grey[at] > 1-Pure }), sulcus)).Volume()
		for at := range rest {
			rest[at] -= p.Grey[at]
		}
		f.Enclosed = stat.Mean(within(p.Flow, rest), nil)
	}
	if p.White != nil && len(grey) > 1 {
		f.QEI = p.index()
	}
	return f
}

// index is the quality evaluation index (Dolui et al., J Magn Reson Imaging 60:2497, 2024). CSF is what is
// left within the outline of the two tissues.
func (p Perfusion) index() float64 {
	const fwhm, greyOverWhite, tissue = 5, 2.5, 0.3
	inside := p.FillHoles(p.Close(p.Where(func(at int) bool { return p.Grey[at]+p.White[at] > tissue }), sulcus))
	flow, csf := slices.Clone(p.Flow), make([]float32, len(p.Flow))
	for at, in := range inside {
		if csf[at] = 1 - p.Grey[at] - p.White[at]; !in {
			flow[at] = float32(math.NaN())
		} else if p.WhiteFlow != nil {
			flow[at] = p.Grey[at]*flow[at] + p.White[at]*p.WhiteFlow[at]
		}
	}
	p.Smooth(flow, fwhm)
	var measured, expected []float64
	for at, x := range flow {
		if x == x {
			measured, expected = append(measured, float64(x)), append(expected, float64(greyOverWhite*p.Grey[at]+p.White[at]))
		}
	}
	var squares, freedom float64
	grey := within(flow, p.Grey)
	for _, values := range [][]float64{grey, within(flow, p.White), within(flow, csf)} {
		if n := float64(len(values)); n > 1 {
			squares, freedom = squares+(n-1)*stat.Variance(values, nil), freedom+n-1
		}
	}
	likeness, dispersion := max(stat.Correlation(measured, expected, nil), 0), squares/freedom/math.Abs(stat.Mean(grey, nil))
	return math.Cbrt((1 - math.Exp(-3.0126*math.Pow(likeness, 2.4419))) * math.Exp(-0.054*math.Pow(dispersion, 0.9272)-2.8478*math.Pow(negative(grey), 0.5196)))
}
