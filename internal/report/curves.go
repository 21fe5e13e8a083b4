package report

import (
	"cmp"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Curves are the data and the fitted signal of some voxels.
type Curves struct {
	Axis         models.Axis
	Measurements []models.Measurement
	Data, Fit    [][]float32 // by measurement; Fit is nil if it is not known
	Mean         []float32   // of the volumes, over the whole grid
}

// Include adds one of n volumes to Mean.
func (c *Curves) Include(volume []float32, n int) {
	for at, x := range volume {
		if finite(x) {
			c.Mean[at] += x / float32(n)
		}
	}
}

// background marks the voxels that are so dark that they hold only noise. It is nil unless the
// volumes are plain images: in a difference or a concentration, a dark voxel may be the finding.
func (c *Curves) background(fitted voxel.Index) []bool {
	means := fitted.Gather(c.Mean)
	if !c.Axis.Anatomical || voxel.Quantile(means, 0.25) <= 0 {
		return nil
	}
	floor := 0.1 * voxel.Quantile(means, 0.98)
	faint, n := make([]bool, len(c.Mean)), 0
	for _, at := range fitted {
		faint[at] = c.Mean[at] < floor
		if faint[at] {
			n++
		}
	}
	if 20*n < len(fitted) {
		return nil
	}
	return faint
}

// choice is the voxels whose curves are read.
type choice struct {
	index  voxel.Index
	sample voxel.Index // spread over the whole image, for the residuals
	shown  int         // how many voxels of the slices that are shown have an estimate
}

// choose takes whole slices while their series fit in memory, or else the middle of one.
func (v *view) choose(estimated voxel.Index, volumes int, memory int64) (c choice) {
	room := max(int(min(memory/48, 12<<20))/volumes, 4)
	stride := 1
	if len(estimated) > room {
		stride = 4*len(estimated)/room + 1 | 1 // an odd stride does not follow one column
	}
	bySlice := make([]voxel.Index, len(v.voxels))
	for i, at := range estimated {
		s := v.coordinates(at)[v.Axis]
		bySlice[s] = append(bySlice[s], at)
		if i%stride == 0 {
			c.sample = append(c.sample, at)
		}
	}
	c.index = slices.Clone(c.sample)
	room -= len(c.sample)
	for rank, i := range v.spread() {
		own := bySlice[v.Slices[i]]
		c.shown += len(own)
		if stride == 1 {
			continue
		}
		if len(own) > room && rank == 0 {
			own = own[(len(own)-room)/2:][:room]
		}
		if len(own) <= room {
			c.index, room = append(c.index, own...), room-len(own)
		}
	}
	slices.Sort(c.index)
	c.index = slices.Compact(c.index)
	return c
}

// curveData holds the curves of each slice, packed apart so that a click unpacks only one.
type curveData struct {
	XName    string    `json:"xName"`
	XUnit    string    `json:"xUnit"`
	YName    string    `json:"yName"`
	X        []float64 `json:"x"`
	Excluded []bool    `json:"excluded"`
	Column   []int     `json:"column"` // of each measurement's fit; repeats share one
	Slices   [][]byte  `json:"slices"`
	Partial  bool      `json:"partial"`
}

// A curve is stored in levels of its own range, which are finer than the pixels of its plot.
const (
	topLevel = 254
	offScale = 255
)

// axes also gives what each voxel adds to the times.
func (c *Curves) axes() (*curveData, voxel.Field) {
	d := &curveData{XName: c.Axis.Name, XUnit: c.Axis.Unit, YName: cmp.Or(c.Axis.Measured, "Signal"), X: c.Axis.Values}
	shift := c.Axis.Shift
	if d.X == nil || slices.Min(d.X) == slices.Max(d.X) { // as with ASL at a single delay
		d.XName, d.XUnit, d.X, shift = "Volume", "", nil, voxel.Field{}
		for _, m := range c.Measurements {
			d.X = append(d.X, float64(m.Terms[0].Volume+1))
		}
	}
	for _, m := range c.Measurements {
		d.Excluded = append(d.Excluded, m.Excluded)
	}
	return d, shift
}

// pack keeps as many slices as fit in room, and counts their voxels.
func (c *Curves) pack(v *view, chosen choice, room int) (d *curveData, kept int) {
	d, shift := c.axes()
	d.Slices = make([][]byte, len(v.Slices))
	columns := slices.Clone(c.Data)
	for _, fit := range c.Fit {
		i := slices.IndexFunc(columns[len(c.Data):], func(other []float32) bool { return slices.Equal(fit, other) })
		if i < 0 {
			i, columns = len(columns)-len(c.Data), append(columns, fit)
		}
		d.Column = append(d.Column, i)
	}
	for rank, i := range v.spread() {
		var pixels, voxels []int
		positions := v.positions(v.Slices[i])
		for pixel, at := range positions {
			if row, ok := slices.BinarySearch(chosen.index, at); ok {
				pixels, voxels = append(pixels, pixel), append(voxels, row)
			}
		}
		if most := max(room, 0) / (len(columns) + 12); rank == 0 && len(voxels) > most {
			skip := (len(voxels) - most) / 2
			pixels, voxels = pixels[skip:][:most], voxels[skip:][:most]
		} else if rank > 0 && len(voxels) < v.voxels[v.Slices[i]] {
			continue
		}
		present, shifts := make([]byte, len(positions)), make([]float32, len(pixels))
		for k, pixel := range pixels {
			present[pixel], shifts[k] = 1, float32(shift.At(positions[pixel]))
		}
		lows, steps, levels := quantise(columns, d.Excluded, voxels)
		packed := deflate(present, planes(shifts, exact), planes(lows, exact), planes(steps, coarse), levels)
		room -= len(packed)
		if room < 0 && rank > 0 {
			break
		}
		d.Slices[i], kept = packed, kept+len(voxels)
	}
	return d, kept
}

// quantise gives each voxel's values as low + level·step, one voxel after another.
func quantise(columns [][]float32, excluded []bool, voxels []int) (lows, steps []float32, levels []byte) {
	curve := make([]float32, len(columns))
	levels = make([]byte, 0, len(voxels)*len(columns))
	for _, v := range voxels {
		lo, hi := float32(math.MaxFloat32), float32(-math.MaxFloat32)
		for t, column := range columns {
			curve[t] = column[v]
			if finite(curve[t]) && (t >= len(excluded) || !excluded[t]) {
				lo, hi = min(lo, curve[t]), max(hi, curve[t])
			}
		}
		// A volume may have been left out for being wild, and must not flatten the rest.
		from, to := lo-(hi-lo), hi+(hi-lo)
		for t, out := range excluded {
			if x := curve[t]; out && from <= x && x <= to {
				lo, hi = min(lo, x), max(hi, x)
			}
		}
		step := math.Float32frombits((math.Float32bits(max(hi/topLevel-lo/topLevel, 0)) | 0xffff) + 1) // up to a coarse number
		for _, x := range curve {
			level := byte(offScale)
			if lo <= x && x <= hi {
				level = byte(min((x-lo)/step+0.5, topLevel))
			}
			levels = append(levels, level)
		}
		lows, steps = append(lows, lo), append(steps, step)
	}
	return lows, steps, levels
}
