// Package journal gathers what a run has to tell beside its maps: warnings, notes, further files for
// the output folder, and the checksums of its inputs.
package journal

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"
)

// Journal is the record of one run.
type Journal struct {
	Warnings, Notes []string
	Texts           []Text
	Masks           []Mask
	Figures         Figures
	OfCurves        bool // the messages are to speak of curves, and not of voxels
	Explained       bool // a warning names why the whole fit is wrong, so guesses at the cause would only mislead

	ctx     context.Context
	files   []*input
	begun   int // of the files
	hashing errgroup.Group
}

// Figures are those of a run's quality that are measured while its images are read. What was not measured is nil or 0.
type Figures struct {
	Anatomy, MirrorLead, Tissues, M0 *float64 // how well the images agree; see register.Placement
	HeadSize                         float64  // see brain.Size
	Structure                        Structure
}

// Structure is the figures of a segmentation, and of a registration to a template; see anatomy.Figures.
type Structure struct {
	BrainVolume      *float64 `json:"brain_ml,omitempty"`
	GreyVolume       *float64 `json:"gm_ml,omitempty"`
	WhiteVolume      *float64 `json:"wm_ml,omitempty"`
	CSFVolume        *float64 `json:"csf_ml,omitempty"`
	TemplateMatch    *float64 `json:"template_match,omitempty"`
	LeastJacobian    *float64 `json:"jacobian_min,omitempty"`
	GreatestJacobian *float64 `json:"jacobian_max,omitempty"`
}

// Text is a text file for the output folder.
type Text struct {
	Name    string
	Content []byte
}

// Mask is a map over the whole grid, for the output folder.
type Mask struct {
	Name   string
	Values []float32
	Graded bool // it has other values than 0 and 1
}

// Find gives the values of a mask, or nil.
func (j *Journal) Find(name string) []float32 {
	if i := slices.IndexFunc(j.Masks, func(m Mask) bool { return m.Name == name }); i >= 0 {
		return j.Masks[i].Values
	}
	return nil
}

// New returns an empty journal. The context ends its hashing.
func New(ctx context.Context) *Journal {
	j := &Journal{ctx: ctx}
	j.hashing.SetLimit(8) // a group may have thousands of files
	return j
}

func (j *Journal) word(format string, args ...any) string {
	if j.OfCurves {
		return fmt.Sprintf(ForCurves(format), args...)
	}
	return fmt.Sprintf(format, args...)
}

// ForCurves puts a sentence about images into the words for curves.
var ForCurves = strings.NewReplacer("voxel's series", "curve", "voxel", "curve", "The images", "The curves").Replace

// Warn adds something that the user should check, once.
func (j *Journal) Warn(format string, args ...any) {
	if text := j.word(format, args...); !slices.Contains(j.Warnings, text) {
		j.Warnings = append(j.Warnings, text)
	}
}

// Explain warns of a fault that makes the whole fit wrong.
func (j *Journal) Explain(format string, args ...any) {
	j.Warn(format, args...)
	j.Explained = true
}

// Note adds something that the user may like to know, once.
func (j *Journal) Note(format string, args ...any) {
	if text := j.word(format, args...); !slices.Contains(j.Notes, text) {
		j.Notes = append(j.Notes, text)
	}
}
