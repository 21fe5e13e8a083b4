package report

import (
	"context"
	"fmt"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/register/warp"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Anatomy is what the pictures of a segmentation or of a registration are drawn from. Any of it may be missing.
type Anatomy struct {
	Analysis *result.Saved // of vbimage anat: the result itself, or the one that its fit was given
	// Without that, the path of a fit's T1-weighted image, and what takes a point of the fit's maps to the template.
	T1         string
	ToTemplate warp.Transform
	// The paths of the template's image, and of its priors if it has them.
	Template, Grey, White string
	Lost                  []error // why an input is missing
}

// anatomySection is the part of a page about those steps.
type anatomySection struct {
	Figures  []usualFigure
	Overlays []overlay
}

type usualFigure struct {
	result.Figure
	Usual string
}

// overlay is one image with outlines over it.
type overlay struct {
	Title, Words string
	Planes       []plane
}

// usual is a rough guide for adults. The warnings have wider limits.
var usual = map[string]string{
	"brain_ml": "1,100 to 1,800", "gm_ml": "550 to 900", "wm_ml": "350 to 650", "csf_ml": "under 400",
	"template_match": "over 0.7", "jacobian_min": "over 0.1", "jacobian_max": "under 5",
}

// addAnatomy moves the anatomy's figures to a section of their own, and draws its outlines.
func (p *page) addAnatomy(ctx context.Context, s Source) error {
	section := &anatomySection{}
	p.Quality = slices.DeleteFunc(p.Quality, func(f result.Figure) bool {
		if usual[f.Key] != "" {
			section.Figures = append(section.Figures, usualFigure{f, usual[f.Key]})
		}
		return usual[f.Key] != ""
	})
	if section.Figures == nil {
		return nil
	}
	d := drawing{ctx: ctx, Anatomy: s.Anatomy(), memory: s.Memory}
	if d.Analysis != nil {
		section.Overlays = d.ofAnalysis()
	} else {
		section.Overlays = d.ofFit(s.Saved)
	}
	for _, err := range d.Lost {
		p.Notes = append(p.Notes, "The pictures of the anatomy are incomplete: "+fault.FirstLine(err)+".")
	}
	p.Anatomy = section
	return fault.First(context.Cause(ctx), d.err)
}

// bytes is the size of the pictures before base64.
func (a *anatomySection) bytes() (n int) {
	if a == nil {
		return 0
	}
	for _, o := range a.Overlays {
		for _, p := range o.Planes {
			for _, s := range p.Slices {
				n += len(s.Source) * 3 / 4
			}
		}
	}
	return n
}

// drawing holds one volume at a time, since those of the head may be far larger than the fit's.
type drawing struct {
	Anatomy
	ctx    context.Context
	memory int64
	err    error // the first; every volume is empty after it
}

// saved reads a map of a result.
func (d *drawing) saved(from *result.Saved, name string) (v image.Volume) {
	if d.err == nil {
		var grid nifti.Grid
		if grid, d.err = from.EachVolume(d.ctx, name, func(_ int, volume []float32) { v.Values = volume }); d.err == nil {
			v.Grid = grid.Space()
		}
	}
	return v
}

// input reads an image, or gives one without values and enters why.
func (d *drawing) input(path string) (v image.Volume) {
	if path == "" || d.err != nil {
		return v
	}
	reader, err := nifti.Open(path)
	if err == nil {
		defer func() { _ = reader.Close() }()
		if v.Grid = reader.Header.Grid.Space(); 8*int64(v.Voxels()) > d.memory {
			err = fmt.Errorf("%s needs more memory than the job has", path)
		} else {
			v.Values = make([]float32, v.Voxels())
			err = reader.ReadVolume(v.Values)
		}
	}
	if err != nil {
		d.Lost = append(d.Lost, err)
		return image.Volume{}
	}
	return v
}

const (
	followsTissues  = " The red line should enclose the brain, without skull or eyes, and the blue one should follow the edge of white matter."
	followsTemplate = " They should follow its surface, its ventricles and its larger folds. Small folds differ between people, and need not match."
	templateLines   = "The template's brain (red) and white matter (blue)"
)

// ofAnalysis draws the tissues on the head, and the template on the warped head.
func (d *drawing) ofAnalysis() []overlay {
	mask := d.saved(d.Analysis, result.AnatMask)
	planes := planesThrough(mask, image.Identity)
	brain := sample(planes, mask, image.Identity)
	at := func(name string) []float32 { return sample(planes, d.saved(d.Analysis, name), image.Identity) }
	overlays := d.overlay("Tissues", "The brain's mask (red) and white matter (blue), over the T1-weighted image after bias correction."+followsTissues,
		planes, at("corrected"), []edge{{at("wm"), inner}, {brain, outer}})
	if d.Analysis.Run.Template == nil {
		return overlays
	}
	warped := d.saved(d.Analysis, result.InTemplate+"corrected")
	if grey := d.input(d.Grey); grey.Values != nil {
		planes = planesThrough(asProbability(grey), image.Identity)
	} else {
		planes = planesThrough(warped, image.Identity) // white matter is 1, so this is the head
	}
	words, edges := "The T1-weighted image, warped to the template.", d.templateEdges(planes, image.Identity)
	if edges != nil {
		words = templateLines + ", over the T1-weighted image that was warped to it." + followsTemplate
	}
	return append(overlays, d.overlay("Template", words, planes, sample(planes, warped, image.Identity), edges)...)
}

// ofFit draws in the world of the T1-weighted image. A fit keeps its tissues and its warp only on the grid of its series.
func (d *drawing) ofFit(fit *result.Saved) (overlays []overlay) {
	if fit.Run.Anatomy == nil {
		return nil
	}
	toMaps := fit.Run.Anatomy.Transform.Inverse()
	fitted := image.Volume{Grid: fit.Grid.Space(), Values: make([]float32, fit.Grid.Voxels())}
	fit.Index.Scatter(fitted.Values, slices.Repeat([]float32{1}, len(fit.Index)))
	brain, segmented := fitted, false
	var white image.Volume
	if record, ok := fit.Run.Options["segment"]; ok && string(record.Value) == "true" {
		brain, white, segmented = d.saved(fit, result.GreyMap), d.saved(fit, result.WhiteMap), true
		for at, x := range white.Values {
			brain.Values[at] += x
		}
	}
	planes := planesThrough(brain, fit.Run.Anatomy.Transform)
	var background []float32
	if t1 := d.input(d.T1); t1.Values != nil {
		background = sample(planes, t1, image.Identity)
	} else {
		background = sample(planes, d.saved(fit, result.AnatomyMap), toMaps)
	}
	if segmented {
		name := "Grey matter's outer edge"
		if _, masked := fit.Run.Options["mask"]; !masked && fit.Run.Shard == nil { // the brain's mask is then what was fitted
			name, brain = "The brain's mask", fitted
		}
		words := name + " (red) and white matter (blue), over the T1-weighted image." + followsTissues +
			" Both are as coarse as the series, and end where it does; the report of vbimage anat has them in full."
		overlays = d.overlay("Tissues", words, planes, background, []edge{{sample(planes, white, toMaps), inner}, {sample(planes, brain, toMaps), outer}})
	}
	if d.ToTemplate == nil {
		return overlays
	}
	edges := d.templateEdges(planes, warp.Chain{toMaps, d.ToTemplate})
	if edges == nil {
		return overlays
	}
	// The warp is not known beyond the series.
	covered := sample(planes, fitted.NewVolume(func(int) float32 { return 1 }), toMaps)
	for _, e := range edges {
		for at := range e.values {
			e.values[at] *= covered[at]
		}
	}
	words := templateLines + ", warped to the T1-weighted image as far as the series reaches." + followsTemplate
	return append(overlays, d.overlay("Template", words, planes, background, edges)...)
}

// templateEdges are those of its priors, or else two levels of its image. They are nil if it is missing.
func (d *drawing) templateEdges(planes []plane, t warp.Transform) []edge {
	at := func(path string) []float32 {
		v := d.input(path)
		if v.Values == nil {
			return nil
		}
		return sample(planes, asProbability(v), t)
	}
	if grey, white := at(d.Grey), at(d.White); grey != nil && white != nil {
		return tissueEdges(grey, white)
	}
	if t1 := at(d.Template); t1 != nil {
		return levelEdges(t1, voxel.PositiveQuantile(t1, 0.85))
	}
	return nil
}

// asProbability scales a prior that may be in percent or in bytes.
func asProbability(v image.Volume) image.Volume {
	most := voxel.PositiveQuantile(v.Values, 0.999)
	for at := range v.Values {
		v.Values[at] /= most
	}
	return v
}

// overlay gives none if there is no brain to draw.
func (d *drawing) overlay(title, words string, planes []plane, background []float32, edges []edge) []overlay {
	if d.err != nil || planes == nil {
		return nil
	}
	// Fat may be far brighter than the brain, so the greys go by what lies within the outlines.
	const headroom = 1.15
	var inside []float32
	for _, e := range edges {
		for at, x := range e.values {
			if x > 0.5 {
				inside = append(inside, background[at])
			}
		}
	}
	if inside == nil {
		inside = background
	}
	planes, d.err = drawPlanes(planes, background, headroom*voxel.PositiveQuantile(inside, 0.98), edges)
	return []overlay{{title, words, planes}}
}
