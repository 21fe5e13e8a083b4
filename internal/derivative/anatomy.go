package derivative

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/result"
)

// AnatomyNames is the result.Naming of what vbimage anat makes of one image. The names are sMRIPrep's, where it has one.
type AnatomyNames struct {
	dataset Dataset
	source  string // the image's entities
}

// AnatomyNames gives the names for a participant's T1-weighted image.
func (d Dataset) AnatomyNames(participant, t1w string) AnatomyNames {
	entities := slices.DeleteFunc(strings.Split(bids.ParseName(t1w).Source(), "_"), func(e string) bool { return e == "" || strings.HasPrefix(e, "sub-") })
	return AnatomyNames{d, strings.Join(append([]string{participant}, entities...), "_")}
}

// Record is the path of the result's run.json.
func (n AnatomyNames) Record() string {
	participant, _, _ := strings.Cut(n.source, "_")
	dir := filepath.Join(n.dataset.Dir, participant)
	if session := bids.ParseName(n.source + "_T1w").Entity("ses"); session != "" {
		dir = filepath.Join(dir, "ses-"+session)
	}
	return filepath.Join(dir, "anat", n.source+recordSuffix)
}

// File is the name of one output.
func (n AnatomyNames) File(native string) string {
	stem := nifti.Stem(native)
	return n.source + "_" + cmp.Or(map[string]string{
		result.AnatMask: "desc-brain_mask", "gm": "label-GM_probseg", "wm": "label-WM_probseg", "csf": "label-CSF_probseg",
		"corrected": "desc-preproc_T1w", result.InTemplate + "corrected": "space-" + n.dataset.space() + "_desc-preproc_T1w",
	}[stem], n.dataset.field(stem, "T1w"), stem) + native[len(stem):]
}

// Sidecar describes a map.
func (n AnatomyNames) Sidecar(run *result.Run, out result.Output) ([]byte, error) {
	return encode(n.dataset.describeMap(run, out, "vbimage anat", n.Record()))
}

// space is the label of the template's space. It must not pass for one of the subject's own, as that of a template
// in a file called T1w.nii.gz would.
func (d Dataset) space() string {
	if bids.IsNativeSpace(d.Template) || d.Template == "asl" {
		return "template"
	}
	return d.Template
}

// field names a displacement field between a space and the template. It is empty for any other map.
func (d Dataset) field(native, space string) string {
	switch native {
	case result.ToTemplate:
		return "from-" + space + "_to-" + d.space() + "_mode-image_xfm"
	case result.FromTemplate:
		return "from-" + d.space() + "_to-" + space + "_mode-image_xfm"
	}
	return ""
}
