package prepare

import (
	"context"
	"fmt"

	"github.com/vbimage/vbimage/internal/brain"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/register"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
)

// align places an image of the series in the anatomical one, and has the transform saved. Without such an
// image it takes the mean of the series.
func align(in *family.Input, flag *option.Option[string], grid nifti.Grid, anatomy, reference []float32, pool sched.Pool) (_ *result.Anatomy, err error) {
	if reference == nil {
		reference, _, err = in.Image().Mean(in.Fitted())
	}
	if err != nil {
		return nil, err
	}
	if !grid.Oriented() || !in.Grid.Oriented() {
		return nil, fault.New("--anat: %s or the series has no qform or sform, so left and right could be swapped unseen", flag.Value).
			Hint("convert both to NIfTI with their positions")
	}
	each := func(n int, work func(i int)) {
		err = fault.First(err, pool.Each(context.Background(), "", n, func(i int) error {
			work(i)
			return nil
		}))
	}
	var best register.Placement
	var transform image.Affine
	var size, moved float64
	if min(grid.Shape[0], grid.Shape[1], grid.Shape[2]) > 1 && reference != nil {
		size = brain.Size(in.Grid.Space(), reference)
		space := in.Grid.Space().Scaled(1 / size)
		// An sform may scale the head to a template, and no rigid motion then fits. The qform is still the scanner's.
		for i, form := range grid.Forms() {
			const clearly = 1.02 // times the score
			if p := register.Place(space, reference, form.Space().Scaled(1/size), anatomy, each); i == 0 {
				best, transform = p, p.Motion.Scaled(size)
			} else if p.Found && (!best.Found || p.Score > clearly*best.Score) {
				best, transform = p, grid.Space().World.After(form.Space().World.Inverse()).After(p.Motion.Scaled(size))
				in.Note("%s is registered by its qform, since it matches less well as its sform places it", flag.Value)
			}
		}
		moved = size * register.PoseOf(space, best.Motion).Distance(register.Pose{})
	}
	if err == nil && !best.Found {
		err = fault.New("--anat: %s cannot be aligned with the series: no position matches clearly", flag.Value).
			Hint("check that it is a 3D image of the same head, and that a viewer shows both the right way up")
	}
	if err != nil {
		return nil, err
	}
	lead, symmetric := best.MirrorLead(each)
	judgeMatch(in, "--anat "+flag.Value, best, lead, symmetric)
	in.Figures.Anatomy, in.Figures.MirrorLead = new(best.Agreement()), &lead
	in.UseAnatomy(grid, transform)
	carried := in.Carry(dataset.Fraction, grid, anatomy)
	in.JudgeBy(carried)
	in.Note("the anatomical image is aligned, %.2g mm from where the headers put it", moved)
	in.Masks = append(in.Masks, journal.Mask{Name: result.AnatomyMap, Values: carried, Graded: true})
	in.Texts = append(in.Texts,
		journal.Text{Name: "anat_transform.txt", Content: matrixText(transform)}, journal.Text{Name: "anat_transform_itk.txt", Content: itkText(transform)})
	return &result.Anatomy{Transform: transform, Grid: grid}, err
}

// judgeMatch warns of an image that is mirrored, or of another head.
func judgeMatch(in *family.Input, name string, p register.Placement, lead float64, symmetric bool) {
	const own = 0.2   // images of one head lead the mirror image by 0.37 or more, and those of two by -0.09 to 0.07
	const noisy = 0.5 // an agreement under which chance makes a match seem sharp
	// A sharp match vouches for itself. Two heads reach 0.39, and a head with a symmetric template 0.27.
	sharp := 0.45
	if symmetric {
		sharp = 0.33
	}
	switch {
	case lead < -own:
		in.Mismatch(name, "the series", "its mirror image fits better, by %.2f SD, so one of the two has left and right swapped; convert both from DICOM again", -lead)
	case lead < own && (p.Sharpness < sharp || p.Agreement() < noisy):
		in.Mismatch(name, "the series", "it fits about as well as its mirror image (%+.2f SD, where the same head gives over %g); check that it is this subject's own, and not another's or a template", lead, own)
	}
}

func matrixText(a image.Affine) (text []byte) {
	for _, row := range a {
		text = fmt.Appendf(text, "%.9f %.9f %.9f %.6f\n", row[0], row[1], row[2], row[3])
	}
	return append(text, "0 0 0 1\n"...)
}

// itkText is the transform with which ITK's programs resample the maps onto the anatomical grid. They go from a
// point of that grid to one of the maps, and count x and y towards the left and the back.
func itkText(a image.Affine) []byte {
	flip := image.Affine{{-1, 0, 0, 0}, {0, -1, 0, 0}, {0, 0, 1, 0}}
	a = flip.After(a.Inverse()).After(flip)
	text := []byte("#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\nParameters:")
	for _, row := range a {
		text = fmt.Appendf(text, " %.9f %.9f %.9f", row[0], row[1], row[2])
	}
	return fmt.Appendf(text, " %.6f %.6f %.6f\nFixedParameters: 0 0 0\n", a[0][3], a[1][3], a[2][3])
}
