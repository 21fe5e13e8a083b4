package report

import (
	"bytes"
	"context"
	"encoding/base64"
	"fmt"
	"html/template"
	"image"
	"image/color"
	"image/png"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/voxel"
)

// outlines is some slices of the series with the edges of tissues drawn over them.
type outlines struct {
	Tissues bool // the edges are of tissue maps, and not of the anatomical image
	Slices  []outlined
}

type outlined struct {
	Name   string
	Source template.URL
}

// edge is where a map passes 0.5.
type edge struct {
	values []float32
	colour uint8
}

// The palette has greys, few enough to keep the files small, and then the colours of the two edges.
const greys, outer, inner = 64, 64, 65

// drawOutlines gives nil if the fit has nothing to draw. The background is the mean of the series.
func (m *maps) drawOutlines(ctx context.Context, v *view, background []float32) (*outlines, error) {
	const shown = 6
	edges, tissues, err := m.edges(ctx)
	if edges == nil || err != nil {
		return nil, err
	}
	o, bright := &outlines{Tissues: tissues}, voxel.PositiveQuantile(background, 0.995)
	most := slices.Max(v.voxels)
	full := slices.DeleteFunc(slices.Clone(v.Slices), func(s int) bool { return 4*v.voxels[s] < most })
	for k, n := 0, min(shown, len(full)); k < n; k++ {
		slice := full[(2*k+1)*len(full)/(2*n)]
		source, err := v.outline(slice, background, bright, edges)
		if err != nil {
			return nil, err
		}
		o.Slices = append(o.Slices, outlined{fmt.Sprint("Slice ", slice), source})
	}
	return o, nil
}

// edges are those of the brain and of white matter. Without tissue maps they are two levels of the anatomical
// image, which in a T1-weighted one lie about there.
func (m *maps) edges(ctx context.Context) (edges []edge, tissues bool, err error) {
	var grey, white, anatomy []float32
	for name, values := range map[string]*[]float32{result.GreyMap: &grey, result.WhiteMap: &white, result.AnatomyMap: &anatomy} {
		if *values, err = m.Shared(ctx, name); err != nil {
			return nil, false, err
		}
	}
	switch {
	case grey != nil:
		edges = tissueEdges(grey, white)
	case anatomy != nil:
		edges = levelEdges(anatomy, voxel.PositiveQuantile(m.counted(m.estimated, m.estimated.Gather(anatomy)), 0.85))
	}
	return slices.DeleteFunc(edges, func(e edge) bool { return e.values == nil }), grey != nil, nil
}

// tissueEdges uses the grey matter up.
func tissueEdges(grey, white []float32) []edge {
	for at, x := range white {
		grey[at] += x
	}
	return []edge{{grey, outer}, {white, inner}}
}

// levelEdges uses a T1-weighted image up. White matter's level is about the brain's upper quartile.
func levelEdges(t1 []float32, white float32) []edge {
	const pial, subcortical = 0.45, 0.85 // shares of that level
	edges := []edge{{t1, outer}, {make([]float32, len(t1)), inner}}
	for at, x := range t1 {
		edges[0].values[at], edges[1].values[at] = x/white/pial/2, x/white/subcortical/2
	}
	return edges
}

// outline draws a slice enlarged, so that an edge can pass between the centres of voxels.
func (v *view) outline(slice int, background []float32, bright float32, edges []edge) (template.URL, error) {
	const longest = 340 // pixels
	across, down, places := v.Across.Pixels, v.Down.Pixels, v.positions(slice)
	scale := longest / max(float64(across)*v.Across.Size, float64(down)*v.Down.Size)
	width, height := max(int(scale*float64(across)*v.Across.Size), 1), max(int(scale*float64(down)*v.Down.Size), 1)
	between := func(pixel, pixels, voxels int) (first, second int, share float32) {
		x := min(max((float64(pixel)+0.5)*float64(voxels)/float64(pixels)-0.5, 0), float64(voxels-1))
		return int(x), int(math.Ceil(x)), float32(x - math.Floor(x))
	}
	at := func(values []float32, x, y int) float32 {
		left, right, a := between(x, width, across)
		top, bottom, b := between(y, height, down)
		row := func(r int) float32 { return (1-a)*values[places[r*across+left]] + a*values[places[r*across+right]] }
		return (1-b)*row(top) + b*row(bottom)
	}
	return paint(width, height, at, background, bright, edges)
}

// paint makes a picture of some maps, whose value at a pixel, or just beyond the last, a function gives.
func paint(width, height int, at func(values []float32, x, y int) float32, background []float32, bright float32, edges []edge) (template.URL, error) {
	var palette color.Palette
	for i := range greys {
		palette = append(palette, color.Gray{uint8(255 * i / (greys - 1))})
	}
	picture := image.NewPaletted(image.Rect(0, 0, width, height), append(palette, color.RGBA{255, 70, 60, 255}, color.RGBA{30, 130, 255, 255}))
	for i := range picture.Pix {
		x, y := i%width, i/width
		if level := at(background, x, y) / bright; level > 0 {
			picture.Pix[i] = uint8((greys - 1) * min(level, 1))
		}
		for _, e := range edges {
			if in := at(e.values, x, y) > 0.5; in != (at(e.values, x+1, y) > 0.5) || in != (at(e.values, x, y+1) > 0.5) {
				picture.Pix[i] = e.colour
			}
		}
	}
	var file bytes.Buffer
	err := png.Encode(&file, picture)
	return template.URL("data:image/png;base64," + base64.StdEncoding.EncodeToString(file.Bytes())), err
}
