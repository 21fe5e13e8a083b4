package prepare

import (
	"context"
	"fmt"
	"slices"

	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline/structural"
	"github.com/vbimage/vbimage/internal/register/warp"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/voxel"
)

// SegmentFlag is the option that finds the mask and the tissue maps.
const SegmentFlag = "segment"

// Anatomy is the anatomical image of a run and what is to be done with it, of which only names and headers have been read.
type Anatomy struct {
	flag     *option.Option[string]
	segment  bool
	template *structural.Template // or nil
	saved    *result.Saved        // of vbimage anat, in place of the image; or nil

	// SaveInTemplate asks for ToTemplate.
	SaveInTemplate bool
	// Set by Place: the displacement fields between the series and any template.
	ToTemplate, FromTemplate *result.Map
}

// OpenAnatomy checks the options. It gives nil if there is no anatomical image.
func (o Options) OpenAnatomy(in *family.Input) (a *Anatomy, err error) {
	if !o.anatomy.Known() {
		if o.Segment.Value || o.template.Known() {
			err = option.Require(o.anatomy)
		}
		return nil, err
	}
	a = &Anatomy{flag: o.anatomy, segment: o.Segment.Value}
	if a.template, err = structural.FindTemplate(o.template.Value); err == nil && structural.IsResult(a.flag.Value) {
		a.saved, err = structural.Open(in.Context(), in.Journal, a.flag.Name, a.flag.Value, a.template)
	}
	return a, err
}

// HasTemplate reports whether the run will be registered to one.
func (a *Anatomy) HasTemplate() bool {
	return a != nil && (a.template != nil || a.saved != nil && a.saved.Run.Template != nil)
}

// place aligns the anatomical image with an image of the series, and brings across what has been found in it.
func (a *Anatomy) place(in *family.Input, reference []float32, resources Resources, run *result.Run) error {
	ctx := in.Context()
	head, err := a.head(ctx, in, resources)
	if err == nil {
		run.Anatomy, err = align(in, a.flag, head.Grid, head.T1, reference, resources.Pool)
	}
	if err == nil && a.segment {
		err = carryTissues(in, head)
	}
	if err != nil || head.Template == nil {
		return err
	}
	run.Template = head.Template
	toHead := run.Anatomy.Transform
	from, err := structural.Displacements(ctx, resources.Pool, result.FromTemplate, in.Grid, warp.Chain{toHead, head.HeadToTemplate})
	if a.FromTemplate = &from; err != nil || !a.SaveInTemplate {
		return err
	}
	to, err := structural.Displacements(ctx, resources.Pool, result.ToTemplate, head.Template.Grid, warp.Chain{head.TemplateToHead, toHead.Inverse()})
	a.ToTemplate = &to
	return err
}

// head loads the head, or reads it and finds in it what is needed.
func (a *Anatomy) head(ctx context.Context, in *family.Input, resources Resources) (*structural.Head, error) {
	if a.saved != nil {
		if err := resources.require("loading the anatomy", structural.LoadBytes(a.saved.Run)); err != nil {
			return nil, err
		}
		head, err := structural.Load(ctx, in.Journal, a.saved)
		if err != nil {
			return nil, fmt.Errorf("--%s: %w", a.flag.Name, err)
		}
		return head, nil
	}
	if !a.segment && a.template == nil {
		return structural.Read(in.Reader, a.flag.Name, a.flag.Value)
	}
	header, err := nifti.ReadHeader(a.flag.Value)
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", a.flag.Name, err)
	}
	if err := resources.require("the anatomy of "+a.flag.Value, structural.AnalysisBytes(header.Grid, a.template)); err != nil {
		return nil, err
	}
	head, err := structural.Read(in.Reader, a.flag.Name, a.flag.Value)
	if err != nil {
		return nil, err
	}
	return head, head.Analyse(ctx, resources.Pool, in.Journal, a.template)
}

// carryTissues brings the brain and its tissues to the grid of the series. It uses the head's image up.
func carryTissues(in *family.Input, head *structural.Head) error {
	carry := func(kind dataset.Kind, values []float32) []float32 {
		clear(head.T1)
		head.Brain.Scatter(head.T1, values)
		return in.Carry(kind, head.Grid, head.T1)
	}
	UseTissues(in, carry(dataset.Fraction, head.Grey), carry(dataset.Fraction, head.White))
	if in.Brain = voxel.Inside(carry(dataset.Masked, slices.Repeat([]float32{1}, len(head.Brain)))); len(in.Brain) == 0 {
		return fault.New("--%s: no voxel of the series lies in the brain", SegmentFlag).Hint("check that both images are of the same head")
	}
	return nil
}

// UseTissues gives a run the tissue maps of --segment.
func UseTissues(in *family.Input, grey, white []float32) {
	in.Masks = append(in.Masks, journal.Mask{Name: result.GreyMap, Values: grey, Graded: true}, journal.Mask{Name: result.WhiteMap, Values: white, Graded: true})
}

// record enters the inputs as place would, and estimates nothing.
func (a *Anatomy) record(in *family.Input, earlier *result.Run) error {
	if earlier.Anatomy == nil {
		return fault.New("it has no anatomical image")
	}
	in.UseAnatomy(earlier.Anatomy.Grid, earlier.Anatomy.Transform)
	if a.segment { // any will do, for a model that is built and not fitted
		half := slices.Repeat([]float32{0.5}, in.Grid.Voxels())
		UseTissues(in, half, half)
	}
	if a.saved != nil {
		return nil
	}
	if a.template != nil {
		in.Record(structural.TemplateFlag, a.template.Files()...)
	}
	return in.RecordImage(a.flag.Name, a.flag.Value)
}
