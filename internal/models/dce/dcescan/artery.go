package dcescan

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/fault"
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
	series, err := o.bloodVoxels(in, c)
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

	plasma, err := o.plasmaOf(what, blood, o.bloodConverter(c, series.Index))
	if err != nil {
		return dce.Curve{}, err
	}
	if doubt := o.doubt(plasma); doubt != "" && !o.aif.mask.Known() {
		return dce.Curve{}, fault.New("no convincing artery was found: %s %s", what, doubt).Hint(otherCurves)
	} else if doubt != "" {
		in.Warn("%s %s, and Ktrans and vp come out too high; look at aif.txt and aif_mask", what, doubt)
	}
	return dce.Curve{Times: c.Frames, Values: plasma}, nil
}

// doubt says why a plasma curve is not that of an artery, or is empty.
func (o *options) doubt(plasma []float64) string {
	const (
		sharp = 2.5 // times the end of the curve, where an artery has 4 to 10
		faint = 25  // mM for each mmol/kg: a quarter of the usual first pass, and more than tissue reaches
	)
	switch peak := slices.Max(plasma); {
	case peak < sharp*dce.Tail(plasma):
		return "has no clear first pass, so it may not be from an artery"
	case peak < faint*o.aif.dose.Value:
		return fmt.Sprintf("peaks at only %.2g mM in plasma, so unless --aif-dose was lower it is not pure blood", peak)
	}
	return ""
}

func (o *options) bloodVoxels(in *family.Input, c *dce.Config) (*voxel.Series, error) {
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
	if series = dce.PickArteries(series, c.Frames); series.Index == nil {
		return nil, fault.New("no convincing artery was found: fewer than %d voxels agree on a bolus", dce.FewestArteries).Hint(otherCurves)
	}
	return series, nil
}

// bloodConverter uses the mean B1 of some voxels, and each curve's own baseline.
func (o *options) bloodConverter(c *dce.Config, voxels voxel.Index) dce.Converter {
	if c.Signal == nil {
		return func(curve []float64) ([]float64, bool) { return curve, dce.Finite(curve) }
	}
	var b1 []float64
	for _, at := range voxels {
		if x := c.Signal.B1.At(at); !math.IsNaN(x) {
			b1 = append(b1, x)
		}
	}
	if b1 == nil {
		b1 = []float64{1}
	}
	mean := stat.Mean(b1, nil)
	return func(curve []float64) ([]float64, bool) {
		return o.sequence().ToConcentration(o.aif.t1.Value, mean, o.baselineOf(dce.Curve{Times: c.Frames, Values: curve}, c.Frames))(curve)
	}
}
