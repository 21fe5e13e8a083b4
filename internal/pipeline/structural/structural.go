// Package structural does the anatomical steps on files: it reads a T1-weighted image and a template, has them
// analysed, and writes the result and loads it again.
package structural

import (
	"context"
	"fmt"

	"github.com/vbimage/vbimage/internal/anatomy"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/register/warp"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Head is a T1-weighted image, and whatever has been found in it.
type Head struct {
	Grid nifti.Grid
	T1   []float32

	Brain            voxel.Index
	Grey, White, CSF []float32 // in those voxels

	Template                       *result.Template // or nil
	HeadToTemplate, TemplateToHead warp.Transform   // of points

	flag, path string
	bias       image.Volume
}

// Read reads the image that an option names.
func Read(files dataset.Reader, flag, path string) (h *Head, err error) {
	h = &Head{flag: flag, path: path}
	h.Grid, h.T1, err = files.Whole(flag, path)
	return h, err
}

func checkOriented(path string, grid nifti.Grid) error {
	if !grid.Oriented() {
		return fault.New("%s has no qform or sform, so left and right could be swapped unseen", path).Hint("convert it to NIfTI with its position")
	}
	return nil
}

// What the steps take in memory, in bytes. Each is some way above what was measured on heads of 0.7 to 2 mm.
const (
	coarseBytes = 60 << 20 // for the work at 2 mm, and again with a template
	volumeBytes = 4        // for each voxel of an image
	fieldBytes  = 12       // and of a displacement field
	tissueBytes = 12       // for each voxel of the head, while its brain is segmented
	// TemplateBytes is for each voxel of a template, while it is read or maps are brought to it.
	TemplateBytes = 2*fieldBytes + 2*volumeBytes
)

// AnalysisBytes is the memory that it takes to read a head and analyse it. The template may be nil.
func AnalysisBytes(head nifti.Grid, template *Template) int64 {
	bytes := coarseBytes + (2*volumeBytes+tissueBytes)*int64(head.Voxels())
	if template != nil {
		bytes += coarseBytes + TemplateBytes*int64(template.Grid.Voxels())
	}
	return bytes
}

// WriteBytes is the memory that it takes to write the result too.
func WriteBytes(head nifti.Grid, template *Template) int64 {
	if template == nil {
		return AnalysisBytes(head, nil)
	}
	return AnalysisBytes(head, template) + fieldBytes*int64(head.Voxels())
}

// LoadBytes is the memory that it takes to load a result.
func LoadBytes(run *result.Run) int64 {
	voxels := int64(nifti.Grid{Shape: run.Shape}.Voxels())
	if run.Template == nil {
		return 3 * volumeBytes * voxels
	}
	return (3*volumeBytes+fieldBytes)*voxels + TemplateBytes*int64(run.Template.Grid.Voxels())
}

// Analyse finds the brain and its tissues, and registers it with the template if that is not nil.
// The figures and the doubts go to the journal.
func (h *Head) Analyse(ctx context.Context, pool sched.Pool, log *journal.Journal, template *Template) (err error) {
	if err := checkOriented(h.path, h.Grid); err != nil {
		return fmt.Errorf("--%s: %w", h.flag, err)
	}
	var loaded *anatomy.Template
	if template != nil {
		if loaded, err = template.load(ctx, log); err != nil {
			return err
		}
		h.Template = &template.Template
	}
	found, err := anatomy.Analyse(ctx, sched.Pool{Threads: pool.Threads}, image.Volume{Grid: h.Grid.Space(), Values: h.T1}, loaded)
	if err != nil {
		return fmt.Errorf("--%s: %s: %w", h.flag, h.path, err)
	}
	h.Brain, h.Grey, h.White, h.CSF, h.bias = found.Brain, found.Grey, found.White, found.CSF, found.Bias
	h.HeadToTemplate, h.TemplateToHead = found.HeadToTemplate, found.TemplateToHead
	for _, doubt := range found.Doubts {
		log.Warn("the anatomy is in doubt: %s", doubt)
	}
	f, entered := found.Figures, &log.Figures.Structure
	*entered = journal.Structure{BrainVolume: result.Rounded(f.Brain), GreyVolume: result.Rounded(f.Grey), WhiteVolume: result.Rounded(f.White), CSFVolume: result.Rounded(f.CSF)}
	log.Note("the brain has %.0f ml: %.0f of grey matter, %.0f of white matter and %.0f of CSF", f.Brain, f.Grey, f.White, f.CSF)
	if template != nil {
		entered.TemplateMatch, entered.LeastJacobian, entered.GreatestJacobian = result.Rounded(f.Match), result.Rounded(f.LeastJacobian), result.Rounded(f.GreatestJacobian)
		log.Note("it is registered to %s, %s, and their correlation is %.2f", template.t1, template.priors(), f.Match)
	}
	return nil
}

func (t *Template) priors() string {
	if t.grey == "" {
		return "without tissue priors"
	}
	return "with tissue priors"
}
