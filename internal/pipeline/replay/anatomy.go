package replay

import (
	"context"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/pipeline/structural"
	"github.com/vbimage/vbimage/internal/report"
	"github.com/vbimage/vbimage/internal/result"
)

// Anatomy finds what the pictures of a result's anatomy are drawn from. Home is the result's folder.
func Anatomy(ctx context.Context, saved *result.Saved, home string) (a report.Anatomy) {
	own := replay{saved: saved, home: home}
	keep := func(path string, err error) string {
		if err != nil {
			a.Lost = append(a.Lost, err)
		}
		return path
	}
	// A fit records one image, or several maps of a result of vbimage anat.
	if given := own.images("anat"); saved.Run.Model == result.AnatModel {
		a.Analysis = saved
	} else if len(given) == 1 {
		a.T1 = keep(own.find(ctx, given[0]))
	} else if len(given) > 1 {
		analysis, err := own.analysis(ctx, given[0])
		a.Analysis = analysis
		keep("", err)
	}
	if saved.Run.Template == nil {
		return a
	}
	if a.Analysis == nil {
		toTemplate, err := structural.ToTemplate(ctx, saved)
		a.ToTemplate = toTemplate
		keep("", err)
	} else if own.images(structural.TemplateFlag) == nil {
		own = replay{saved: a.Analysis, home: a.Analysis.Dir}
	}
	// They are in the order of structural.Template.Files: the image, any mask, and any two priors.
	if files := own.images(structural.TemplateFlag); len(files) > 2 {
		if a.Grey = keep(own.find(ctx, files[len(files)-2])); a.Grey != "" {
			a.White = keep(own.find(ctx, files[len(files)-1]))
		}
	} else if files != nil {
		a.Template = keep(own.find(ctx, files[0]))
	}
	return a
}

// images lists the inputs of an option, with one file for each image.
func (r replay) images(option string) (files []journal.File) {
	for _, in := range r.saved.Run.Inputs {
		if suffix := strings.ToLower(in.Path[len(nifti.Stem(in.Path)):]); in.Option == option && !strings.HasPrefix(suffix, ".img") { // its header finds that
			files = append(files, in)
		}
	}
	return files
}

// analysis opens the result of vbimage anat that holds a map.
func (r replay) analysis(ctx context.Context, held journal.File) (*result.Saved, error) {
	path, err := r.find(ctx, held)
	if err != nil {
		return nil, err
	}
	var given string
	place := filepath.Dir(path)
	if json.Unmarshal(r.saved.Run.Options[held.Option].Value, &given) == nil && strings.HasSuffix(given, result.RunFile) {
		place = filepath.Join(place, filepath.Base(given))
	}
	saved, err := result.Open(place)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(saved.Run.Outputs, func(out result.Output) bool { return out.SHA256 == held.SHA256 }) {
		return nil, fmt.Errorf("the result in %s has changed since the fit", place)
	}
	for _, out := range saved.Run.Outputs {
		if nifti.Stem(out.File) != out.File { // an image
			if err := saved.Verify(ctx, out); err != nil {
				return nil, err
			}
		}
	}
	return saved, nil
}
