package structural_test

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/pipeline/structural"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

func TestFindsTheImagesOfATemplateFlowFolder(t *testing.T) {
	const prefix = "flow/tpl-MNI152NLin2009cAsym_"
	dir := testkit.New(t)
	add := func(spacing float64, names ...string) {
		dir.Grid = nifti.NewGrid([3]int{2, 2, 2}, [3]float64{spacing, spacing, spacing})
		for _, name := range names {
			dir.Image(prefix+name+".nii.gz", make([]float32, 8))
		}
	}
	finds := func(path, names string) {
		t.Helper()
		template, err := structural.FindTemplate(path)
		expect.NoError(t, err)
		var want []string
		for name := range strings.FieldsSeq(names) {
			want = append(want, filepath.FromSlash(prefix+name+".nii.gz"))
		}
		if !slices.Equal(template.Files(), want) || template.Name != "MNI152NLin2009cAsym" {
			t.Errorf("found %s in %q, want %q", template.Name, template.Files(), want)
		}
	}
	dir.Text(prefix+"res-02_T1w.nii.gz", "") // not yet downloaded
	_, err := structural.FindTemplate("flow")
	expect.Refusal(t, err, "has no T1w", "downloaded")

	add(1, "res-01_T1w", "res-01_T2w", "res-01_desc-brain_mask", "res-01_desc-head_mask")
	finds("flow", "res-01_T1w res-01_desc-brain_mask")
	add(2, "res-02_T1w", "res-02_label-GM_probseg")
	finds("flow", "res-02_T1w")
	add(1, "res-01_label-GM_probseg", "res-01_label-WM_probseg")
	finds("flow", "res-01_T1w res-01_desc-brain_mask res-01_label-GM_probseg res-01_label-WM_probseg")
	add(2, "res-02_desc-brain_T1w", "res-02_desc-brain_mask", "res-02_label-WM_probseg")
	finds("flow", "res-02_desc-brain_T1w res-02_label-GM_probseg res-02_label-WM_probseg")
	finds(filepath.FromSlash(prefix+"res-01_T1w.nii.gz"), "res-01_T1w")

	dir.Image("flow/tpl-other_T1w.nii", make([]float32, 8))
	_, err = structural.FindTemplate("flow")
	expect.Refusal(t, err, "two templates")
}
