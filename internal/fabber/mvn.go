package fabber

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/voxel"
)

// posterior is the native finalMVN: the lower triangle of a covariance, then the means and a 1.
type posterior [][]float32

func (p posterior) size() int                     { return int(math.Sqrt(float64(2*len(p)))) - 1 }
func (p posterior) covariance(i, j int) []float32 { return p[max(i, j)*(max(i, j)+1)/2+min(i, j)] }
func (p posterior) mean(i int) []float32          { return p.covariance(p.size(), i) }
func (p posterior) estimated() []float32          { return p[len(p)-1] }

// perVoxel makes a volume that is 0 where there is no estimate.
func (p posterior) perVoxel(value func(v int) float64) []float32 {
	values := make([]float32, len(p.estimated()))
	for v, one := range p.estimated() {
		if one != 0 {
			values[v] = float32(max(-math.MaxFloat32, min(value(v), math.MaxFloat32)))
		}
	}
	return values
}

func (p posterior) constant(x float64) []float32 { return p.perVoxel(func(int) float64 { return x }) }

// variable is a row of Fabber's finalMVN, as a function of the native rows.
type variable struct {
	mean     []float32
	terms    []term
	variance []float32 // if it is not nil, it replaces that of the terms
}

// term is a variable's derivative by a native row; nil stands for 1.
type term struct {
	row   int
	slope []float32
}

func (t term) at(v int) float64 {
	if t.slope == nil {
		return 1
	}
	return float64(t.slope[v])
}

// scaled is the sum of some native rows, each on a scale.
func (p posterior) scaled(s scale, rows ...int) (x variable) {
	if s == identity {
		return variable{mean: p.mean(rows[0]), terms: []term{{row: rows[0]}}}
	}
	x.mean = p.constant(0)
	for _, row := range rows {
		physical := p.mean(row)
		x.terms = append(x.terms, term{row, p.perVoxel(func(v int) float64 {
			value, slope := s.expand(float64(physical[v]))
			x.mean[v] += float32(value)
			return slope
		})})
	}
	return x
}

func (p posterior) covary(x, y variable) []float32 {
	if len(x.terms) == 1 && len(y.terms) == 1 && x.terms[0].slope == nil && y.terms[0].slope == nil {
		return p.covariance(x.terms[0].row, y.terms[0].row)
	}
	return p.perVoxel(func(v int) (sum float64) {
		for _, a := range x.terms {
			for _, b := range y.terms {
				sum += a.at(v) * b.at(v) * float64(p.covariance(a.row, b.row)[v])
			}
		}
		return sum
	})
}

// variance is never 0, since Fabber inverts the matrix.
func (p posterior) variance(x variable) []float32 {
	if x.variance != nil {
		return x.variance
	}
	variance := p.covary(x, x)
	return p.perVoxel(func(v int) float64 {
		if variance[v] == 0 {
			return heldVariance
		}
		return float64(variance[v])
	})
}

func (p posterior) pack(rows []variable) (volumes [][]float32) {
	for i, x := range rows {
		for _, y := range rows[:i] {
			volumes = append(volumes, p.covary(x, y))
		}
		volumes = append(volumes, p.variance(x))
	}
	for _, x := range rows {
		volumes = append(volumes, x.mean)
	}
	return append(volumes, p.estimated())
}

func (p posterior) root(variance []float32) []float32 {
	return p.perVoxel(func(v int) float64 { return math.Sqrt(float64(variance[v])) })
}

// Maps puts finalMVN, whose parameters are those named, in Fabber's order and on its scales. It adds
// noise_stdevs, and the maps of the parameters that have other names or none in the native model.
func (t *Translation) Maps(names []string, maps []result.Map, voxels voxel.Index) ([]result.Map, error) {
	find := func(name string) int {
		return slices.IndexFunc(maps, func(m result.Map) bool { return m.Name == name })
	}
	native := posterior(maps[find("finalMVN")].Volumes)
	var rows []variable
	for _, p := range t.params {
		var x variable
		switch row, extra := slices.Index(names, p.native), find(p.native); {
		case (p.role == known || p.role == measured) && extra >= 0:
			x.mean = maps[extra].Volumes[0]
			maps = slices.Delete(maps, extra, extra+1)
		case p.role == constant:
			x.mean = native.constant(p.mean)
		case row < 0:
			return nil, fmt.Errorf("the fit has the parameters %q, which are not Fabber's %q", names, strings.Fields(t.paramNames()))
		case p.times != nil:
			x = native.scaled(logarithm, row, slices.Index(names, p.times.native))
		case p.role == inverted:
			time := native.mean(row)
			x.mean = native.perVoxel(func(v int) float64 { return p.numerator / float64(time[v]) })
			x.terms = []term{{row, native.perVoxel(func(v int) float64 { return -float64(x.mean[v] / time[v]) })}}
		case p.role == logged:
			x = native.scaled(logarithm, row)
		default:
			x = native.scaled(p.scale, row)
		}
		rows = append(rows, x)
		if p.role == fitted {
			maps = withAlias(maps, p)
		} else {
			maps = append(maps, native.summary(p.name, x)...)
		}
	}
	if ar := find("mean_ar1"); ar >= 0 {
		// Fabber has room for a second echo's coefficient, which keeps its prior.
		rows = append(rows, variable{mean: maps[ar].Volumes[0], variance: maps[find("var_ar1")].Volumes[0]},
			variable{mean: native.constant(0), variance: native.constant(1e4)})
	}
	noise := result.Map{Name: "noise_stdevs", Series: native.size() > len(names)+1}
	for row := len(names); row < native.size(); row++ {
		rows, noise.Volumes = append(rows, native.scaled(identity, row)), append(noise.Volumes, native.root(native.covariance(row, row)))
	}
	maps[find("finalMVN")].Volumes = native.pack(rows)
	if t.stored != nil {
		return t.restore(append(maps, noise), voxels)
	}
	return append(maps, noise), nil
}

func (p posterior) summary(name string, x variable) []result.Map {
	variance := p.covary(x, x)
	sd := p.root(variance)
	z := p.perVoxel(func(v int) float64 {
		if sd[v] == 0 {
			return 0
		}
		return float64(x.mean[v]) / float64(sd[v])
	})
	return []result.Map{
		result.Volume("mean_"+name, "", x.mean), result.Volume("var_"+name, "", variance),
		result.Volume("std_"+name, "", sd), result.Volume("zstat_"+name, "", z),
	}
}

// withAlias copies the maps of a parameter that the two programs name differently.
func withAlias(maps []result.Map, p *param) []result.Map {
	for _, m := range maps {
		if kind, name, _ := strings.Cut(m.Name, "_"); name == p.native && name != p.name {
			m.Name = kind + "_" + p.name
			maps = append(maps, m)
		}
	}
	return maps
}
