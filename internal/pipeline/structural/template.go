package structural

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/anatomy"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
)

// TemplateFlag is the option that names a template.
const TemplateFlag = "template"

// Template is the files of a template, of which only the names and a header have been read.
type Template struct {
	result.Template
	t1, mask    string // the mask may be empty
	grey, white string // both or neither
}

// Files lists those that are used.
func (t *Template) Files() []string {
	return slices.DeleteFunc([]string{t.t1, t.mask, t.grey, t.white}, func(path string) bool { return path == "" })
}

// DeclareTemplate declares that option.
func DeclareTemplate(set *option.Set) *option.Option[string] {
	return option.Add(set, TemplateFlag, option.File.As("FILE|DIR"),
		"register the anatomical image to this T1-weighted template; a folder, as from TemplateFlow, may add tissue priors")
}

// FindTemplate takes one image, or a folder. It gives nil for an empty path.
func FindTemplate(path string) (t *Template, err error) {
	if path == "" {
		return nil, nil
	}
	if info, _ := os.Stat(path); info != nil && info.IsDir() {
		t, err = findInFolder(path)
	} else {
		t, err = templateOf(path, nifti.Stem(filepath.Base(path)))
	}
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", TemplateFlag, err)
	}
	return t, nil
}

var (
	// templateImage splits a name into what the images of one resolution share, and the kind of image.
	templateImage = regexp.MustCompile(`^(tpl-[^_]+_(?:cohort-[^_]+_)?(?:res-[^_]+_)?)?(.+)$`)
	notInLabel    = regexp.MustCompile(`[^A-Za-z0-9]`)
)

// templateOf takes its name from the image's tpl- entity, or else from a title.
func templateOf(t1, title string) (*Template, error) {
	header, err := nifti.ReadHeader(t1)
	if err != nil {
		return nil, err
	}
	if rest, ok := strings.CutPrefix(filepath.Base(t1), "tpl-"); ok {
		title, _, _ = strings.Cut(nifti.Stem(rest), "_")
	}
	name := cmp.Or(notInLabel.ReplaceAllString(title, ""), "template")
	return &Template{Template: result.Template{Name: name, Grid: header.Grid}, t1: t1}, checkOriented(t1, header.Grid)
}

// findInFolder prefers a resolution that has tissue priors, and then the one nearest to that of the registration.
func findInFolder(dir string) (*Template, error) {
	entries, err := os.ReadDir(dir)
	absolute, _ := filepath.Abs(dir)
	if err != nil {
		return nil, fault.New("%w", err)
	}
	var sets []string
	paths := map[[2]string]string{}
	for _, entry := range entries {
		path, stem := filepath.Join(dir, entry.Name()), nifti.Stem(entry.Name())
		parts := templateImage.FindStringSubmatch(stem)
		// What has not been fetched from TemplateFlow is an empty file, or a link to nothing.
		if info, err := os.Stat(path); err == nil && info.Size() > 0 && stem != entry.Name() && parts != nil {
			sets, paths[[2]string{parts[1], parts[2]}] = append(sets, parts[1]), path
		}
	}
	var found []*Template
	slices.Sort(sets)
	for _, set := range slices.Compact(sets) {
		file := func(kind string) string { return paths[[2]string{set, kind}] }
		t1 := cmp.Or(file("desc-brain_T1w"), file("T1w"))
		if t1 == "" {
			continue
		}
		t, err := templateOf(t1, filepath.Base(absolute))
		if err != nil {
			return nil, err
		}
		if found != nil && found[0].Name != t.Name {
			return nil, fault.New("%s holds two templates, %s and %s", dir, found[0].Name, t.Name).Hint("give each a folder of its own")
		}
		if t1 == file("T1w") {
			t.mask = cmp.Or(file("desc-brain_mask"), file("mask"))
		}
		if grey, white := cmp.Or(file("label-GM_probseg"), file("gm")), cmp.Or(file("label-WM_probseg"), file("wm")); grey != "" && white != "" {
			t.grey, t.white = grey, white
		}
		found = append(found, t)
	}
	if found == nil {
		return nil, fault.New("%s has no T1w.nii.gz or tpl-NAME_T1w.nii.gz with any content", dir).
			Hint("give a template's own folder, such as tpl-MNI152NLin2009cAsym, once its images have been downloaded")
	}
	const spacing = 2 // millimetres
	off := func(t *Template) float64 { return math.Abs(math.Log(t.Grid.Space().Spacing[0] / spacing)) }
	return slices.MinFunc(found, func(a, b *Template) int {
		return cmp.Or(cmp.Compare(min(len(b.grey), 1), min(len(a.grey), 1)), cmp.Compare(off(a), off(b)))
	}), nil
}

// load reads the images, and strips the skull by any mask.
func (t *Template) load(ctx context.Context, log *journal.Journal) (*anatomy.Template, error) {
	var volumes []image.Volume
	for _, path := range t.Files() {
		grid, values, err := dataset.NewReader(ctx, log, nifti.Grid{}).Whole(TemplateFlag, path)
		if err != nil {
			return nil, err
		}
		v := image.Volume{Grid: grid.Space(), Values: values}
		if !sameGrid(v.Grid, t.Grid.Space()) {
			return nil, fault.New("--%s: %s is not on the grid of %s", TemplateFlag, path, t.t1).Hint("resample it to that grid, or move it out of the folder")
		}
		if path == t.grey || path == t.white {
			if err := toProbabilities(path, values); err != nil {
				return nil, err
			}
		}
		if path != t.mask {
			volumes = append(volumes, v)
			continue
		}
		for at, inside := range values {
			if !(inside > 0) {
				volumes[0].Values[at] = 0
			}
		}
	}
	loaded, err := anatomy.NewTemplate(ctx, volumes[0], volumes[1:]...)
	if err != nil {
		return nil, fmt.Errorf("--%s: %s: %w", TemplateFlag, t.t1, err)
	}
	return loaded, nil
}

func sameGrid(a, b image.Grid) bool {
	const rounding = 0.1 // millimetres
	for _, corner := range [][3]float64{{}, {float64(a.Shape[0])}, {0, float64(a.Shape[1])}, {0, 0, float64(a.Shape[2])}} {
		if p, q := a.World.Apply(corner), b.World.Apply(corner); math.Abs(p[0]-q[0])+math.Abs(p[1]-q[1])+math.Abs(p[2]-q[2]) > rounding {
			return false
		}
	}
	return a.Shape == b.Shape
}

// toProbabilities scales a prior that is in percent or in bytes.
func toProbabilities(path string, values []float32) error {
	var most float32
	for _, x := range values {
		if x > most {
			most = x
		}
	}
	for _, full := range []float32{1, 100, 255} {
		if most > full/2 && most < 1.2*full { // splines overshoot
			for at := range values {
				values[at] /= full
			}
			return nil
		}
	}
	return fault.New("--%s: %s reaches %.4g, and the probability of a tissue runs from 0 to 1, 100 or 255", TemplateFlag, path, most).
		Hint("replace it, or move it out of the folder")
}
