// Package report makes a result into one HTML page that needs no other file. It knows a result only
// by its run.json and its maps, so it serves every command that writes a folder.
package report

import (
	"bytes"
	"cmp"
	"context"
	"embed"
	"fmt"
	"html/template"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/report/prose"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/table"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Source is a result to report on.
type Source struct {
	Saved *result.Saved
	Name  string
	// Curves gives those of some voxels. It is nil if the result is not of a series. If it fails,
	// the page has no curves and gives the error as the reason.
	Curves func(voxel.Index) (*Curves, error)
	// Anatomy is asked for if the result has a segmentation or a template.
	Anatomy func() Anatomy
	Memory  int64 // the bytes that the job may use
}

// A page needs about so much memory for each voxel of the grid, and for each that was fitted.
const GridBytes, VoxelBytes = 20, 28

// imageBytes limits the packed images and curves. As base64 they then stay under 9.5 MB.
const imageBytes = 7_000_000

// page is what the template shows.
type page struct {
	Name, Title, Geometry string
	Background            string // which voxels are taken for it
	Run                   *result.Run
	Warnings, Notes       []string
	Status                []statusCount
	Options               []optionRow
	Methods               *prose.Methods
	Quality               []result.Figure
	Findings              []finding
	Outlines              *outlines
	Anatomy               *anatomySection
	Cards                 []card // of a table of curves
	Thing                 string // what was fitted
	Data                  pageData
}

// pageData is what the scripts draw.
type pageData struct {
	View      *view      `json:"view"`
	Layers    []layer    `json:"layers"`
	Anatomy   []byte     `json:"anatomy"` // the mean of the series, as grey levels
	Faint     []byte     `json:"faint"`   // 1 for a pixel that is taken for background
	Curves    *curveData `json:"curves"`
	Residuals *residuals `json:"residuals"`
	Plasma    *plasma    `json:"plasma"`
	Motion    *motion    `json:"motion"`
	Plots     []*plotted `json:"plots,omitempty"` // one for each card
}

type plasma struct {
	Minutes []float64 `json:"minutes"`
	Values  []float64 `json:"values"`
}

// Render makes the page.
func Render(ctx context.Context, s Source) ([]byte, error) {
	run := s.Saved.Run
	p := &page{
		Name: s.Name, Thing: "voxel", Title: cmp.Or(accountOf(run).Title, run.Model), Run: run, Warnings: slices.Clone(run.Warnings),
		Status: countsOf(run.Status), Options: optionRows(run), Methods: methodsOf(run),
		Quality: slices.DeleteFunc(run.Quality.Figures(), func(f result.Figure) bool { return f.Value == nil }),
	}
	if run.Model == result.AnatModel {
		if err := fault.First(s.Saved.LoadLayout(ctx), p.addAnatomy(ctx, s)); err != nil {
			return nil, err
		}
		p.Geometry = describe(s.Saved.Grid)
		return execute("anat.html", p)
	}
	m, err := openMaps(ctx, s.Saved)
	if err != nil {
		return nil, err
	}
	if p.Data.Plasma, err = readPlasma(ctx, s.Saved); err != nil {
		return nil, err
	}
	if run.Curves != nil {
		p.Thing = "curve"
		if err := p.addCards(ctx, s, m); err != nil {
			return nil, err
		}
		return execute("table.html", p)
	}
	if err := p.addAnatomy(ctx, s); err != nil {
		return nil, err
	}
	v := newView(s.Saved.Grid, m.masked, m.estimated)
	p.Geometry, p.Data.View = describe(v.grid), v
	// The maps leave the curves from a quarter to half of the page, as they need.
	forCurves := min(max(len(m.estimated)*run.Volumes, imageBytes/4), imageBytes/2)
	all := len(v.Slices)
	if v.limit(imageBytes-forCurves-p.Anatomy.bytes(), m, s.Memory) {
		p.Notes = append(p.Notes, fmt.Sprintf("To keep this page small, it shows %d of the %d slices. The histograms are of all.", len(v.Slices), all))
	}
	if shard := run.Shard; shard != nil {
		p.Notes = append(p.Notes, fmt.Sprintf("This is only shard %d of %d.", shard.Index, shard.Count))
	}

	var curves *Curves
	var chosen choice
	if s.Curves != nil && len(m.estimated) > 0 {
		chosen = v.choose(m.estimated, run.Volumes, s.Memory)
		if curves, err = p.readCurves(ctx, s, chosen.index); err != nil {
			return nil, err
		}
	}
	if m.faint, err = m.outsideFocus(ctx); err != nil {
		return nil, err
	}
	p.Background = "voxels outside the brain"
	if curves != nil {
		p.Data.Anatomy = v.grey(curves.Mean)
		if _, masked := run.Options["mask"]; !masked && m.faint == nil {
			m.faint, p.Background = curves.background(m.estimated), "voxels whose mean signal is under a tenth of the image's bright end"
		}
	}
	p.Data.Faint = v.flags(m.faint)
	if p.Data.Layers, err = m.layers(ctx, v); err != nil {
		return nil, err
	}
	var thresholded []layer
	if p.Findings, thresholded, err = m.findings(ctx, v); err != nil {
		return nil, err
	}
	p.Data.Layers = append(thresholded, p.Data.Layers...)
	if curves != nil {
		p.addCurves(curves, chosen, m.faint)
		if p.Outlines, err = m.drawOutlines(ctx, v, curves.Mean); err != nil {
			return nil, err
		}
	}
	if p.Data.Motion, err = readMotion(ctx, s.Saved); err != nil {
		return nil, err
	}
	return execute("report.html", p)
}

// readCurves gives nil if the series cannot be read again, and notes why.
func (p *page) readCurves(ctx context.Context, s Source, index voxel.Index) (*Curves, error) {
	curves, err := s.Curves(index)
	if err != nil {
		curves, p.Notes = nil, append(p.Notes, "This page has no curves or residuals: "+err.Error()+".")
	}
	return curves, context.Cause(ctx)
}

// addCurves gives the curves the room that the maps have left.
func (p *page) addCurves(curves *Curves, chosen choice, faint []bool) {
	room := imageBytes - p.Anatomy.bytes() - len(p.Data.Anatomy) - len(p.Data.Faint)
	for _, l := range p.Data.Layers {
		room -= len(l.Values) + len(l.SD) + len(l.Lower) + len(l.Upper)
	}
	var kept int
	p.Data.Curves, kept = curves.pack(p.Data.View, chosen, room)
	if kept < chosen.shown {
		p.Notes = append(p.Notes, fmt.Sprintf("To keep this page small, it has curves for %s of the %s voxels that it shows. Their slices are marked with a dot.",
			thousands(kept), thousands(chosen.shown)))
		p.Data.Curves.Partial = true
	}
	p.Data.Residuals = curves.residuals(chosen, faint)
	if p.Data.Residuals != nil {
		p.Notes = append(p.Notes, p.Data.Residuals.notes()...)
	}
}

func readPlasma(ctx context.Context, saved *result.Saved) (*plasma, error) {
	path, err := textFile(ctx, saved, "aif.txt")
	if path == "" {
		return nil, err
	}
	curve, err := table.ReadCurve(path)
	return &plasma{curve.Times, curve.Values}, err
}

// textFile gives the path of an output that is intact, or else nothing.
func textFile(ctx context.Context, saved *result.Saved, name string) (string, error) {
	i := slices.IndexFunc(saved.Run.Outputs, func(out result.Output) bool { return out.Name() == name })
	if i < 0 {
		return "", nil
	}
	if err := saved.Verify(ctx, saved.Run.Outputs[i]); err != nil {
		return "", err
	}
	return saved.Path(saved.Run.Outputs[i].File), nil
}

//go:embed assets
var assets embed.FS

func execute[T any](name string, data T) ([]byte, error) {
	t, err := template.New(name).Funcs(template.FuncMap{
		"style":     include[template.CSS],
		"script":    include[template.JS],
		"thousands": thousands,
		"number":    func(x *float64) string { return figure(float32(*x)) },
		"join":      strings.Join,
	}).ParseFS(assets, "assets/head.html", "assets/parts.html", "assets/"+name)
	if err != nil {
		return nil, err
	}
	var html bytes.Buffer
	err = t.Execute(&html, data)
	return html.Bytes(), err
}

// include trusts our own files, and nothing else is ever put into a page unescaped.
func include[T ~string](name string) (T, error) {
	text, err := assets.ReadFile("assets/" + name)
	return T(text), err
}
