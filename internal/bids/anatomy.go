package bids

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/nifti"
)

// Anatomy is a participant's files in a raw data set, or in a derivative one such as sMRIPrep's. Any of them may be empty.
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
	source := ParseName(a.T1w).Source()
	for _, path := range images {
		switch name := ParseName(path); {
		case name.Source() != source:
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

// IsNativeSpace reports whether a label of space- means the participant's own.
func IsNativeSpace(label string) bool {
	return slices.Contains([]string{"", "T1w", "anat", "orig", "individual"}, label)
}

// isNative is false for an image in the space of a template.
func (n Name) isNative() bool {
	return IsNativeSpace(n.Entity("space")) && n.Entity("tpl") == "" && n.Entity("cohort") == ""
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

// Source is the other entities, which a derivative shares with the raw image.
func (n Name) Source() string {
	return strings.Join(n.without(Name{}, append([]string{"space"}, derived...)...).Entities, "_")
}

// bestT1w prefers a preprocessed image, and then the shortest name, which is that of any average of runs,
// and then the first.
func bestT1w(images []string) string {
	images = slices.DeleteFunc(slices.Clone(images), func(path string) bool { return ParseName(path).Suffix != "T1w" || !ParseName(path).IsMagnitude() })
	if len(images) == 0 {
		return ""
	}
	return slices.MinFunc(images, func(a, b string) int {
		x, y := ParseName(a), ParseName(b)
		return cmp.Or(score(y.Entity("desc") == "preproc")-score(x.Entity("desc") == "preproc"), len(x.Entities)-len(y.Entities))
	})
}

// AtlasAt describes an atlas of any name. Its table is the one that BIDS gives it, or else a .txt file beside it.
func AtlasAt(path string) Segmentation {
	atlas := Segmentation{filepath.Base(nifti.Stem(path)), path, namesOf(path)}
	if name := ParseName(path); name.Suffix == "dseg" && name.kinds() != nil {
		atlas.Name = strings.Join(name.kinds(), "")
	}
	if beside := nifti.Stem(path) + ".txt"; atlas.Table == "" && isFile(beside) {
		atlas.Table = beside
	}
	return atlas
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
