// Package prepare is the stage before a model is built: it corrects motion, aligns an anatomical image,
// and leaves out spoilt volumes.
// What it finds depends on the whole series, and so is the same in every shard.
package prepare

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/register"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
)

type correction string

const (
	ifMoved correction = "auto"
	always  correction = "rigid"
	never   correction = "none"
)

type policy string

const (
	drop policy = "drop"
	keep policy = "keep"
)

const thresholdOption = "motion-threshold"

// Options are --motion, --outliers and --anat.
type Options struct {
	motion    *option.Option[correction]
	threshold *option.Option[float64]
	outliers  *option.Option[policy]
	Anatomy   *option.Option[string]
}

// Declare declares them.
func Declare(set *option.Set) Options {
	set.Group("Motion, spoilt volumes and anatomy")
	return Options{
		motion: option.Add(set, "motion", option.Choice(ifMoved, always, never),
			"rigid corrects motion; auto does so if it harms the maps (default: auto for label and control series, or else none)"),
		threshold: option.Add(set, thresholdOption, option.Number(0.001, 100).As("MM"),
			"--motion auto goes by this distance from the typical pose, and not by the harm to the maps").ForImages(),
		outliers: option.Add(set, "outliers", option.Choice(drop, keep),
			"drop leaves out volumes that are spoilt, as by motion or a spike; keep fits them all (default: drop for ASL with repeats and for DCE, or else keep)"),
		Anatomy: option.Add(set, "anat", option.File, "an anatomical image of the same head; masks and maps on its grid are registered to the series").ForImages(),
	}
}

// PreferKeeping makes it the default to keep all volumes.
func (o Options) PreferKeeping() { o.outliers.Fallback(keep) }

// Resources are what the stage may use.
type Resources struct {
	Pool  sched.Pool
	Bytes int64
	// Earlier, if it is not nil, is a run whose inputs are only to be compared. Nothing is then estimated.
	Earlier *result.Run
}

// Place corrects motion, and aligns any anatomical image. It comes before the mask, which may be on that image.
func (o Options) Place(in *family.Input, steps family.Steps, resources Resources, run *result.Run) error {
	if in.Unrelated && o.motion.Known() && o.motion.Value != never {
		return fault.New("--motion needs an image, and %s has only curves", in.Path).Hint("leave it out")
	}
	if in.Design.Subtracted && !in.Unrelated {
		o.motion.Fallback(ifMoved)
	}
	o.motion.Fallback(never)
	if o.motion.Value != ifMoved {
		if err := option.Unused("without --motion auto", o.threshold); err != nil {
			return err
		}
	}
	if resources.Earlier != nil {
		return o.skipEstimation(in, steps, resources.Earlier)
	}
	if err := correctMotion(in, motionRule{o.motion.Value, o.threshold.Value}, resources); err != nil {
		return err
	}
	reference, err := steps.Reference(in)
	if err == nil && o.Anatomy.Known() {
		run.Anatomy, err = align(in, o.Anatomy, reference, resources.Pool)
	}
	return err
}

func (o Options) skipEstimation(in *family.Input, steps family.Steps, earlier *result.Run) error {
	o.outliers.Fallback(keep)
	_, err := steps.Reference(in)
	if err == nil && o.Anatomy.Known() && earlier.Anatomy != nil {
		in.UseAnatomy(earlier.Anatomy.Grid, earlier.Anatomy.Transform)
		err = in.RecordImage(o.Anatomy.Name, o.Anatomy.Value)
	} else if err == nil && o.Anatomy.Known() {
		err = fault.New("it has no anatomical image")
	}
	return err
}

// RejectOutliers takes the family's step, and leaves out spoilt volumes.
func (o Options) RejectOutliers(in *family.Input, steps family.Steps, run *result.Run) error {
	if in.Design.Bolus != nil || slices.ContainsFunc(in.Design.Repeats, func(group repeats) bool { return len(group) > 1 }) {
		o.outliers.Fallback(drop)
	}
	o.outliers.Fallback(keep)
	err := steps.Prepare(in)
	if err == nil && o.outliers.Value == drop {
		run.Dropped, err = dropSpoilt(in)
	}
	record(in, run)
	return err
}

// PlaceAgain is Place as it was for a saved run.
func PlaceAgain(in *family.Input, steps family.Steps, resources Resources, saved *result.Run) error {
	err := correctMotion(in, ruleOf(saved), resources)
	if err == nil {
		_, err = steps.Reference(in)
	}
	if saved.Anatomy != nil {
		in.UseAnatomy(saved.Anatomy.Grid, saved.Anatomy.Transform)
	}
	return err
}

// ruleOf is the rule for motion that a saved run went by.
func ruleOf(saved *result.Run) motionRule {
	if saved.Quality == nil || saved.Quality.MeanFD == nil {
		return motionRule{mode: never}
	}
	rule := motionRule{mode: ifMoved}
	if string(saved.Options["motion"].Value) == `"`+string(always)+`"` {
		rule.mode = always
	}
	rule.threshold, _ = strconv.ParseFloat(string(saved.Options[thresholdOption].Value), 64) // 0 if it was not given
	if saved.Quality.MotionHarm == nil {                                                     // version 0.2 had a fixed threshold
		rule.threshold = 0.25
	}
	return rule
}

// RejectOutliersAgain is RejectOutliers as it was for a saved run.
func RejectOutliersAgain(in *family.Input, steps family.Steps, saved *result.Run) error {
	err := steps.Prepare(in)
	for _, number := range saved.Dropped {
		in.Exclude(number - 1)
	}
	return err
}

// record makes volumes.tsv and the figures of quality.
func record(in *family.Input, run *result.Run) {
	run.Quality = &result.Quality{Excluded: len(in.Excluded)}
	poses, size := make([]register.Pose, in.Volumes), 1.0
	var mean, most float64
	if m, ok := in.Motion.(*seriesMotion); ok {
		poses, run.Resampled, run.Quality.MeanFD, run.Quality.MaxFD = m.poses, m.resampled, &mean, &most
		size, run.Quality.MotionHarm = m.size, result.Rounded(m.harm)
	}
	text := []byte("volume\ttrans_x\ttrans_y\ttrans_z\trot_x\trot_y\trot_z\tframewise_displacement\texcluded\n")
	for t, p := range poses {
		displacement, excluded := size*poses[max(t-1, 0)].Framewise(p), 0
		mean, most = mean+displacement/float64(max(in.Volumes-1, 1)), max(most, displacement)
		if in.IsExcluded(t) {
			excluded = 1
		}
		text = fmt.Appendf(text, "%d\t%.4f\t%.4f\t%.4f\t%.6f\t%.6f\t%.6f\t%.4f\t%d\n", t+1, size*p[0], size*p[1], size*p[2], p[3], p[4], p[5], displacement, excluded)
	}
	mean, most = math.Round(1e4*mean)/1e4, math.Round(1e4*most)/1e4
	if !in.Unrelated {
		in.Texts = append(in.Texts, journal.Text{Name: result.VolumesFile, Content: text})
	}
}
