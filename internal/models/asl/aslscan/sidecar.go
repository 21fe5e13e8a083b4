package aslscan

import (
	"regexp"
	"strconv"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/family"
)

// readMetadata sets options from the sidecars, and gives the types in the context files, or nil.
func (o *options) readMetadata(in *family.Acquisition) (types []bids.VolumeType, err error) {
	if o.metadata, err = in.Sidecar(o.sidecar); err != nil {
		return nil, err
	}
	if types, err = o.readContexts(in); err != nil {
		return nil, err
	}
	for _, key := range []string{
		"ArterialSpinLabelingType", "PostLabelingDelay", "LabelingDuration", "BolusCutOffDelayTime", "LabelingEfficiency", "SliceTiming",
		"BackgroundSuppression", "BackgroundSuppressionNumberPulses", "PhaseEncodingDirection", "M0Estimate",
	} {
		if v := o.metadata.Get(key); v.Disputed {
			in.NotUsed(in.Rival(v), "the joined runs differ in %s, and that of %s stands for all; fit them apart if they were acquired differently", key, v.File)
		}
	}
	return types, fault.First(in.CheckImages(), o.checkName(in, types), o.refuseEncoded(types), o.refuseUnmodelled(types), o.offerTimings(in, types), o.offerSlices(in, o.metadata), o.offerBloodT1(in.Journal))
}

// readContexts joins those of the images of the series. It gives nil unless each has one.
func (o *options) readContexts(in *family.Acquisition) ([]bids.VolumeType, error) {
	if o.context.Known() {
		return o.readContext(in.Journal, o.context.Value, in.Path, in.Volumes)
	}
	if in.Parts == nil || o.sidecar.Value == family.NoSidecar {
		return nil, nil
	}
	all, lacking := make([]bids.VolumeType, in.Volumes), 0
	for _, part := range in.Parts {
		path, err := bids.FindContext(part.Path)
		if err != nil {
			return nil, err
		} else if path == "" {
			lacking++
			continue
		}
		types, err := o.readContext(in.Journal, path, part.Path, len(part.At))
		if err != nil {
			return nil, err
		}
		for i, t := range part.At {
			all[t] = types[i]
		}
		if len(in.Parts) == 1 {
			o.context.Suggest(path, "beside the data")
		}
	}
	if lacking == 0 {
		return all, nil
	}
	if lacking < len(in.Parts) {
		in.Warn("only some of the joined runs have an aslcontext.tsv, so none is used; give every run its own, or describe the volumes with --iaf")
	}
	return nil, nil
}

func (o *options) readContext(log *journal.Journal, path, image string, volumes int) ([]bids.VolumeType, error) {
	log.Record(o.context.Name, path)
	types, err := bids.ReadContext(path)
	if err != nil {
		return nil, err
	}
	if volumes != 0 && len(types) != volumes || len(types) == 0 {
		return nil, fault.New("%s lists %d volumes, but %s has %d", path, len(types), image, volumes).Hint("give the context file of this series")
	}
	return types, dataset.CheckLength(path, len(types))
}

// checkName heeds what the name of an image, or of its series, says of it.
func (o *options) checkName(in *family.Acquisition, context []bids.VolumeType) error {
	if in.Parts == nil || o.sidecar.Value == family.NoSidecar {
		return nil
	}
	if context == nil && in.Volumes <= 2 && o.metadata.NamedM0() && !o.delays().Given() {
		return fault.New("%s is called M0 in its sidecar, and has too few volumes for an ASL series", in.Path).Hint("give the series as --data; this image may be its --m0")
	}
	if path := bids.GEPartner(in.Parts[0].Path, o.metadata); path != "" && len(in.Parts) == 1 && o.metadata.IsGEReference() {
		return fault.New("%s is the reference image (M0) of a GE scan, by its ImageType", in.Path).Hint("give the difference image, %s, as --data", path)
	}
	name := bids.ParseName(in.Parts[0].Path)
	if name.Suffix == "asl" && !name.IsMagnitude() {
		return fault.New("%s is not the magnitude of its scan", in.Parts[0].Path).Hint("give the image with part-mag")
	}
	if echo, err := strconv.Atoi(name.Entity("echo")); err == nil && echo > 1 && len(in.Parts) == 1 {
		in.Warn("%s is a later echo of a multi-echo scan, and T2 biases its flow (CBF); give all echoes, as in --data '*_echo-*_asl.nii.gz'", in.Parts[0].Path)
	}
	return nil
}

// ofFitted gives the distinct values that a key has among the volumes that are fitted.
func ofFitted(v bids.Value, types []bids.VolumeType) bids.Value {
	return v.Among(len(types), func(t int) bool { return isPerfusion(types[t]) || types[t] == bids.Unknown })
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
	case varies(get("FlipAngle"), types):
		return refuse(get("FlipAngle"), "a varying flip angle")
	case varies(get("VascularCrushingVENC"), types):
		return refuse(get("VascularCrushingVENC"), "varying vascular crushing")
	case o.arterial.Value && get("VascularCrushing").True():
		return fault.New("--arterial: the sidecar says that arterial signal was crushed").Hint("leave --arterial out")
	}
	return nil
}

// timeEncoding gives the key that declares it, in ExploreASL's words, or the zero Value.
func (o *options) timeEncoding() bids.Value {
	v := o.metadata.First("TimeEncodedMatrixSize", "TimeEncodedMatrixType", "TimeEncodedMatrix")
	if v.False() || v.Is("none") {
		return bids.Value{}
	}
	return v
}

// refuseEncoded keeps a time-encoded series from being subtracted in pairs. No key says for sure in which order
// a scanner runs through its matrix, and the wrong order gives wrong delays.
func (o *options) refuseEncoded(context []bids.VolumeType) error {
	decoded := count(context, bids.DeltaM) > 0
	if o.iaf.Given() {
		decoded = o.iaf.Value == differences
	}
	if v := o.timeEncoding(); v.Exists() && !o.hadamard.Known() && !decoded {
		return fault.New("%s: %s is %.40s, so the series is time-encoded, and its volumes are not labels and controls", v.File, v.Key, v.Text()).
			Hint("give --hadamard with the size or the file of its matrix, --tau for the sub-boli, and --pld from the end of the last; or --iaf diff if it is decoded already")
	}
	return nil
}

var encodedName = regexp.MustCompile(`(?i)hadamard|time.?encoded|(^|[^a-z])had[ _-]?\d`)

// checkKeys follows the arrangement of the series, and warns of the keys that describe another.
func (o *options) checkKeys(in *family.Acquisition) {
	encoding, oneDelay := o.timeEncoding(), len(o.series.distinctTimes()) == 1
	switch name := o.metadata.Mentions(encodedName, bids.SequenceNames...); {
	case o.hadamard.Known():
		if size := len(o.series.differences[0].Terms); encoding.Number() > 0 && encoding.Number() != float64(size) {
			in.NotUsed(encoding, "--hadamard has blocks of %d volumes; check its size", size)
		}
	case encoding.Exists() && oneDelay:
		in.NotUsed(encoding, "all the volumes are fitted at one delay; give --pld for each decoded sub-bolus")
	case name.Exists() && in.Design.Subtracted:
		in.NotUsed(name, "it suggests a time-encoded series, and the volumes are subtracted in pairs; give --hadamard if it is one")
	}
	for _, key := range []string{"InitialPostLabelDelay", "TriggerDelayTime"} { // Siemens' and Philips' delays
		if v := o.metadata.Get(key); oneDelay && !o.delays().Given() && varies(v, o.series.types) {
			in.NotUsed(v, "it lists several delays, and all the volumes are fitted at one; give each as --pld or --ti")
		}
	}
}

func (o *options) offerTimings(in *family.Acquisition, types []bids.VolumeType) error {
	get := o.metadata.Get
	if err := family.Offer(o.labeling, get("ArterialSpinLabelingType")); err != nil {
		return err
	}
	o.listed.delays, _ = get("PostLabelingDelay").Numbers() // Offer reports what is wrong with it, if it is used
	if !o.ti.Given() {
		if err := family.Offer(o.pld, get("PostLabelingDelay")); err != nil {
			return err
		}
	}
	if o.labeling.Value != asl.PASL {
		return o.offerDuration(get("LabelingDuration"))
	}
	return o.offerCutOff(in, types)
}

func (o *options) offerDuration(v bids.Value) error {
	o.listed.durations, _ = v.Numbers() // Offer reports what is wrong with it, if it is used
	if o.ti.Given() && o.labeling.Value != asl.PASL && len(o.listed.durations) == len(o.listed.delays) {
		floats.Add(o.listed.delays, o.listed.durations) // --ti counts from the start of labelling
	}
	return family.Offer(o.tau, v)
}

func (o *options) offerBloodT1(log *journal.Journal) error {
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
	o.t1b.Suggest(t1, family.SourceOf(field))
	if !agreed {
		log.Warn("at %g T the T1 of blood is taken to be %.3g s, and the tissue's defaults are still those of 3 T; see --t1b and --t1", tesla, t1)
	}
	return nil
}
