package aslscan

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/voxel"
)

// draft is the flags that a series from a converter lacks, with the likeliest value of each.
type draft struct {
	words, names, reasons []string
}

func (d *draft) add(o option.Declared, value, reason string, args ...any) {
	name := "--" + o.Describe().Name
	d.words, d.names = append(d.words, name, value), append(d.names, name)
	d.remark("%s %s: %s", name, value, fmt.Sprintf(reason, args...))
}

func (d *draft) remark(format string, args ...any) {
	d.reasons = append(d.reasons, "\n  "+fmt.Sprintf(format, args...))
}

// askForMissing refuses a series whose sidecar leaves something open. It names all of that at once, and
// drafts the command line.
func (o *options) askForMissing(in *family.Input, context []bids.VolumeType) error {
	isASL := o.metadata.Get("ArterialSpinLabelingType").Exists()
	unordered := context == nil && !o.iaf.Given() && !o.encoded() && in.Volumes > 1
	if o.metadata.Files == nil || in.Parts == nil || o.delays().Known() && o.tau.Known() && (!isASL || !unordered) {
		return nil
	}
	var d draft
	delays := o.draftTiming(&d)
	why := "its sidecar does not give all the timing"
	if context == nil && !o.encoded() && in.Volumes > 1 {
		if why = "it has no aslcontext.tsv"; d.words != nil {
			why += ", and its sidecar does not give all the timing"
		}
		if err := o.draftVolumes(in, &d, delays); err != nil {
			return err
		}
	}
	if c, path := o.calibration, o.geReference(in.Acquisition); path != "" && !c.m0.Given() && !c.blood.Given() {
		d.remark("%s is the reference image of this GE scan, and will be taken as M0", path)
		d.words = append(d.words, "--"+c.m0.Name, path)
	}
	words := []string{"vbimage"}
	for _, name := range []string{"model", "data", "output"} { // a study gives them to each scan
		if given := o.set.Find(name); given == nil || !given.Describe().Given() {
			words = append(words, "--"+name, map[string]string{"model": "asl", "data": in.Path, "output": "FOLDER"}[name])
		}
	}
	for _, flag := range o.set.Flags() {
		if name, value, _ := strings.Cut(flag, "="); o.set.Find(name[2:]).Describe().Placeholder != "" && !strings.HasPrefix(value, "-") {
			words = append(words, name, value)
		} else {
			words = append(words, strings.TrimSuffix(flag, "=true"))
		}
	}
	return fault.New("%s needs %s, since %s%s", in.Path, strings.Join(d.names, ", "), why, strings.Join(d.reasons, "")).
		Hint("check these against the protocol, fill in any word in capitals, and run:\n  %s", option.Shell(append(words, d.words...)...))
}

// draftTiming also gives the number of delays.
func (o *options) draftTiming(d *draft) (delays int) {
	const unknown = "the sidecar lacks %s; take it from the protocol"
	flag, key, vendor := o.pld, "LabelingDuration", o.vendorDelays()
	if o.labeling.Value == asl.PASL {
		flag, key = o.ti, "BolusCutOffDelayTime"
	}
	switch values, _ := vendor.Numbers(); {
	case o.delays().Known():
		delays = len(o.delays().Value)
	case len(values) > 0 && slices.Min(values) >= 0 && slices.Max(values) <= maxDelay:
		texts := make([]string, len(values))
		for i, x := range values {
			texts[i] = seconds(x)
		}
		delays = len(values)
		d.add(flag, strings.Join(texts, ","), "from the vendor's key %s, which need not be the delay that was used", vendor.Key)
	default:
		d.add(flag, "SECONDS", unknown, "PostLabelingDelay")
	}
	switch tau, from := o.vendorDuration(); {
	case o.tau.Known():
	case 0 < tau && tau <= maxDuration:
		d.add(o.tau, seconds(tau), "from the vendor's %s", from)
	default:
		d.add(o.tau, "SECONDS", unknown, key)
	}
	return delays
}

// seconds always has a point, so that a list of two is not taken for a decimal comma.
func seconds(x float64) string {
	text := strconv.FormatFloat(math.Round(x*1000)/1000, 'f', -1, 64)
	if !strings.Contains(text, ".") {
		text += ".0"
	}
	return text
}

// draftVolumes reads from the data what each volume holds.
func (o *options) draftVolumes(in *family.Input, d *draft, delays int) error {
	const sampled = 4000
	sample, err := in.Sample(sampled)
	if err != nil {
		return err
	}
	c, sample := o.calibration, brightVoxels(sample)
	var rest []int
	var levels []float64
	for t := range in.Volumes {
		if !slices.Contains(c.volumes.Value, t+1) && !slices.Contains(o.dummies.Value, t+1) {
			level := 0.0
			for _, x := range sample.Volumes[t] {
				level += float64(x)
			}
			rest, levels = append(rest, t), append(levels, level)
		}
	}
	var m0, dummies []int
	if !c.volumes.Given() {
		lo, hi := withoutM0(levels, o.metadata.IsGE())
		m0, rest = slices.Concat(rest[:lo], rest[hi:]), rest[lo:hi]
	}
	raw := o.iaf.Given() && o.iaf.Value != differences
	if !o.iaf.Given() && len(rest) > 1 {
		n := compare(sample, rest[len(rest)%2:])
		raw = n.contrast < noisyContrast && n.negative < 0.01
	}
	if raw && len(rest)%2 == 1 {
		dummies, rest = rest[:1], rest[1:]
	}
	if c.m0.Given() || c.blood.Given() {
		m0, dummies = nil, slices.Concat(m0, dummies)
	}
	if m0 != nil {
		d.add(c.volumes, numbers(m0), "far brighter than the rest, like M0")
	}
	if dummies != nil && !o.dummies.Given() {
		d.add(o.dummies, numbers(dummies), "no part of a pair, so it seems to be a dummy scan")
	}
	curves, total := curvesOf(sample, differencesOf(rest, raw))
	o.draftOrder(d, curves, total, raw, delays)
	if m0 == nil && !c.m0.Given() && !c.blood.Given() && !c.volumes.Given() {
		o.draftM0(in.Acquisition, d, sample.Index, curves)
	}
	return nil
}

func (o *options) draftOrder(d *draft, curves [][]float64, total []float64, raw bool, delays int) {
	levels := make([]float64, len(curves))
	for v, curve := range curves {
		levels[v] = floats.Sum(curve)
	}
	switch {
	case o.iaf.Given():
	case o.ofSeries("FlipAngle").Number() <= smallAngle && o.metadata.Get("RepetitionTimeExcitation").Exists() && raw:
		d.add(o.iaf, "ORDER", "the readout may be Look-Locker; write ctb or tcb if all delays of the control or of the label come first, or else ct or tc")
	case !raw:
		d.add(o.iaf, string(differences), "the volumes look like differences")
	case seemNegative(curves, total):
		d.add(o.iaf, string(controlFirst), "the second of each pair is darker, as a label is")
	case z(levels) > sure:
		d.add(o.iaf, string(labelFirst), "the first of each pair is darker, as a label is")
	default:
		d.add(o.iaf, "ORDER", "the data do not show it; write tc if the label is first, or ct")
	}
	if o.ibf.Given() || o.repeats.Given() || delays < 2 || len(total) <= delays || len(total)%delays != 0 {
		return
	}
	repeats := slices.Repeat([]int{len(total) / delays}, delays)
	switch adjacent, cycling := byDelay.order(repeats), byRepeat.order(repeats); {
	case fitsBetter(curves, total, cycling, adjacent):
		d.add(o.ibf, string(byRepeat), "the data go through all delays in each repeat")
	case fitsBetter(curves, total, adjacent, cycling):
		d.add(o.ibf, string(byDelay), "the data have each delay's repeats together")
	default:
		d.add(o.ibf, "GROUPING", "the data do not show it; write tis if each delay's repeats are together, or rpt")
	}
}

// draftM0 looks beside the series. A scan may be called M0, and yet be suppressed like the series.
func (o *options) draftM0(in *family.Acquisition, d *draft, index voxel.Index, curves [][]float64) {
	if _, err := bids.FindM0(in.Parts[0].Path, o.metadata); err == nil {
		return
	}
	if path := bids.NeighbouringM0(in.Parts[0].Path, o.metadata); path != "" && len(curves) == len(index) {
		var m0 []float32
		image, err := in.SmoothImage(o.calibration.m0.Name, path)
		if err == nil {
			m0, _, err = image.Mean([]int{0})
		}
		difference := make([]float32, len(curves))
		for v, curve := range curves {
			difference[v] = float32(floats.Sum(curve) / float64(len(curve)))
		}
		if err == nil && (o.metadata.IsGE() || math.Abs(labelShare(difference, index.Gather(m0))) < mostLabel) {
			d.add(o.calibration.m0, path, "it is called M0, and has the sequence of this series")
			return
		} else if err == nil {
			d.remark("%s is called M0, but is too dark for one, as with background suppression", path)
		}
	}
	d.remark("no M0 was found, and without --m0 there will be no cbf map")
}

// brightVoxels keeps the finite voxels of the head.
func brightVoxels(sample *voxel.Series) *voxel.Series {
	sums := make([]float32, len(sample.Index))
	for v := range sums {
		sums[v] = float32(floats.Sum(sample.Curve(v)))
	}
	bar := voxel.PositiveQuantile(sums, 0.98) / 3
	return sample.Subset(func(v int) bool { return sums[v] > bar && sums[v] <= math.MaxFloat32 })
}

// withoutM0 gives the run of volumes that is left without a few at one end that are far brighter than the rest.
// GE stores M0 and one difference.
func withoutM0(levels []float64, ge bool) (lo, hi int) {
	const most = 4
	n := len(levels)
	for k := 1; k <= min(most, n/2); k++ {
		margin := brighterM0
		if ge && n == 2 {
			margin = 1
		} else if n == 2 {
			margin = 1 / (2 * mostLabel) // or else they are a label and its control
		}
		switch {
		case k > 1 && n < 5*k: // they may be the pair of the shortest delay
		case slices.Min(levels[:k]) > margin*slices.Max(levels[k:]):
			return k, n
		case slices.Min(levels[n-k:]) > margin*slices.Max(levels[:n-k]):
			return 0, n - k
		}
	}
	return 0, n
}

// differencesOf takes each volume as it is, or the second of each two less the first.
func differencesOf(volumes []int, raw bool) (all []asl.Difference) {
	for i, t := range volumes {
		if !raw {
			all = append(all, asl.Difference{Terms: []models.Term{{Volume: t, Weight: 1}}})
		} else if i%2 == 1 {
			all = append(all, asl.Difference{Terms: []models.Term{{Volume: volumes[i-1], Weight: -1}, {Volume: t, Weight: 1}}})
		}
	}
	return all
}

// numbers spells volumes from 1.
func numbers(volumes []int) string {
	texts := make([]string, len(volumes))
	for i, t := range slices.Sorted(slices.Values(volumes)) {
		texts[i] = strconv.Itoa(t + 1)
	}
	return strings.Join(texts, ",")
}
