package aslscan

import (
	"fmt"
	"path/filepath"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/family"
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
func (o *options) readMetadata(in *family.Input) (types []bids.VolumeType, err error) {
	search := !in.Simulated() && o.sidecar.Value != "none"
	switch {
	case o.sidecar.Known() && o.sidecar.Value != "none":
		o.metadata, err = bids.ReadSidecars(o.sidecar.Value)
	case search:
		o.metadata, err = bids.ReadSidecar(in.Path)
	}
	if err != nil {
		return nil, err
	}
	for _, file := range o.metadata.Files {
		in.Record(o.sidecar.Name, file)
	}
	if !o.context.Known() && search {
		if path, err := bids.FindContext(in.Path); err != nil {
			return nil, err
		} else if path != "" {
			o.context.Suggest(path, "beside the data")
		}
	}
	if o.context.Known() {
		if types, err = bids.ReadContext(o.context.Value); err != nil {
			return nil, err
		}
		in.Record(o.context.Name, o.context.Value)
		if in.Volumes != 0 && len(types) != in.Volumes || len(types) == 0 {
			return nil, fault.New("%s lists %d volumes, but %s has %d", o.context.Value, len(types), in.Path, in.Volumes).
				Hint("give the context file of this series")
		}
		if err := dataset.CheckLength(o.context.Value, len(types)); err != nil {
			return nil, err
		}
	} else if kind := o.metadata.Get("ArterialSpinLabelingType"); kind.Exists() && !o.iaf.Given() && !o.hadamard.Known() && in.Volumes > 1 {
		return nil, fault.New("%s has a sidecar but no aslcontext.tsv, so what its volumes hold is not known", in.Path).
			Hint("add that file, or give --iaf tc, ct or diff")
	}
	return types, fault.First(o.refuseUnmodelled(types), o.offerTimings(in, types), o.offerSlices(in, o.metadata), o.offerBloodT1(in))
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
	case kind.Exists() && !o.labeling.Given() && !kind.Is(string(asl.PCASL)) && !kind.Is(string(asl.CASL)) && !kind.Is(string(asl.PASL)):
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

func (o *options) offerTimings(in *family.Input, types []bids.VolumeType) error {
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
	if o.labeling.Value != asl.PASL {
		return o.offerDuration(get("LabelingDuration"))
	}
	return o.offerCutOff(in, types)
}

func (o *options) offerDuration(v bids.Value) error {
	o.listed.durations, _ = v.Numbers() // offer reports what is wrong with it, if it is used
	if o.ti.Given() && o.labeling.Value != asl.PASL && len(o.listed.durations) == len(o.listed.delays) {
		floats.Add(o.listed.delays, o.listed.durations) // --ti counts from the start of labelling
	}
	return offer(o.tau, v)
}

func (o *options) offerBloodT1(in *family.Input) error {
	field := o.metadata.Get("MagneticFieldStrength")
	o.t1b.Fallback(1.65)
	if !field.Exists() || o.t1b.Given() {
		return nil
	}
	numbers, err := field.Numbers()
	if err != nil {
		return err
	}
	tesla := numbers[0]
	if !(0.2 < tesla && tesla < 12) {
		return fault.New("%s: %s is %g, which is not in tesla", field.File, field.Key, tesla).Hint("correct the sidecar, or give --t1b")
	}
	t1, agreed := asl.BloodT1(tesla)
	o.t1b.Suggest(t1, sourceOf(field))
	if !agreed {
		in.Warn("at %g T the T1 of blood is taken to be %.3g s, and the tissue's defaults are still those of 3 T; see --t1b and --t1", tesla, t1)
	}
	return nil
}
