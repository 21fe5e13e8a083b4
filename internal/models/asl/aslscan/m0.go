package aslscan

import (
	"errors"
	"slices"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
)

// findM0 follows the sidecar's M0Type, unless a flag says where M0 is.
func (o *options) findM0(in *family.Acquisition, types []bids.VolumeType) error {
	c, kind, suppression := o.calibration, o.metadata.Get("M0Type"), o.metadata.Get("BackgroundSuppression")
	if slices.ContainsFunc(c.volumes.Value, func(t int) bool { return t > len(types) }) {
		return fault.New("--m0-volumes: %s has only %d volumes", in.Path, len(types)).Hint("count the volumes from 1")
	}
	if c.m0.Given() || c.volumes.Given() || c.blood.Given() || in.Simulated {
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
	if kind.Is("Separate") && in.Parts == nil {
		return fault.New("%s: M0Type is Separate, and curves have no M0 image beside them", kind.File).Hint("give --m0")
	}
	if kind.Is("Separate") || !kind.Exists() && in.Parts != nil && o.metadata.Files != nil && numbered(bids.M0Scan) == nil {
		switch path, err := bids.FindM0(in.Parts[0].Path, o.metadata); {
		case err == nil && kind.Exists():
			c.m0.Suggest(option.Field{File: path}, family.SourceOf(kind))
			o.checkRuns(in, path)
			return nil
		case err == nil:
			c.m0.Suggest(option.Field{File: path}, "beside the data")
			in.Note("the sidecar has no M0Type, and %s is taken as M0", path)
			return nil
		case kind.Exists() || !errors.Is(err, bids.ErrNoM0):
			return err
		}
	}
	if path := o.geReference(in); path != "" && !kind.Exists() {
		c.m0.Suggest(option.Field{File: path}, "beside the data")
		in.Note("%s is the reference image of this GE scan, and is taken as M0", path)
		return nil
	}
	switch {
	case kind.Is("Estimate"):
		if err := family.Offer(c.blood, o.metadata.Get("M0Estimate")); err != nil || !c.blood.Known() {
			return fault.First(err, fault.New("%s: M0Type is Estimate, but there is no M0Estimate", kind.File).
				Hint("add it, or give --m0-blood"))
		}
	case numbered(bids.M0Scan) != nil:
		c.volumes.Suggest(numbered(bids.M0Scan), "m0scan in the context file")
	case kind.Exists() && !kind.Is("Absent") && count(types, bids.M0Scan) > 0:
		return fault.New("--exclude leaves out every m0scan volume of %s", in.Path).
			Hint("they are never fitted, so keep one; or give another --m0")
	case kind.Exists() && !kind.Is("Absent"):
		return fault.New("%s: M0Type is %.40s, but the series has no m0scan volume", kind.File, kind.Text()).
			Hint("correct the sidecar or the context file, or give --m0")
	case o.readout != nil && !suppression.True() && numbered(bids.Control) != nil:
		o.fromControls = true
	case suppression.False() && numbered(bids.Control) != nil:
		c.volumes.Suggest(numbered(bids.Control), "controls without background suppression")
		in.Note("there is no M0 scan, so the mean control image is used")
	case kind.Exists() || suppression.Exists() || o.metadata.Get("ArterialSpinLabelingType").Exists() || o.metadata.IsGESpiral():
		noM0(in.Journal, "no control image that could stand for it")
	}
	return nil
}

// geReference gives the M0 that dcm2niix has written beside GE's difference image, or "".
func (o *options) geReference(in *family.Acquisition) string {
	if len(in.Parts) != 1 || o.metadata.IsGEReference() {
		return ""
	}
	return bids.GEPartner(in.Parts[0].Path, o.metadata)
}

// checkRuns warns if joined runs have M0 images of their own, since their gains may then differ too.
func (o *options) checkRuns(in *family.Acquisition, m0 string) {
	for _, part := range in.Parts[1:] {
		if own, err := bids.FindM0(part.Path, o.metadata); err == nil && own != m0 && !o.series.multiEcho() {
			unlikeM0(in.Journal, "%s has its own M0, but all the joined runs are calibrated by %s; fit them apart, one run at a time, if their receiver gains differ", part.Path, m0)
		}
	}
}
