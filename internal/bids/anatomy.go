package bids

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/nifti"
)

// Anatomy is a participant's files in a derivative data set such as sMRIPrep's. Any of them may be empty.
type Anatomy struct {
	T1w, Grey, White, Mask string
	Segmentations          []Segmentation
}

// Segmentation is a dseg image, and the table of its names or "".
type Segmentation struct{ Name, Image, Table string }

// FindAnatomy takes the T1-weighted image of a scan's own visit, or else the participant's common one, or else
// that of the first visit that has one. The other files are those that were made from it.
func FindAnatomy(root string, scan Scan) (a Anatomy) {
	home := filepath.Join(root, scan.Participant)
	sessions, _ := folders(home, "ses-") // a participant without a folder has no files
	var images []string
	for _, session := range slices.Concat([]string{"ses-" + ParseName(scan.Path).Entity("ses"), ""}, sessions) {
		images = slices.DeleteFunc(imagesIn(filepath.Join(home, session, "anat")), func(path string) bool { return !ParseName(path).isNative() })
		if a.T1w = bestT1w(images); a.T1w != "" {
			break
		}
	}
	if a.T1w == "" {
		return a
	}
	source := ParseName(a.T1w).source()
	for _, path := range images {
		switch name := ParseName(path); {
		case name.source() != source:
		case name.Suffix == "probseg" && strings.EqualFold(name.Entity("label"), "GM"):
			a.Grey = path
		case name.Suffix == "probseg" && strings.EqualFold(name.Entity("label"), "WM"):
			a.White = path
		case name.Suffix == "mask" && (name.Entity("desc") == "brain" || name.Entity("label") == "brain"):
			a.Mask = path
		case name.Suffix == "dseg":
			a.Segmentations = append(a.Segmentations, Segmentation{cmp.Or(strings.Join(name.kinds(), ""), "tissue"), path, namesOf(path)})
		}
	}
	return a
}

// isNative is false for an image in the space of a template.
func (n Name) isNative() bool {
	return slices.Contains([]string{"", "T1w", "anat", "orig", "individual"}, n.Entity("space")) && n.Entity("tpl") == "" && n.Entity("cohort") == ""
}

// derived are the entities that say what was made of a source.
var derived = []string{"seg", "atlas", "desc", "label", "scale"}

func (n Name) kinds() (values []string) {
	for _, key := range derived {
		if value := n.Entity(key); value != "" {
			values = append(values, value)
		}
	}
	return values
}

// source is the other entities.
func (n Name) source() string {
	return strings.Join(n.without(Name{}, append([]string{"space"}, derived...)...).Entities, "_")
}

// bestT1w prefers a preprocessed image, and then the shortest name, which is that of any average of runs.
func bestT1w(images []string) string {
	images = slices.DeleteFunc(slices.Clone(images), func(path string) bool { return ParseName(path).Suffix != "T1w" })
	if len(images) == 0 {
		return ""
	}
	return slices.MinFunc(images, func(a, b string) int {
		x, y := ParseName(a), ParseName(b)
		return cmp.Or(score(y.Entity("desc") == "preproc")-score(x.Entity("desc") == "preproc"), len(x.Entities)-len(y.Entities))
	})
}

// namesOf finds the table of a dseg image. One for all segmentations, without a kind, names only the tissues.
func namesOf(image string) string {
	if beside := nifti.Stem(image) + ".tsv"; isFile(beside) {
		return beside
	}
	tables, _ := inherited(image, "dseg", ".tsv") // the regions do without names
	for _, table := range slices.Backward(tables) {
		if slices.Equal(ParseName(strings.TrimSuffix(table, ".tsv")).kinds(), ParseName(image).kinds()) {
			return table
		}
	}
	return ""
}
