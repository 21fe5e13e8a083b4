package dcescan

import (
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/dce"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
)

// meanTissue is in proportion to the mean concentration of about so many voxels, in the frames that count.
func (o *options) meanTissue(in *family.Input, c *dce.Config, voxels int) (frames, counted []float64, err error) {
	series, err := in.Sample(voxels)
	if err != nil {
		return nil, nil, err
	}
	mean := dce.MeanCurve(series)
	if mean != nil && c.Signal != nil {
		baseline := o.baselineOf(dce.Curve{Times: c.Frames, Values: mean}, c.Frames)
		mean = make([]float64, len(mean))
		for v, at := range series.Index {
			curve := series.Curve(v)
			if conc, ok := o.sequence().ToConcentration(c.Signal.T10.At(at), c.Signal.B1.At(at), baseline)(curve); ok {
				level := stat.Mean(curve[:baseline.Last], nil) // weighs air down
				floats.AddScaled(mean, level*level, conc)
			}
		}
	}
	for t, x := range mean {
		if !in.IsExcluded(t) {
			frames, counted = append(frames, c.Frames[t]), append(counted, x)
		}
	}
	return frames, counted, nil
}

// suggestInjection finds --delay from the mean concentration of a sample of the voxels.
func (o *options) suggestInjection(in *family.Input, c *dce.Config, population dce.Population) error {
	const sampled = 4000
	if in.Simulated {
		return option.Require(o.delay)
	}
	if _, err := in.Load(); err != nil { // its checks explain a wrong --input better than a failure here
		return err
	}
	frames, counted, err := o.meanTissue(in, c, sampled)
	if err != nil {
		return err
	}
	at, found := dce.FindInjection(population, frames, counted)
	if !found {
		return fault.New("the time of injection cannot be found: the mean of %s shows no clear enhancement", in.Path).
			Hint("give it as --delay, or give a --mask of tissue that enhances")
	}
	const resolved = 11.0 / 60 // with longer frames the first pass can hide between two
	if next := min(sort.SearchFloat64s(frames, at+resolved/2), len(frames)-1); next > 0 && frames[next]-frames[next-1] > resolved {
		in.Warn("frames %.3g s apart give the time of injection only roughly, which can bias all maps, and vp by a third; give --delay if you know it",
			60*(frames[next]-frames[next-1]))
	}
	o.delay.Suggest(at, option.FromData)
	in.Note("injection found at %.1f s; --delay sets it", 60*o.delay.Value)
	return nil
}

// findOnset stands in for an input function, of which model-free maps need only the time that it rises.
func (o *options) findOnset(in *family.Input, c *dce.Config) error {
	const sampled, clear = 4000, 8 // voxels; times the noise of their mean
	before := o.baseline.Value.Last
	switch {
	case o.delay.Known():
		before = max(sort.SearchFloat64s(c.Frames, o.delay.Value+dce.SameTime), 1)
	case in.Simulated:
		before = max(before, 1)
	case !o.baseline.Known():
		sample, err := in.Sample(sampled)
		if err != nil {
			return err
		}
		mean := dce.MeanCurve(sample)
		if mean == nil || slices.Max(mean)-mean[0] <= clear*dce.Jitter(mean) {
			return fault.New("the mean of %s shows no clear enhancement", in.Path).Hint("give the frames before contrast as --baseline, or a --mask of tissue that enhances")
		}
		before = dce.Onset(mean)
		in.Note("the contrast agent arrives after frame %d; --baseline sets that", before)
	}
	c.Plasma = dce.Curve{Times: c.Frames, Values: make([]float64, len(c.Frames))}
	floats.AddConst(1, c.Plasma.Values[before:])
	return nil
}
