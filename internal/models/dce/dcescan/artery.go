package dcescan

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/dce"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/voxel"
)

// brightest lists the voxels of the whole image that enhance most. Arteries are among them, and
// often lie outside the mask of the fit.
func brightest(in *family.Input) (voxel.Index, error) {
	const most = 20000
	var first, rise []float32
	err := in.EachVolume(func(_ int, volume []float32) {
		if first == nil {
			first, rise = slices.Clone(volume), make([]float32, len(volume))
		}
		for at, x := range volume {
			if up := x - first[at]; up > rise[at] && up <= math.MaxFloat32 {
				rise[at] = up
			}
		}
	})
	if err != nil {
		return nil, err
	}
	// A rank, not the maximum, sets the bar, so that a few spikes cannot.
	rank := func(n int) float32 { return voxel.Quantile(rise, max(0, 1-float64(n)/float64(len(rise)))) }
	bar := max(rank(most), rank(min(20, len(rise)/10))/3)
	for at := range rise {
		rise[at] -= bar
	}
	return voxel.Inside(rise), nil
}

const otherCurves = "give --aif-mask on a large artery, or a population curve such as --aif parker"

// imageCurve averages the voxels of --aif-mask, or those that look like arteries.
func (o *options) imageCurve(in *family.Input, c *dce.Config) (dce.Curve, error) {
	what := "the best curve of --aif auto"
	if o.aif.mask.Known() {
		what = "the mean over --aif-mask"
	}
	series, err := o.bloodVoxels(in, c.Frames)
	if err != nil {
		return dce.Curve{}, err
	}
	blood := dce.MeanCurve(series)
	if blood == nil || slices.Max(blood) <= blood[0] {
		return dce.Curve{}, fault.New("%s shows no contrast agent", what).Hint(otherCurves)
	}
	blood = bridged(in.Excluded, c.Frames, blood)
	warnOfGaps(in.Journal, in.Excluded, blood)
	used := make([]float32, in.Grid.Voxels())
	series.Index.Scatter(used, slices.Repeat([]float32{1}, len(series.Index)))
	in.Masks = append(in.Masks, journal.Mask{Name: "aif_mask", Values: used})

	plasma, err := o.bloodToPlasma(in, c, what, blood, series.Index)
	if err != nil {
		return dce.Curve{}, err
	}
	curve := dce.Curve{Times: c.Frames, Values: plasma}
	if doubt := o.doubt(curve); doubt != "" && !o.aif.mask.Known() {
		return dce.Curve{}, fault.New("no convincing artery was found: %s %s", what, doubt).Hint(otherCurves)
	} else if doubt != "" {
		warnOfShape(in.Journal, "%s, and Ktrans and vp come out too high; look at aif_mask", doubt)
	}
	return curve, nil
}

// doubt says why a plasma curve is not that of an artery, or is empty. A slow injection or a long frame spreads the
// first pass out, so the limits fall as the curve takes longer to rise.
func (o *options) doubt(plasma dce.Curve) string {
	const (
		// After a bolus an artery peaks at 4 to 10 times the end of its curve, and at 100 mM for each mmol/kg. No
		// tissue reaches sharp or faint.
		sharp, faint = 2.5, 25
		bolus        = 1.0 / 3 // minutes: the longest rise of one
		// For each mmol/kg, the first passes of Parker's curve add an area in mM min to a level in mM.
		area, level = 20, 10
		purest      = 0.5 // of the peak that those give
	)
	peak, rise := slices.Max(plasma.Values), plasma.RiseTime()
	switch {
	case peak < (1+(sharp-1)*min(1, bolus/rise))*dce.Tail(plasma.Values):
		return "has no clear first pass"
	case peak < min(faint, purest*(level+area/rise))*o.aif.dose.Value:
		return fmt.Sprintf("peaks at only %.2g mM in plasma, so unless --aif-dose was lower it is not pure blood", peak)
	}
	return ""
}

func (o *options) bloodVoxels(in *family.Input, frames []float64) (*voxel.Series, error) {
	find := brightest
	if o.aif.mask.Known() {
		find = func(*family.Input) (voxel.Index, error) { return in.Region("aif-mask", o.aif.mask.Value) }
	}
	region, err := find(in)
	if err != nil {
		return nil, err
	}
	series, err := in.SeriesOf(region)
	if err != nil || o.aif.mask.Known() {
		return series, err
	}
	if series = dce.PickArteries(series, frames); series.Index == nil {
		return nil, fault.New("no convincing artery was found: fewer than %d voxels agree on a bolus", dce.FewestArteries).Hint(otherCurves)
	}
	return series, nil
}

// bloodToPlasma converts the mean curve of some voxels, with their B1 and the T1 of blood.
func (o *options) bloodToPlasma(in *family.Input, c *dce.Config, what string, blood []float64, voxels voxel.Index) ([]float64, error) {
	if c.Signal == nil {
		return o.plasmaOf(what, blood, func(curve []float64) ([]float64, bool) { return curve, dce.Finite(curve) })
	}
	given, err := in.Measured(o.aif.t1.Name, o.aif.t1.Value, family.T1Range)
	if err != nil {
		return nil, err
	}
	t1s, b1 := valuesAt(given, voxels), 1.0
	if t1s == nil {
		return nil, fault.New("--aif-t1: %s has no T1 in the voxels of the AIF", o.aif.t1.Value.File).Hint("give a map that covers the artery, or a number")
	}
	if b1s := valuesAt(c.Signal.B1, voxels); b1s != nil {
		b1 = stat.Mean(b1s, nil)
	}
	baseline := o.baselineOf(dce.Curve{Times: c.Frames, Values: blood}, c.Frames)
	convert := func(t1 float64) ([]float64, error) {
		return o.plasmaOf(what, blood, o.sequence().ToConcentration(t1, b1, baseline))
	}
	t1 := image.Median(t1s)
	plasma, err := convert(t1)
	if given.Map != nil {
		in.Note("the T1 of blood is %.3g s, by --aif-t1 in the %d voxels of the AIF", t1, len(t1s))
	} else if err == nil && c.Signal.T10.Map != nil {
		checkBloodT1(in.Journal, t1, valuesAt(c.Signal.T10, voxels), plasma, convert)
	}
	return plasma, err
}

// checkBloodT1 holds the T1 that the input function was converted with against that of its voxels in the T1 map.
func checkBloodT1(log *journal.Journal, assumed float64, mapped, plasma []float64, convert func(t1 float64) ([]float64, error)) {
	const matters = 1.15 // as a factor in Ktrans: a T1 map is good to about 10%
	if mapped == nil {
		return
	}
	slices.Sort(mapped)
	if quartile := len(mapped) / 4; mapped[quartile] <= assumed && assumed <= mapped[len(mapped)-1-quartile] {
		return
	}
	t1, factor := image.Median(mapped), 0.0 // where the blood would saturate
	if other, err := convert(t1); err == nil {
		factor = floats.Sum(plasma) / floats.Sum(other)
	}
	if factor > matters || factor < 1/matters {
		effect := "far lower"
		if factor > 0 {
			effect = fmt.Sprintf("about %.2g times as large", factor)
		}
		log.Warn("the AIF is converted with a T1 of %.3g s, but --t10 has %.3g s in its voxels, with which Ktrans, ve and vp would be %s; to use that, give the map as --aif-t1",
			assumed, t1, effect)
	}
}

// valuesAt lists the values that a field has in some voxels.
func valuesAt(field voxel.Field, voxels voxel.Index) (values []float64) {
	for _, at := range voxels {
		if x := field.At(at); !math.IsNaN(x) {
			values = append(values, x)
		}
	}
	return values
}
