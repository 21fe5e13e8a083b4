package report

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// layer is a map that can be looked at. Its pictures are packed, with NaN where there is no value.
type layer struct {
	Name       string        `json:"name"`
	Meaning    string        `json:"meaning"`
	Unit       string        `json:"unit"`
	Categories []string      `json:"categories"` // the names of the values from 1, if they are labels
	Sizes      []int         `json:"sizes"`      // the voxels of each category
	Values     []byte        `json:"values"`
	Spread     *distribution `json:"spread"`

	// Reach, for a thresholded effect, is the end of its colours on either side of 0.
	Reach float64 `json:"reach,omitempty"`

	// A parameter also has an SD, and an interval if it was refined.
	SD       []byte        `json:"sd"`
	SDSpread *distribution `json:"sdSpread"`
	Lower    []byte        `json:"lower"`
	Upper    []byte        `json:"upper"`
}

// maps reads a result's maps, one at a time.
type maps struct {
	*result.Saved
	status            []float32 // over the grid
	masked, estimated voxel.Index
	faint             []bool // over the grid, or nil
}

func openMaps(ctx context.Context, saved *result.Saved) (*maps, error) {
	if err := saved.LoadLayout(ctx); err != nil {
		return nil, err
	}
	if len(saved.Index) == 0 {
		return nil, fault.New("%s has no voxel to show", saved.Dir).Hint("give the folder of a run that finished")
	}
	m := &maps{Saved: saved, masked: saved.Index, status: make([]float32, saved.Grid.Voxels())}
	status, err := saved.Read(ctx, "status")
	if err != nil {
		return nil, err
	}
	m.masked.Scatter(m.status, status.Volumes[0])
	m.estimated = slices.DeleteFunc(slices.Clone(m.masked), func(at int32) bool { return !vb.Status(m.status[at]).HasEstimate() })
	return m, nil
}

// outsideFocus marks the voxels outside the brain that the run found, or is nil.
func (m *maps) outsideFocus(ctx context.Context) ([]bool, error) {
	if _, ok := m.File(result.FocusMap); !ok {
		return nil, nil
	}
	focus, err := m.Read(ctx, result.FocusMap)
	if err != nil {
		return nil, err
	}
	outside := make([]bool, m.Grid.Voxels())
	for v, at := range m.masked {
		outside[at] = focus.Volumes[0][v] == 0
	}
	return outside, nil
}

// inOrder lists a run's parameters as its analysis would have them shown.
func inOrder(run *result.Run) []result.Parameter {
	a := accountOf(run)
	place := func(p result.Parameter) int {
		if i := slices.Index(a.First, p.Name); i >= 0 {
			return i - len(a.First)
		}
		return slices.Index(a.Last, p.Name) + 1
	}
	return slices.SortedStableFunc(slices.Values(run.Parameters), func(p, q result.Parameter) int { return place(p) - place(q) })
}

// others lists the images that are not about one parameter. Labels come first.
func (m *maps) others() (names []string) {
	for _, out := range m.Run.Outputs {
		name := nifti.Stem(out.Name())
		statistic, quantity, _ := strings.Cut(name, "_")
		own := slices.Contains([]string{"mean", "var", "std", "zstat", "lower", "upper"}, statistic) &&
			slices.ContainsFunc(m.Run.Parameters, func(p result.Parameter) bool { return p.Name == quantity })
		switch {
		case name == out.Name() || own || name == "status" || name == result.FocusMap || strings.HasPrefix(name, result.OnAnatomy):
		case strings.HasPrefix(name, result.InTemplate) || name == result.ToTemplate || name == result.FromTemplate:
		case strings.HasPrefix(name, result.Permuted) || strings.HasPrefix(name, result.Uncorrected):
		case name == "best" || name == "labels":
			names = slices.Insert(names, 0, name)
		default:
			names = append(names, name)
		}
	}
	return append(names, "status")
}

// cost gives the number of pictures of each slice, and about the bytes that a voxel takes in them
// all. The exponent of a number packs to half a byte, and a status to nearly nothing.
func (m *maps) cost() (pictures, bytes int) {
	sds, fines := len(m.Run.Parameters), len(m.Run.Parameters)-1
	if _, refined := m.File("khat"); refined {
		fines += 2 * sds
	}
	fines += len(corrections) * len(m.tested())
	for _, name := range m.others() {
		fines += m.volumes(name)
	}
	return sds + fines + 1, sds*coarse + fines*fine - (sds+fines)/2
}

// volumes is how many of an image's volumes are maps. Those of a series in time are not, nor those on another grid.
func (m *maps) volumes(name string) int {
	file, _ := m.File(name)
	reader, err := nifti.Open(m.Path(file))
	if err != nil {
		return 1 // reading it will say what is wrong
	}
	defer func() { _ = reader.Close() }()
	if n := reader.Header.Volumes; reader.Header.Grid.Shape == m.Grid.Shape && (n == 1 || name == "probability" || name == "noise_means") {
		return n
	}
	return 0
}

func (m *maps) layers(ctx context.Context, v *view) (layers []layer, err error) {
	for _, p := range inOrder(m.Run) {
		l, err := m.parameter(ctx, v, p)
		if err != nil {
			return nil, err
		}
		layers = append(layers, l)
	}
	for _, name := range m.others() {
		if m.volumes(name) == 0 {
			continue
		}
		more, err := m.other(ctx, v, name)
		if err != nil {
			return nil, err
		}
		layers = append(layers, more...)
	}
	return layers, nil
}

// picture packs the values of some voxels.
func (m *maps) picture(v *view, index voxel.Index, values []float32, keep int) []byte {
	grid := slices.Repeat([]float32{none}, len(m.status))
	index.Scatter(grid, values)
	return deflate(planes(raster(v, func(at int32) float32 { return grid[at] }), keep))
}

// counted leaves out the background and what is not finite.
func (m *maps) counted(index voxel.Index, values []float32) (kept []float32) {
	for i, x := range values {
		if finite(x) && (m.faint == nil || !m.faint[index[i]]) {
			kept = append(kept, x)
		}
	}
	return kept
}

// posterior is that of a parameter in the voxels that have an estimate. All but the mean may be nil.
func (m *maps) posterior(ctx context.Context, name string) (mean, sd, lower, upper []float32, err error) {
	read := func(statistic string) []float32 {
		var saved result.Map
		if _, ok := m.File(statistic + name); err == nil && (ok || statistic == "mean_") {
			saved, err = m.ReadAt(ctx, statistic+name, m.estimated)
		}
		if saved.Volumes == nil {
			return nil
		}
		return saved.Volumes[0]
	}
	mean, sd, lower, upper = read("mean_"), read("var_"), read("lower_"), read("upper_")
	if err != nil {
		return nil, nil, nil, nil, err
	}
	for i, variance := range sd {
		sd[i] = float32(math.Sqrt(float64(variance)))
		if variance == 0 && mean[i] == 0 && m.Run.Choices != nil {
			mean[i], sd[i] = none, none // the voxel's best model lacks this parameter
		}
	}
	return mean, sd, lower, upper, nil
}

func (m *maps) parameter(ctx context.Context, v *view, p result.Parameter) (l layer, err error) {
	mean, sd, lower, upper, err := m.posterior(ctx, p.Name)
	if err != nil {
		return l, err
	}
	l = layer{Name: p.Name, Meaning: accountOf(m.Run).Meaning(p.Name), Unit: p.Unit}
	l.Values, l.Spread = m.picture(v, m.estimated, mean, fine), distributionOf(m.counted(m.estimated, mean))
	if sd != nil {
		l.SD, l.SDSpread = m.picture(v, m.estimated, sd, coarse), distributionOf(m.counted(m.estimated, sd))
	}
	if lower != nil && upper != nil {
		l.Lower, l.Upper = m.picture(v, m.estimated, lower, fine), m.picture(v, m.estimated, upper, fine)
	}
	return l, nil
}

// other gives a layer for each volume of an image.
func (m *maps) other(ctx context.Context, v *view, name string) (layers []layer, err error) {
	index := m.estimated
	if name == "status" {
		index = m.masked
	} else if strings.HasSuffix(name, "mask") { // an artery need not lie where the fit does
		index = voxel.All(len(m.status))
	}
	saved, err := m.ReadAt(ctx, name, index)
	for t, values := range saved.Volumes {
		l := layer{Name: name, Meaning: cmp.Or(commonMeanings[name], accountOf(m.Run).Meanings[name]), Unit: saved.Unit}
		if name == "noise_means" {
			l.Name, l.Unit = "noise SD", models.SignalUnit
			for i, precision := range values {
				values[i] = float32(1 / math.Sqrt(float64(precision)))
			}
		}
		if choices := m.Run.Choices; name == "probability" && t < len(choices) {
			l.Name = "P(" + choices[t].Name + ")"
		} else if len(saved.Volumes) > 1 {
			l.Name += fmt.Sprint(" ", t+1)
		}
		if saved.Type == nifti.Uint8 || name == "best" {
			l.Categories = m.categories(name, values)
			l.Sizes = make([]int, len(l.Categories))
			for _, label := range values {
				if 1 <= label && int(label) <= len(l.Sizes) {
					l.Sizes[int(label)-1]++
				}
			}
		} else {
			l.Spread = distributionOf(m.counted(index, values))
		}
		l.Values = m.picture(v, index, values, fine)
		layers = append(layers, l)
	}
	return layers, err
}

func (m *maps) categories(name string, values []float32) (names []string) {
	switch {
	case name == "status":
		for s := vb.Converged; s < vb.StatusCount; s++ {
			names = append(names, s.String())
		}
	case name == "best" && m.Run.Choices != nil:
		for _, c := range m.Run.Choices {
			names = append(names, c.Name)
		}
	case strings.HasSuffix(name, "mask"):
		names = []string{"inside"}
	default:
		for k := range int(min(slices.Max(append(values, 1)), math.MaxUint8)) {
			names = append(names, fmt.Sprint("class ", k+1))
		}
	}
	return names
}
