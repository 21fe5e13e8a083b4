package fabber

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/voxel"
)

// outputOnly has the native model held at the means of an earlier fit. restore then puts its variances back.
func (t *translator) outputOnly(path string) {
	if !t.on("output-only") {
		return
	}
	if path == "" {
		t.fail(fault.New("--output-only needs --continue-from-mvn").Hint("give the finalMVN whose maps are wanted"))
	}
	for _, p := range t.params {
		if !p.held() && p.role != measured && (p.stored() == "-" || p.kind == 'M' || p.kind == 'A') {
			t.fail(fault.New("--output-only is not supported with %s as it is set here", p.name).Hint("leave out spatial and ARD priors, which have no part in it"))
		}
	}
	t.emit("init-hold", true)
	t.storedPath = path
}

func (t *Translation) readStored(in *family.Input) error {
	return in.EachVolumeOf(result.MVNOption, t.storedPath, func(int) error { return nil }, func(_ int, volume []float32) {
		t.stored = append(t.stored, slices.Clone(volume))
	})
}

// restore gives the maps the variances and the noise of the stored posterior.
func (t *Translation) restore(maps []result.Map, voxels voxel.Index) ([]result.Map, error) {
	var stored posterior
	for _, volume := range t.stored {
		stored = append(stored, voxels.Gather(volume))
	}
	restored := []result.Map{{Name: "finalMVN", Volumes: stored}, {Name: "noise_means"}, {Name: "noise_stdevs"}}
	for row := len(t.params); row < stored.size(); row++ {
		restored[1].Volumes = append(restored[1].Volumes, stored.mean(row))
		restored[2].Volumes = append(restored[2].Volumes, stored.root(stored.covariance(row, row)))
	}
	for row, p := range t.params {
		if p.held() {
			continue
		}
		mean := maps[slices.IndexFunc(maps, func(m result.Map) bool { return m.Name == "mean_"+p.name })].Volumes[0]
		x := variable{mean: mean, terms: []term{{row, stored.perVoxel(func(v int) float64 {
			_, slope := p.scale.expand(float64(mean[v]))
			return 1 / slope
		})}}}
		if restored = append(restored, stored.summary(p.name, x)...); p.role == fitted {
			restored = append(restored, stored.summary(p.native, x)...)
		}
	}
	for i, m := range maps {
		at := slices.IndexFunc(restored, func(r result.Map) bool { return r.Name == m.Name })
		if at >= 0 && len(restored[at].Volumes) != len(m.Volumes) {
			return nil, fmt.Errorf("%s is not the finalMVN of %q and this noise", t.storedPath, strings.Fields(t.paramNames()))
		}
		if at >= 0 {
			maps[i].Volumes = restored[at].Volumes
		}
	}
	return maps, nil
}
