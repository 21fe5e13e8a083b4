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
	"github.com/vbimage/vbimage/internal/pipeline/structural"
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

// Options are --motion, --outliers, and --anat with those that need it.
type Options struct {
	motion            *option.Option[correction]
	threshold         *option.Option[float64]
	outliers          *option.Option[policy]
	anatomy, template *option.Option[string]
	Segment           *option.Option[bool]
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
		anatomy: option.Add(set, "anat", option.File.As("FILE|DIR"),
			"an anatomical image of the same head, or its result from vbimage anat; masks and maps on its grid are registered to the series").ForImages(),
		Segment: option.Add(set, SegmentFlag, option.Switch,
			"find the mask and the tissue maps from --anat, which must be T1-weighted").Default("false").ForImages(),
		template: structural.DeclareTemplate(set).ForImages(),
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
	// Require, if it is not nil, refuses work for which so many more bytes cannot be had.
	Require func(what string, bytes int64) error
}

func (r Resources) require(what string, bytes int64) error {
	if r.Require == nil {
		return nil
	}
	return r.Require(what, bytes)
}

// Place corrects motion, and aligns any anatomical image. It comes before the mask, which may be on that image.
func (o Options) Place(in *family.Input, steps family.Steps, anatomy *Anatomy, resources Resources, run *result.Run) error {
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
		return o.skipEstimation(in, steps, anatomy, resources.Earlier)
	}
	if err := correctMotion(in, motionRule{o.motion.Value, o.threshold.Value}, resources); err != nil {
		return err
	}
	reference, err := steps.Reference(in)
	if err == nil && anatomy != nil {
		err = anatomy.place(in, reference, resources, run)
	}
	return err
}

func (o Options) skipEstimation(in *family.Input, steps family.Steps, anatomy *Anatomy, earlier *result.Run) error {
	o.outliers.Fallback(keep)
	_, err := steps.Reference(in)
	if err == nil && anatomy != nil {
		err = anatomy.record(in, earlier)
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
