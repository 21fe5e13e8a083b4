package aslscan

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/asl"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/voxel"
)

// m0Image is the volumes that may be averaged into M0, whether they are in the series or beside it.
type m0Image struct {
	dataset.Image
	sidecar  bids.Sidecar
	separate bool
	chosen   []int // from 0, and rising
}

// readM0 averages the volumes whose readout is most like that of the series, and which agree.
func (o *options) readM0(in *family.Input) (voxel.Field, error) {
	c := o.calibration
	if c.m0.Value.File == "" && !c.volumes.Known() {
		return voxel.Field{Number: c.m0.Value.Number}, nil
	}
	m, err := o.openM0(in)
	if err != nil {
		return voxel.Field{}, err
	}
	inverted := len(m.get("InversionTime").Items) > 1
	m.narrow(in.Journal, "EchoTime", o.ofSeries("EchoTime").Number(), 0)
	m.narrow(in.Journal, "FlipAngle", o.ofSeries("FlipAngle").Number(), 90)
	m.narrow(in.Journal, "InversionTime", math.NaN(), longest)
	wanted := math.NaN()
	if c.tr.Given() {
		wanted = c.tr.Value
	}
	m.narrow(in.Journal, "RepetitionTimePreparation", wanted, longest)
	m.narrow(in.Journal, "RepetitionTime", wanted, longest)
	mean, err := m.average(in.Journal)
	if err != nil {
		return voxel.Field{}, err
	}
	if m.separate && in.Motion != nil {
		in.Motion.Align(m.Path, mean)
	} else if !m.separate && !c.volumes.Given() {
		c.volumes.Value = slices.DeleteFunc(c.volumes.Value, func(t int) bool { return !slices.Contains(m.chosen, t-1) })
	}
	return voxel.Field{Map: mean}, fault.First(o.checkM0Readout(in.Journal, m, inverted), o.offerRecovery(in.Journal, m), o.offerScale(in, m, mean), o.offerEchoes(in.Journal, m.get("EchoTime")))
}

// longest is beyond any time in a sidecar. The correction of a long recovery depends least on T1.
const longest = 1e6

func (o *options) ofSeries(key string) bids.Value {
	return ofFitted(o.metadata.Get(key), o.series.types)
}

func (o *options) openM0(in *family.Input) (m *m0Image, err error) {
	c := o.calibration
	if c.volumes.Known() {
		m = &m0Image{Image: in.Image(), sidecar: o.metadata}
		for _, number := range slices.Compact(slices.Sorted(slices.Values(c.volumes.Value))) {
			m.chosen = append(m.chosen, number-1)
		}
		return m, nil
	}
	m = &m0Image{separate: true}
	if m.sidecar, err = in.SidecarOf(o.sidecar, c.m0.Value.File); err != nil {
		return nil, err
	}
	if part := bids.ComponentOf(c.m0.Value.File, m.sidecar); m.sidecar.Files != nil && (part == bids.Phase || part == bids.Imaginary) {
		return nil, fault.New("--m0: %s is the %s part of its scan, by its name or ImageType", c.m0.Value.File, part).Hint("give the magnitude")
	}
	m.Image, err = in.SmoothImage(c.m0.Name, c.m0.Value.File)
	for t := range m.Volumes {
		m.chosen = append(m.chosen, t)
	}
	return m, err
}

// get gives the distinct values of a key among the chosen volumes.
func (m *m0Image) get(key string) bids.Value {
	return m.sidecar.Get(key).Among(m.Volumes, func(t int) bool { return slices.Contains(m.chosen, t) })
}

// narrow keeps the volumes whose value of a key is nearest to the wanted one or, if that is NaN, to another.
func (m *m0Image) narrow(log *journal.Journal, key string, wanted, otherwise float64) {
	values, _ := m.sidecar.Get(key).Numbers() // Offer reports what is wrong with it, if it is used
	if len(values) != m.Volumes {
		return
	}
	if math.IsNaN(wanted) {
		wanted = otherwise
	}
	best, all := values[m.chosen[0]], len(m.chosen)
	for _, t := range m.chosen {
		if math.Abs(values[t]-wanted) < math.Abs(best-wanted) {
			best = values[t]
		}
	}
	m.chosen = slices.DeleteFunc(m.chosen, func(t int) bool { return math.Abs(values[t]-best) > 1e-3*math.Abs(best) })
	if len(m.chosen) < all {
		log.Note("M0 is made of the %d of its %d volumes whose %s is %g", len(m.chosen), all, key, best)
	}
}

// average leaves out the volumes that plainly disagree with most others or, failing a majority, with the
// brightest: suppression, saturation and motion all darken a volume.
func (m *m0Image) average(log *journal.Journal) ([]float32, error) {
	const tolerance, suppressed = 0.1, 0.6 // shares of a level
	mean, levels, err := m.Mean(m.chosen)
	if err != nil {
		return nil, err
	}
	sorted := slices.Sorted(slices.Values(levels))
	level, brightest := sorted[len(sorted)/2], sorted[len(sorted)-1]
	differs := func(x float64) bool { return math.Abs(x-level) > tolerance*level }
	if agreeing := slices.DeleteFunc(slices.Clone(sorted), differs); 2*len(agreeing) <= len(sorted) || level < suppressed*brightest {
		level = brightest
	}
	var kept []int
	var odd []string
	for i, t := range m.chosen {
		if differs(levels[i]) {
			odd = append(odd, fmt.Sprintf("%d (%.0f%%)", t+1, 100*levels[i]/level))
		} else {
			kept = append(kept, t)
		}
	}
	if odd == nil {
		return mean, nil
	}
	log.Warn("the M0 volumes of %s differ in brightness, and these are left out of their mean: %s", m.Path, strings.Join(odd, ", "))
	m.chosen = kept
	mean, _, err = m.Mean(kept)
	return mean, err
}

// checkM0Readout says where M0 was not read out as the series was, so that the readout does not cancel.
func (o *options) checkM0Readout(log *journal.Journal, m *m0Image, inverted bool) error {
	c, ti := o.calibration, m.get("InversionTime")
	switch own := m.separate && !m.sidecar.IsGESpiral() && ti.Number() > 0 && ti.Text() != o.ofSeries("InversionTime").Text() && ti.Text() != o.ofSeries("PostLabelingDelay").Text(); {
	case m.separate && m.get("LookLocker").True():
		return fault.New("%s has a Look-Locker readout, so none of its volumes is M0", m.Path).Hint("fit M0 to them, and give that map as --m0")
	case c.tr.Given():
	case inverted:
		return fault.New("the M0 volumes of %s have several inversion times, so none is fully recovered", m.Path).
			Hint("if they follow a saturation, give --m0-tr %s to use the last; otherwise give a map of M0 as --m0", ti.Text())
	case own:
		unlikeM0(log, "M0 has an inversion time of %s s, which is not allowed for; if that is the time since a saturation pulse, give --m0-tr %[1]s", ti.Text())
	}
	if o.readout != nil && !m.separate {
		unlikeM0(log, "M0 is taken from volumes of a Look-Locker series, which is right only if each was excited once after a full recovery; otherwise give a separate M0 image as --m0")
	}
	if series, m0 := o.ofSeries("FlipAngle").Number(), m.get("FlipAngle").Number(); math.Abs(series-m0) > 2 && !c.scale.Given() && o.readout == nil {
		fix := "see --m0-scale"
		if 0 < min(series, m0) && max(series, m0) <= 90 { // larger angles are those that refocus
			fix = "--m0-scale " + strconv.FormatFloat(math.Sin(series*math.Pi/180)/math.Sin(m0*math.Pi/180), 'g', 3, 64) + " allows for that in a gradient echo"
		}
		unlikeM0(log, "M0 has a flip angle of %g° and the series one of %g°; %s", m0, series, fix)
	}
	if series, m0 := o.metadata.Get("PhaseEncodingDirection"), m.get("PhaseEncodingDirection"); series.Exists() && m0.Exists() && !m0.Is(series.Text()) {
		unlikeM0(log, "M0 is phase-encoded along %.5s and the series along %.5s, so they are distorted differently; correct the distortion of both first, or give another --m0", m0.Text(), series.Text())
	}
	if !m.separate || c.scale.Given() {
		return nil
	}
	for _, key := range []string{"ReceiveCoilName", "ReceiveCoilActiveElements", "MTState"} {
		if series, m0 := o.metadata.Get(key), m.sidecar.Get(key); series.Exists() && m0.Exists() && !m0.Is(series.Text()) {
			unlikeM0(log, "its %s is %.40s, and that of the series %.40s; give an --m0 that was acquired alike", key, m0.Text(), series.Text())
		}
	}
	// Siemens' prescan normalisation divides an image by the sensitivity of the coil.
	if series, m0 := o.metadata.First("ImageTypeText", "ImageType"), m.sidecar.First("ImageTypeText", "ImageType"); series.Exists() && m0.Exists() &&
		slices.Contains(series.Items, "NORM") != slices.Contains(m0.Items, "NORM") {
		unlikeM0(log, "only one of the two has NORM in its %s, and is corrected for the coil's sensitivity; give an --m0 that was reconstructed alike", m0.Key)
	}
	return nil
}

// offerEchoes sets the echo times of the series and of M0. If only one is known, it stands for both.
func (o *options) offerEchoes(log *journal.Journal, m0 bids.Value) error {
	c, series := o.calibration, o.ofSeries("EchoTime")
	if o.series.multiEcho() {
		return family.Offer(c.m0TE, m0)
	}
	if !c.region.Known() {
		c.checkEchoes(log, series, m0)
		return nil
	}
	if m0.Text() == series.Text() {
		m0 = bids.Value{} // so that --te corrects both
	}
	if err := fault.First(family.Offer(c.te, series), family.Offer(c.m0TE, m0)); err != nil {
		return err
	}
	c.te.Fallback(echoTimes{c.m0TE.Value})
	c.m0TE.Fallback(c.te.Value.first())
	return nil
}

// checkEchoes warns where T2 does not cancel between the series and a voxel's own M0.
func (c calibrationOptions) checkEchoes(log *journal.Journal, series, m0 bids.Value) {
	const tolerated = 0.05
	a, _ := series.Numbers() // an echo time that is not used may be anything
	b, _ := m0.Numbers()
	if len(a) != 1 || len(b) != 1 || c.scale.Given() {
		return
	}
	if lost := (b[0] - a[0]) / asl.References["gm"].T2; math.Abs(lost) > tolerated {
		unlikeM0(log, "M0 has an echo time of %g s and the series one of %g s; --m0-scale %.3g allows for that in grey matter", b[0], a[0], math.Exp(lost))
	}
}
