package report

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/voxel"
)

// level is the corrected p-value under which a voxel is shown.
const level = 0.05

// corrections are the maps that a group's effect is thresholded by, the strictest first.
var corrections = []struct{ prefix, short, words string }{
	{result.FamilyWise, "FWE", "family-wise p"},
	{result.Discovery, "FDR", "false discovery rate"},
}

// finding is where one effect passes one correction.
type finding struct {
	Name, Words, Unit string
	Level             float64
	Voxels, Count     int       // that pass, and their clusters
	Clusters          []cluster // the largest
}

// cluster is voxels of one sign that touch by a face, an edge or a corner.
type cluster struct {
	Voxels                               int
	Volume, Peak, Place, Effect, Mean, P string
}

// tested lists the effects that are thresholded. Beside others, the intercept is seldom of interest.
func (m *maps) tested() []result.Parameter {
	if _, ok := m.File(result.Discovery + "intercept"); !ok {
		return nil
	}
	return m.Run.Parameters[min(1, len(m.Run.Parameters)-1):]
}

// findings gives a table and a layer for each effect and correction.
func (m *maps) findings(ctx context.Context, v *view) (all []finding, layers []layer, err error) {
	read := func(name string) []float32 {
		var saved result.Map
		if err == nil {
			saved, err = m.ReadAt(ctx, name, m.estimated)
		}
		if err != nil {
			return nil
		}
		return saved.Volumes[0]
	}
	for _, e := range m.tested() {
		effect, uncorrected := read("mean_"+e.Name), read(result.Uncorrected+e.Name)
		for _, c := range corrections {
			if _, ok := m.File(c.prefix + e.Name); !ok {
				continue
			}
			p := read(c.prefix + e.Name)
			if err != nil {
				return nil, nil, err
			}
			var passing []passed
			var index voxel.Index
			var values []float32
			for i, at := range m.estimated {
				if p[i] < level {
					passing, index, values = append(passing, passed{at, effect[i], p[i], uncorrected[i]}), append(index, at), append(values, effect[i])
				}
			}
			f := finding{Name: e.Name, Words: c.words, Unit: e.Unit, Level: level, Voxels: len(passing)}
			f.Clusters, f.Count = v.clusters(passing)
			all, layers = append(all, f), append(layers, layer{
				Name: e.Name + " (" + c.short + ")", Meaning: fmt.Sprintf("Where the %s is under %g", c.words, level), Unit: e.Unit,
				Values: m.picture(v, index, values, fine), Reach: reachOf(values),
			})
		}
	}
	return all, layers, err
}

// reachOf is the end of a range of colours about 0.
func reachOf(values []float32) float64 {
	for i, x := range values {
		values[i] = max(x, -x)
	}
	_, hi := roundRange(0, float64(voxel.Quantile(values, 0.98)))
	return hi
}

type passed struct {
	at                     int32
	effect, p, uncorrected float32
}

// clusters describes the largest, and counts them all. The voxels rise.
func (v *view) clusters(voxels []passed) (largest []cluster, count int) {
	const mostShown = 20
	var all [][]passed
	seen, shape := make([]bool, len(voxels)), v.grid.Shape
	for first := range voxels {
		if seen[first] {
			continue
		}
		members := []passed{voxels[first]}
		seen[first] = true
		for next := 0; next < len(members); next++ {
			ijk := v.coordinates(members[next].at)
			for n := range 27 {
				i, j, k := ijk[0]+n%3-1, ijk[1]+n/3%3-1, ijk[2]+n/9-1
				if min(i, j, k) < 0 || i == shape[0] || j == shape[1] || k == shape[2] {
					continue
				}
				at, found := slices.BinarySearchFunc(voxels, int32(i+shape[0]*(j+shape[1]*k)), func(p passed, at int32) int { return cmp.Compare(p.at, at) })
				if found && !seen[at] && (voxels[at].effect > 0) == (members[0].effect > 0) {
					members, seen[at] = append(members, voxels[at]), true
				}
			}
		}
		all = append(all, members)
	}
	slices.SortStableFunc(all, func(a, b []passed) int { return len(b) - len(a) })
	for _, members := range all[:min(len(all), mostShown)] {
		largest = append(largest, v.cluster(members))
	}
	return largest, len(all)
}

func (v *view) cluster(members []passed) cluster {
	peak := slices.MinFunc(members, func(a, b passed) int { return cmp.Or(cmp.Compare(a.p, b.p), cmp.Compare(a.uncorrected, b.uncorrected)) })
	var mean float32
	for _, member := range members {
		mean += member.effect / float32(len(members))
	}
	ijk, size := v.coordinates(peak.at), v.grid.Space().Spacing
	c := cluster{
		Voxels: len(members), Volume: figure(float32(float64(len(members)) * size[0] * size[1] * size[2] / 1000)), Place: "–",
		Peak: fmt.Sprintf("%d, %d, %d", ijk[0], ijk[1], ijk[2]), Effect: figure(peak.effect), Mean: figure(mean), P: fmt.Sprintf("%.2g", peak.p),
	}
	if oriented(v.grid) {
		var mm [3]float64
		for axis, row := range v.grid.Space().World {
			mm[axis] = math.Round(10*(row[0]*float64(ijk[0])+row[1]*float64(ijk[1])+row[2]*float64(ijk[2])+row[3])) / 10
		}
		c.Place = fmt.Sprintf("%g, %g, %g", mm[0]+0, mm[1]+0, mm[2]+0)
	}
	return c
}
