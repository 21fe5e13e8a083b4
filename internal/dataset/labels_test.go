package dataset_test

import (
	"testing"

	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

func TestARegionThatWinsNoVoxelIsKept(t *testing.T) {
	d := testkit.New(t)
	d.Grid = nifti.NewGrid([3]int{24, 24, 24}, [3]float64{1, 1, 1})
	labels := testkit.Values(d.Grid.Voxels(), func(int) float64 { return 1 })
	labels[(12*24+12)*24+12], labels[len(labels)-1] = 2, 3 // one is too small, and one is outside the scan
	d.Image("labels.nii", labels)
	files := dataset.NewReader(t.Context(), journal.New(t.Context()), nifti.NewGrid([3]int{4, 4, 4}, [3]float64{4, 4, 4}))
	files.UseAnatomy(d.Grid, image.Affine{{1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 1, 0}})
	regions, err := files.Labels("labels", "labels.nii")
	expect.NoError(t, err)
	if len(regions) != 3 || len(regions[1]) == 0 || len(regions[2])+len(regions[3]) != 0 {
		t.Error("the regions are", regions)
	}
}
