package aslscan

import (
	"errors"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
)

// markM0 stands in for a context file, if --m0-volumes says that the series holds M0 scans.
func (c calibrationOptions) markM0(volumes int) (types []bids.VolumeType) {
	for t := 1; t <= volumes && c.volumes.Given(); t++ {
		types = append(types, bids.DeltaM)
		if slices.Contains(c.volumes.Value, t) {
			types[t-1] = bids.M0Scan
		}
	}
	return types
}

// findM0 follows the sidecar's M0Type, unless a flag says where M0 is.
func (o *options) findM0(in *family.Input, types []bids.VolumeType) error {
	c, kind, suppression := o.calibration, o.metadata.Get("M0Type"), o.metadata.Get("BackgroundSuppression")
	if slices.ContainsFunc(c.volumes.Value, func(t int) bool { return t > len(types) }) {
		return fault.New("--m0-volumes: %s has only %d volumes", in.Path, len(types)).Hint("count the volumes from 1")
	}
	if c.m0.Given() || c.volumes.Given() || c.blood.Given() || in.Simulated() {
		return nil
	}
	numbered := func(wanted bids.VolumeType) (volumes []int) {
		for t, kind := range types {
			if kind == wanted && !in.IsExcluded(t) {
				volumes = append(volumes, t+1)
			}
		}
		return volumes
	}
	if kind.Is("Separate") || !kind.Exists() && o.metadata.Files != nil && numbered(bids.M0Scan) == nil {
		switch path, err := bids.FindM0(in.Path); {
		case err == nil && kind.Exists():
			c.m0.Suggest(option.Field{File: path}, sourceOf(kind))
			return nil
		case err == nil:
			c.m0.Suggest(option.Field{File: path}, "beside the data")
			in.Note("the sidecar has no M0Type, and %s is taken as M0", path)
			return nil
		case kind.Exists() || !errors.Is(err, bids.ErrNoM0):
			return err
		}
	}
	switch {
	case kind.Is("Estimate"):
		if err := offer(c.blood, o.metadata.Get("M0Estimate")); err != nil || !c.blood.Known() {
			return fault.First(err, fault.New("%s: M0Type is Estimate, but there is no M0Estimate", kind.File).
				Hint("add it, or give --m0-blood"))
		}
	case numbered(bids.M0Scan) != nil:
		c.volumes.Suggest(o.mostRecovered(in, numbered(bids.M0Scan)), "m0scan in the context file")
	case kind.Exists() && !kind.Is("Absent") && count(types, bids.M0Scan) > 0:
		return fault.New("--exclude leaves out every m0scan volume of %s", in.Path).
			Hint("they are never fitted, so keep one; or give another --m0")
	case kind.Exists() && !kind.Is("Absent"):
		return fault.New("%s: M0Type is %.40s, but the series has no m0scan volume", kind.File, kind.Text()).
			Hint("correct the sidecar or the context file, or give --m0")
	case suppression.False() && numbered(bids.Control) != nil:
		c.volumes.Suggest(o.mostRecovered(in, numbered(bids.Control)), "controls without background suppression")
		in.Note("there is no M0 scan, so the mean control image is used")
	case kind.Exists() || suppression.Exists() || o.metadata.Get("ArterialSpinLabelingType").Exists():
		in.Warn("there is no M0, and no control image that could stand for it, so there is no cbf map; see --m0")
	}
	return nil
}

// mostRecovered keeps, of some volumes from 1, those with the longest repetition time. Their
// correction depends least on T1.
func (o *options) mostRecovered(in *family.Input, volumes []int) []int {
	times, _ := o.metadata.Get("RepetitionTimePreparation").Numbers() // offer reports what is wrong with it
	if len(times) != in.Volumes || o.calibration.tr.Given() {
		return volumes
	}
	longest := math.Inf(-1)
	for _, t := range volumes {
		longest = max(longest, times[t-1])
	}
	kept := slices.DeleteFunc(slices.Clone(volumes), func(t int) bool { return !sameTime(times[t-1], longest) })
	if len(kept) < len(volumes) {
		in.Note("M0 is made of the %d volumes with the longest repetition time, %g s", len(kept), longest)
	}
	return kept
}

// describeM0 takes the repetition and echo times of an M0 image from the sidecar that describes it.
func (o *options) describeM0(in *family.Input, types []bids.VolumeType) (err error) {
	c, sidecar := o.calibration, o.metadata
	if c.m0.Value.File == "" && !c.volumes.Known() {
		return nil
	}
	if c.m0.Known() {
		sidecar = (bids.Sidecar{})
		if o.sidecar.Value != "none" {
			if sidecar, err = bids.ReadSidecar(c.m0.Value.File); err != nil {
				return err
			}
		}
		for _, file := range sidecar.Files {
			in.Record(o.sidecar.Name, file)
		}
	}
	ofM0 := func(key string) bids.Value {
		return sidecar.Get(key).Among(in.Volumes, func(t int) bool { return c.m0.Known() || slices.Contains(c.volumes.Value, t+1) })
	}
	tr := ofM0("RepetitionTimePreparation")
	if len(tr.Items) > 1 && !c.tr.Given() {
		return fault.New("%s: the M0 volumes have several repetition times, and a saturation recovery is not modelled", tr.File).
			Hint("choose those of one with --m0-volumes, or give --m0 and --m0-tr")
	}
	return fault.First(offer(c.tr, tr), c.offerEchoes(in, ofFitted(o.metadata.Get("EchoTime"), types), ofM0("EchoTime")))
}

// offerEchoes sets the echo times of the series and of M0. If only one is known, it stands for both.
func (c calibrationOptions) offerEchoes(in *family.Input, series, m0 bids.Value) error {
	if !c.region.Known() {
		c.checkEchoes(in, series, m0)
		return nil
	}
	if m0.Text() == series.Text() {
		m0 = bids.Value{} // so that --te corrects both
	}
	if err := fault.First(offer(c.te, series), offer(c.m0TE, m0)); err != nil {
		return err
	}
	c.te.Fallback(c.m0TE.Value)
	c.m0TE.Fallback(c.te.Value)
	return nil
}

// checkEchoes warns where T2 does not cancel between the series and a voxel's own M0.
func (c calibrationOptions) checkEchoes(in *family.Input, series, m0 bids.Value) {
	const tolerated = 0.05
	a, _ := series.Numbers() // an echo time that is not used may be anything
	b, _ := m0.Numbers()
	if len(a) != 1 || len(b) != 1 || c.scale.Given() {
		return
	}
	if lost := (b[0] - a[0]) / asl.References["gm"].T2; math.Abs(lost) > tolerated {
		in.Warn("M0 has an echo time of %g s and the series one of %g s, which biases flow; --m0-scale %.3g allows for that in grey matter", b[0], a[0], math.Exp(lost))
	}
}
