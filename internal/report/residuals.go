package report

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/voxel"
)

// residuals says how well each measurement is fitted, over the image.
type residuals struct {
	Voxels  int        `json:"voxels"`
	Typical float32    `json:"typical"`
	Bars    []residual `json:"bars"`
}

type residual struct {
	Volume   int     `json:"volume"`  // the first, from 1
	Volumes  string  `json:"volumes"` // all of them, as text
	Size     float32 `json:"size"`    // the mean of |data − fit|
	Bias     float32 `json:"bias"`    // the mean of data − fit
	Excluded bool    `json:"excluded"`
	Outlier  bool    `json:"outlier"`
}

// A volume stands out if its residual is both this many times the typical one, and this many robust
// SDs above it. The first keeps very even series quiet, and the second very uneven ones.
const (
	outlierRatio = 1.5
	outlierSDs   = 4
)

func (c *Curves) residuals(chosen choice, faint []bool) *residuals {
	var rows []int
	for _, at := range chosen.sample {
		if faint == nil || !faint[at] {
			row, _ := slices.BinarySearch(chosen.index, at)
			rows = append(rows, row)
		}
	}
	if c.Fit == nil || rows == nil {
		return nil
	}
	r := &residuals{Voxels: len(rows)}
	var sizes []float32
	signal := 0.0
	for t, m := range c.Measurements {
		var size, bias float64
		for _, v := range rows {
			if miss := c.Data[t][v] - c.Fit[t][v]; finite(miss) {
				size += math.Abs(float64(miss))
				bias += float64(miss)
				signal += math.Abs(float64(c.Fit[t][v]))
			}
		}
		n := float64(len(rows))
		bar := residual{Size: float32(size / n), Bias: float32(bias / n), Excluded: m.Excluded}
		bar.Volume, bar.Volumes = volumesOf(m)
		r.Bars = append(r.Bars, bar)
		if !m.Excluded {
			sizes = append(sizes, bar.Size)
		}
	}
	typical, sd := robustSpread(sizes)
	r.Typical = typical
	// Few voxels or few volumes differ by chance, and noiseless data by rounding.
	rounding := float32(1e-4 * signal / float64(len(rows)*len(r.Bars)))
	for i, bar := range r.Bars {
		r.Bars[i].Outlier = len(sizes) >= 6 && len(rows) >= 50 && !bar.Excluded &&
			bar.Size > max(outlierRatio*typical, typical+outlierSDs*sd, rounding) && bar.Size > outlierRatio*c.ofRepeats(r.Bars, i)
	}
	slices.SortStableFunc(r.Bars, func(a, b residual) int { return a.Volume - b.Volume })
	return r
}

// ofRepeats is the typical residual of a measurement's repeats, or 0 if it has too few. In ASL
// every repeat of the shortest delay is the noisier for its arteries, and none is a bad volume.
func (c *Curves) ofRepeats(bars []residual, t int) float32 {
	var sizes []float32
	for i, x := range c.Axis.Values {
		if x == c.Axis.Values[t] && i != t && !bars[i].Excluded {
			sizes = append(sizes, bars[i].Size)
		}
	}
	if len(sizes) < 3 {
		return 0
	}
	return voxel.Quantile(sizes, 0.5)
}

// robustSpread gives the median, and the SD that the median absolute deviation implies.
func robustSpread(values []float32) (median, sd float32) {
	median = voxel.Quantile(values, 0.5)
	deviations := make([]float32, len(values))
	for i, x := range values {
		deviations[i] = max(x-median, median-x)
	}
	return median, 1.4826 * voxel.Quantile(deviations, 0.5)
}

func volumesOf(m models.Measurement) (first int, text string) {
	var volumes []int
	for _, term := range m.Terms {
		volumes = append(volumes, term.Volume+1)
	}
	first, last := slices.Min(volumes), slices.Max(volumes)
	switch len(volumes) {
	case 1:
		return first, fmt.Sprint(first)
	case 2:
		return first, fmt.Sprintf("%d+%d", first, last)
	}
	return first, fmt.Sprintf("%d–%d", first, last)
}

// notes names the volumes that stand out. It is no warning, since sound scans have some, and spoilt ones are left out before the fit.
func (r *residuals) notes() []string {
	var names []string
	worst := float32(0)
	for _, bar := range r.Bars {
		if bar.Outlier {
			names, worst = append(names, bar.Volumes), max(worst, bar.Size/r.Typical)
		}
	}
	subject := "Volumes %s fit least well, with up to"
	names = slices.Compact(names)
	switch {
	case names == nil:
		return nil
	case len(names) == 1 && !strings.ContainsAny(names[0], "+–"):
		subject = "Volume %s fits least well, with"
	}
	return []string{fmt.Sprintf(subject+" %.1f times the typical residual. If motion or an artefact is the cause, see --exclude.", strings.Join(names, ", "), worst)}
}
