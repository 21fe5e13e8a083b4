package asl

import (
	"fmt"
	"math"
	"path/filepath"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/option"
)

func sourceOf(v bids.Value) option.Source {
	return option.Source(fmt.Sprintf("%s in %s", v.Key, filepath.Base(v.File)))
}

// offer gives an option a sidecar's value, under the same checks as a flag, unless a flag has set it.
func offer[T any](o *option.Option[T], v bids.Value) error {
	if !v.Exists() {
		return nil
	}
	// The space keeps a list of two integers from looking like a decimal comma.
	if err := o.Offer(strings.Join(v.Items, ", "), sourceOf(v)); err != nil {
		return fault.New("%s: %s: %w", v.File, v.Key, fault.Cause(err)).
			Hint("correct the sidecar, or give --%s", o.Name)
	}
	return nil
}

// readMetadata sets options from the sidecars, and gives the types in the context file, or nil.
func (o *options) readMetadata(scan *input.Scan) (types []bids.VolumeType, err error) {
	search := !scan.Simulated() && o.sidecar.Value != "none"
	switch {
	case o.sidecar.Known() && o.sidecar.Value != "none":
		o.metadata, err = bids.ReadSidecars(o.sidecar.Value)
	case search:
		o.metadata, err = bids.ReadSidecar(scan.Path)
	}
	if err != nil {
		return nil, err
	}
	for _, file := range o.metadata.Files {
		scan.Record(o.sidecar.Name, file)
	}
	if !o.context.Known() && search {
		if path, err := bids.FindContext(scan.Path); err != nil {
			return nil, err
		} else if path != "" {
			o.context.Suggest(path, "beside the data")
		}
	}
	if o.context.Known() {
		if types, err = bids.ReadContext(o.context.Value); err != nil {
			return nil, err
		}
		scan.Record(o.context.Name, o.context.Value)
		if scan.Volumes != 0 && len(types) != scan.Volumes || len(types) == 0 {
			return nil, fault.New("%s lists %d volumes, but %s has %d", o.context.Value, len(types), scan.Path, scan.Volumes).
				Hint("give the context file of this series")
		}
		if err := input.CheckLength(o.context.Value, len(types)); err != nil {
			return nil, err
		}
	} else if kind := o.metadata.Get("ArterialSpinLabelingType"); kind.Exists() && !o.iaf.Given() && !o.hadamard.Known() && scan.Volumes > 1 {
		return nil, fault.New("%s has a sidecar but no aslcontext.tsv, so what its volumes hold is not known", scan.Path).
			Hint("add that file, or give --iaf tc, ct or diff")
	}
	return types, fault.First(o.refuseUnmodelled(types), o.offerTimings(scan, types), o.offerSlices(scan, o.metadata), o.offerBloodT1(scan))
}

// ofFitted gives the distinct values that a key has among the volumes that are fitted.
func ofFitted(v bids.Value, types []bids.VolumeType) bids.Value {
	return v.Among(len(types), func(t int) bool { return isPerfusion(types[t]) })
}

func varies(v bids.Value, types []bids.VolumeType) bool { return len(ofFitted(v, types).Items) > 1 }

func (o *options) refuseUnmodelled(types []bids.VolumeType) error {
	get := o.metadata.Get
	refuse := func(v bids.Value, what string) error {
		return fault.New("%s: %s is %.60s, and %s is not modelled", v.File, v.Key, v.Text(), what).
			Hint("use a tool for that acquisition; --sidecar none ignores a sidecar that is wrong")
	}
	// To take an unknown word for false would, for one, calibrate by suppressed control images.
	for _, key := range []string{"BackgroundSuppression", "BolusCutOffFlag", "LookLocker", "VascularCrushing"} {
		if v := get(key); v.Exists() && !v.True() && !v.False() {
			return fault.New("%s: %s is %.40q, and neither true nor false", v.File, key, v.Text()).Hint("correct the sidecar")
		}
	}
	switch kind := get("ArterialSpinLabelingType"); {
	case kind.Exists() && !o.labeling.Given() && !kind.Is(string(PCASL)) && !kind.Is(string(CASL)) && !kind.Is(string(PASL)):
		return refuse(kind, "that labelling")
	case get("LookLocker").True():
		return refuse(get("LookLocker"), "a Look-Locker readout")
	case varies(get("EchoTime"), types):
		return refuse(get("EchoTime"), "multi-echo ASL")
	case varies(get("FlipAngle"), types):
		return refuse(get("FlipAngle"), "a varying flip angle")
	case varies(get("VascularCrushingVENC"), types):
		return refuse(get("VascularCrushingVENC"), "varying vascular crushing")
	case o.arterial.Value && get("VascularCrushing").True():
		return fault.New("--arterial: the sidecar says that arterial signal was crushed").Hint("leave --arterial out")
	}
	return nil
}

func (o *options) offerTimings(scan *input.Scan, types []bids.VolumeType) error {
	get := o.metadata.Get
	if err := offer(o.labeling, get("ArterialSpinLabelingType")); err != nil {
		return err
	}
	o.listed.delays, _ = get("PostLabelingDelay").Numbers() // offer reports what is wrong with it, if it is used
	if !o.ti.Given() {
		if err := offer(o.pld, get("PostLabelingDelay")); err != nil {
			return err
		}
		if vendor := get("PostLabelDelay"); !o.pld.Known() && vendor.Exists() {
			return fault.New("%s has the vendor's key PostLabelDelay, which need not be the delay that was used, and no PostLabelingDelay", vendor.File).
				Hint("give --pld from the protocol")
		}
	}
	if o.labeling.Value != PASL {
		return o.offerDuration(get("LabelingDuration"))
	}
	return o.offerCutOff(scan, types)
}

func (o *options) offerDuration(v bids.Value) error {
	o.listed.durations, _ = v.Numbers() // offer reports what is wrong with it, if it is used
	if o.ti.Given() && o.labeling.Value != PASL && len(o.listed.durations) == len(o.listed.delays) {
		floats.Add(o.listed.delays, o.listed.durations) // --ti counts from the start of labelling
	}
	return offer(o.tau, v)
}

// offerBloodT1 has the consensus values at 1.5 and 3 T, and otherwise the line of Zhang et al.
// (MRM 70:1082, 2013).
func (o *options) offerBloodT1(scan *input.Scan) error {
	field := o.metadata.Get("MagneticFieldStrength")
	o.t1b.Fallback(1.65)
	if !field.Exists() || o.t1b.Given() {
		return nil
	}
	numbers, err := field.Numbers()
	if err != nil {
		return err
	}
	switch tesla := numbers[0]; {
	case math.Abs(tesla-3) < 0.2:
		o.t1b.Suggest(1.65, sourceOf(field))
	case math.Abs(tesla-1.5) < 0.1:
		o.t1b.Suggest(1.35, sourceOf(field))
	case 0.2 < tesla && tesla < 12:
		o.t1b.Suggest(1.316+0.110*tesla, sourceOf(field))
		scan.Warn("at %g T the T1 of blood is taken to be %.3g s, and the tissue's defaults are still those of 3 T; see --t1b and --t1", tesla, o.t1b.Value)
	default:
		return fault.New("%s: %s is %g, which is not in tesla", field.File, field.Key, tesla).Hint("correct the sidecar, or give --t1b")
	}
	return nil
}
