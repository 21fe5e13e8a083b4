package derivative

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/result"
)

const recordSuffix = "_" + result.RunFile

// Names is the result.Naming of one scan.
type Names struct {
	dataset Dataset
	scan    bids.Scan
}

// Names gives the names of a scan's outputs.
func (d Dataset) Names(scan bids.Scan) Names { return Names{d, scan} }

// Record is the path of the scan's run.json.
func (n Names) Record() string {
	return filepath.Join(n.dataset.Dir, filepath.Dir(n.scan.Path), n.scan.Name()+recordSuffix)
}

// File makes a suffix of the quantity, and a desc of any statistic but the mean.
func (n Names) File(native string) string {
	stem := nifti.Stem(native)
	if stem == native {
		stem = strings.TrimSuffix(native, filepath.Ext(native))
	}
	if transform, ok := map[string]string{"anat_transform": "desc-matrix_", "anat_transform_itk": ""}[stem]; ok {
		return n.scan.Name() + "_from-asl_to-T1w_mode-image_" + transform + "xfm" + native[len(stem):]
	}
	if field := n.dataset.field(stem, "asl"); field != "" {
		return n.scan.Name() + "_" + field + native[len(stem):]
	}
	suffix, space, desc := stem, "", ""
	if rest, ok := strings.CutPrefix(stem, result.OnAnatomy); ok {
		suffix, space = rest, "T1w"
	} else if rest, ok := strings.CutPrefix(stem, result.InTemplate); ok {
		suffix, space = rest, n.dataset.space()
	}
	switch statistic, quantity, _ := strings.Cut(suffix, "_"); statistic {
	case "mean":
		suffix = quantity
	case "var", "std", "zstat", "lower", "upper":
		suffix, desc = quantity, statistic
	case "mask":
		desc = "brain"
	}
	switch suffix {
	case "delttiss":
		suffix = "att"
	case "noise_means":
		suffix = "noise"
	}
	suffix = strings.Map(func(c rune) rune {
		if unicode.IsLetter(c) || unicode.IsDigit(c) {
			return c
		}
		return -1
	}, suffix)

	entities := strings.Split(n.scan.Name(), "_")
	if space != "" { // before any desc
		at := slices.IndexFunc(append(slices.Clip(entities), "desc-"), func(e string) bool { return strings.HasPrefix(e, "desc-") })
		entities = slices.Insert(entities, at, "space-"+space)
	}
	if i := slices.IndexFunc(entities, func(e string) bool { return strings.HasPrefix(e, "desc-") }); i >= 0 {
		entities[i] += desc // a name may have only one
	} else if desc != "" {
		entities = append(entities, "desc-"+desc)
	}
	return strings.Join(append(entities, suffix), "_") + native[len(stem):]
}

type sidecar struct {
	Description      string
	Units            string `json:",omitempty"`
	Type             string `json:",omitempty"` // of a mask
	SkullStripped    bool
	SpatialReference string `json:",omitempty"` // the image whose grid a resampled map has
	Sources          []string
}

// Sidecar describes a map.
func (n Names) Sidecar(run *result.Run, out result.Output) ([]byte, error) {
	s := n.dataset.describeMap(run, out, "vbimage's "+run.Model+" model", n.Record())
	s.SkullStripped = run.Checksums("mask") != nil || string(run.Options["auto-mask"].Value) == "true" || string(run.Options["segment"].Value) == "true"
	return encode(s)
}

func (d Dataset) describeMap(run *result.Run, out result.Output, maker, record string) sidecar {
	native := nifti.Stem(out.Native)
	s := sidecar{Description: "The map " + native + " of " + maker + "; see " + filepath.Base(record)}
	s.Units = cmp.Or(strings.NewReplacer("ml/100 g", "mL/100g", models.SignalUnit, "arbitrary").Replace(out.Unit), "1")
	if strings.TrimPrefix(native, result.InTemplate) == "mask" || native == result.FocusMap {
		s.Type = "Brain"
	}
	for _, in := range run.Inputs {
		uri := d.uri(in.Path)
		onItsGrid := in.Option == "anat" && strings.HasPrefix(native, result.OnAnatomy) ||
			in.Option == "template" && (strings.HasPrefix(native, result.InTemplate) || native == result.ToTemplate)
		if onItsGrid && s.SpatialReference == "" {
			s.SpatialReference = uri
		}
		if nifti.Stem(in.Path) != in.Path && !slices.Contains(s.Sources, uri) {
			s.Sources = append(s.Sources, uri)
		}
	}
	return s
}

func (d Dataset) uri(path string) string {
	if within, err := filepath.Rel(d.Dir, path); err == nil && strings.HasPrefix(within, "sub-") {
		return "bids::" + filepath.ToSlash(within)
	}
	if within, err := filepath.Rel(d.Raw, path); err == nil && filepath.IsLocal(within) {
		return "bids:" + rawLink + ":" + filepath.ToSlash(within)
	}
	return fileURI(path)
}
