package result

import (
	"math"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
)

// FocusMap holds the part of an image that matters, if it was fitted without a mask.
const FocusMap = "brain"

// VolumesFile has the pose of each volume, and whether it was left out.
const VolumesFile = "volumes.tsv"

// Quality holds the figures by which a scan can be judged. Those that do not apply are nil.
type Quality struct {
	GreyCBF    *float64 `json:"cbf_gm,omitempty"`
	WhiteCBF   *float64 `json:"cbf_wm,omitempty"`
	Negative   *float64 `json:"negative_gm,omitempty"` // the share of grey matter whose flow is below 0
	SpatialCoV *float64 `json:"spatial_cov,omitempty"`
	QEI        *float64 `json:"qei,omitempty"`
	MeanFD     *float64 `json:"mean_fd,omitempty"` // framewise displacement, in millimetres
	MaxFD      *float64 `json:"max_fd,omitempty"`
	MotionHarm *float64 `json:"motion_harm,omitempty"` // the share of the signal that motion made up before any correction
	HeadSize   *float64 `json:"head_size,omitempty"`   // as a multiple of a human adult's, if it is far from that
	// How well the images belong together; see journal.Figures.
	AnatomyAgreement *float64 `json:"anat_agreement,omitempty"`
	MirrorLead       *float64 `json:"mirror_lead,omitempty"`
	M0Agreement      *float64 `json:"m0_agreement,omitempty"`
	TissueAgreement  *float64 `json:"tissue_agreement,omitempty"`
	journal.Structure

	Excluded int      `json:"excluded"`         // volumes
	Misfit   *float64 `json:"misfit,omitempty"` // the pattern that the residuals share, as a share of the signal
}

// Enter takes the figures that were measured while the images were read.
func (q *Quality) Enter(a journal.Figures) {
	rounded := func(x *float64) *float64 {
		if x == nil {
			return nil
		}
		return Rounded(*x)
	}
	q.AnatomyAgreement, q.MirrorLead, q.TissueAgreement = rounded(a.Anatomy), rounded(a.MirrorLead), rounded(a.Tissues)
	q.M0Agreement = rounded(a.M0)
	if q.Structure = a.Structure; a.HeadSize != 0 && a.HeadSize != 1 {
		q.HeadSize = Rounded(a.HeadSize)
	}
}

// Rounded is a figure to four decimals, or nil if it is not finite.
func Rounded(x float64) *float64 {
	if x-x != 0 {
		return nil
	}
	return new(math.Round(1e4*x) / 1e4)
}

// Size is HeadSize, or 1.
func (q *Quality) Size() float64 {
	if q.HeadSize == nil {
		return 1
	}
	return *q.HeadSize
}

// Figure is one number of Quality, with the words for it.
type Figure struct {
	Key, Unit, Meaning string
	Value              *float64 // nil if it does not apply
	// Worse is 1 if only a high value is a bad sign, −1 if only a low one is, and 0 if both are.
	Worse int
	Least float64 // a difference between scans that does not matter
}

// Figures lists them all, in the order of a table. The quality may be nil.
func (q *Quality) Figures() []Figure {
	var excluded *float64
	if q == nil {
		q = &Quality{}
	} else {
		excluded = new(float64(q.Excluded))
	}
	const flow = "ml/100 g/min"
	return []Figure{
		{"cbf_gm", flow, "Mean CBF where grey matter fills over 70% of a voxel. Healthy adults have about 40 to 80.", q.GreyCBF, 0, 0},
		{"cbf_wm", flow, "The same in white matter, where it should be a half to a third of that.", q.WhiteCBF, 0, 2},
		{"negative_gm", "", "The share of grey matter with a flow below 0. Over 0.1 points to noise, motion or poor labelling.", q.Negative, 1, 0.02},
		{"spatial_cov", "", "The SD of flow in grey matter over its mean. It is high if the label is still in the arteries, or missing on one side.", q.SpatialCoV, 1, 0.05},
		{"qei", "", "The quality evaluation index, from 0 to 1. Maps under about 0.5 are usually set aside.", q.QEI, -1, 0.04},
		{"mean_fd", "mm", "How far the subject moved from one volume to the next, on average.", q.MeanFD, 1, 0.1 * q.Size()},
		{"max_fd", "mm", "The largest such movement.", q.MaxFD, 1, 0.4 * q.Size()},
		{"excluded", "volumes", "How many volumes were left out.", excluded, 1, 2},
		{"misfit", "", "The pattern that the residuals of all voxels share, as a share of the signal.", q.Misfit, 1, 0.03},
		{"motion_harm", "", "The share of the signal that was due to motion, before any correction.", q.MotionHarm, 1, 0.5},
		{"anat_agreement", "", "The share of the series' local detail that the anatomical image explains.", q.AnatomyAgreement, -1, 0.05},
		{"mirror_lead", "SD", "By how much the anatomical image fits better than its mirror image. The same head gives over 0.2, and another about 0.", q.MirrorLead, -1, 0.2},
		{"tissue_agreement", "", "The share of the tissue maps' local detail that the anatomical image explains, or without one M0.", q.TissueAgreement, -1, 0.05},
		{"brain_ml", "ml", "The volume of the brain's mask in the T1-weighted image, with the CSF inside it.", q.BrainVolume, 0, 300},
		{"gm_ml", "ml", "The volume of grey matter.", q.GreyVolume, 0, 150},
		{"wm_ml", "ml", "The volume of white matter.", q.WhiteVolume, 0, 150},
		{"csf_ml", "ml", "The volume of CSF within the mask.", q.CSFVolume, 0, 150},
		{"template_match", "", "The correlation of the brain with the warped template.", q.TemplateMatch, -1, 0.05},
		{"jacobian_min", "", "The least factor by which the warp to the template changes a volume. At 0 it would fold.", q.LeastJacobian, -1, 0.2},
		{"jacobian_max", "", "The greatest such factor.", q.GreatestJacobian, 1, 3},
		{"m0_agreement", "", "The share of the series' local detail that a separate M0 image explains.", q.M0Agreement, -1, 0.05},
	}
}

// The maps that a fit with tissue maps, or with an anatomical image, holds on the grid of its data.
const GreyMap, WhiteMap, AnatomyMap = "pvgm", "pvwm", "anatomy"

// OnAnatomy begins the name of a map on the grid of the anatomical image.
const OnAnatomy = "anat_"

// Anatomy is where the maps lie in an anatomical image.
type Anatomy struct {
	Transform image.Affine `json:"transform"` // from the world of the maps to that of the image, in millimetres
	Grid      nifti.Grid   `json:"grid"`
}

// AnatModel is the model of a run of vbimage anat. Its map AnatMask stands in for a status.
const AnatModel, AnatMask = "anat", "mask"

// The displacement fields that bring an image of a result's world to the template, and one of the template to that world.
const ToTemplate, FromTemplate = "to_template", "from_template"

// InTemplate begins the name of a map on the grid of the template. It is the only folder within a result.
const InTemplate = "template/"

// Template is the one that a run was registered to.
type Template struct {
	Name string     `json:"name"` // letters and digits
	Grid nifti.Grid `json:"grid"`
}
