package result

import (
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/voxel"
)

func TestAShardIsNeverHeldWhole(t *testing.T) {
	const voxels, volumes = 20000, 200
	dir, values := filepath.Join(t.TempDir(), "shard"), make([]float32, voxels)
	part := Layout{Grid: nifti.NewGrid([3]int{voxels + 7, 1, 1}, [3]float64{1, 1, 1}), Index: voxel.All(voxels + 7)[7:]}
	for v := range values {
		values[v] = float32(1 + v%3)
	}
	f := staged(t, dir, 0)
	defer f.Release()
	maps := []Map{Labels("status", values), {Name: "fit", Volumes: slices.Repeat([][]float32{values}, volumes), Series: true}}
	expect.NoError(t, f.WriteMaps(t.Context(), sched.Pool{}, part, maps))
	expect.NoError(t, f.Commit(&Run{Shard: &Shard{Index: 1, Count: 1, Voxels: voxels}}))
	shard, err := Open(dir)
	expect.NoError(t, err)
	merged := staged(t, filepath.Join(t.TempDir(), "out"), 0)
	defer merged.Release()
	collector, err := merged.NewCollector()
	expect.NoError(t, err)
	defer collector.Close()

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err = collector.PutShards(t.Context(), []*Saved{shard})
	runtime.ReadMemStats(&after)
	expect.NoError(t, err)
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 4*voxels*volumes/2 {
		t.Errorf("a map of %d bytes took %d", 4*voxels*volumes, allocated)
	}
	for _, m := range collector.Maps() {
		if last, err := m.Values(len(m.Volumes) - 1); err != nil || !slices.Equal(last, values) {
			t.Errorf("%s has changed, or %v", m.Name, err)
		}
	}
}
