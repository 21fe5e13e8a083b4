package fabber

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/result"
)

func (t *Translation) paramNames() string {
	var names strings.Builder
	for _, p := range t.params {
		if !p.known {
			names.WriteString(p.name + "\n")
		}
	}
	return names.String()
}

// Annotate adds the notes, and Fabber's text files.
func (t *Translation) Annotate(scan *input.Scan) {
	scan.Notes = append(scan.Notes, t.Notes...)
	log := slices.Concat([]string{"vbimage ran this command line of Fabber's with these options:"}, t.Args, t.Notes, []string{"run.json has the rest.\n"})
	scan.Texts = append(scan.Texts,
		input.Text{Name: "paramnames.txt", Content: []byte(t.paramNames())},
		input.Text{Name: "logfile", Content: []byte(strings.Join(log, "\n"))})
}

// Maps puts finalMVN, whose parameters are those named, in Fabber's order without the fixed ones, and adds noise_stdevs.
func (t *Translation) Maps(fitted []string, maps []result.Map) ([]result.Map, error) {
	var order []int
	for _, p := range t.params {
		if !p.known {
			order = append(order, slices.Index(fitted, p.native))
		}
	}
	if slices.Contains(order, -1) {
		return nil, fmt.Errorf("the fit has the parameters %q, which are not Fabber's %q", fitted, strings.Fields(t.paramNames()))
	}
	mvn := &maps[slices.IndexFunc(maps, func(m result.Map) bool { return m.Name == "finalMVN" })]
	native := mvn.Volumes
	element := func(i, j int) []float32 { return native[max(i, j)*(max(i, j)+1)/2+min(i, j)] }
	// The rows of the noise follow, and then the row of means.
	inferred := len(order)
	for n := len(fitted); n*(n+1)/2 < len(native); n++ {
		order = append(order, n)
	}
	mvn.Volumes = nil
	for row, i := range order {
		for _, j := range order[:row+1] {
			mvn.Volumes = append(mvn.Volumes, element(i, j))
		}
	}
	noise := result.Map{Name: "noise_stdevs", Series: len(order) > inferred+2}
	for _, i := range order[inferred : len(order)-1] {
		sd := slices.Clone(element(i, i))
		for v, variance := range sd {
			sd[v] = float32(math.Sqrt(float64(variance)))
		}
		noise.Volumes = append(noise.Volumes, sd)
	}
	return append(t.withFabbersNames(maps), noise), nil
}

// withFabbersNames copies the maps of the parameters that the two programs name differently.
func (t *Translation) withFabbersNames(maps []result.Map) []result.Map {
	for _, p := range t.params {
		for _, m := range maps {
			if kind, name, _ := strings.Cut(m.Name, "_"); name == p.native && name != p.name {
				m.Name = kind + "_" + p.name
				maps = append(maps, m)
			}
		}
	}
	return maps
}
