package prepare

import (
	"context"
	"fmt"

	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/register"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
)

// align places an image of the series in the anatomical one, and has the transform saved. Without such an
// image it takes the mean of the series.
func align(in *family.Input, flag *option.Option[string], reference []float32, pool sched.Pool) (*result.Anatomy, error) {
	grid, anatomy, err := in.Whole(flag.Name, flag.Value)
	if err == nil && reference == nil {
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
	var match register.Match
	if min(grid.Shape[0], grid.Shape[1], grid.Shape[2]) > 1 && reference != nil {
		match = register.Place(in.Grid.Space(), reference, grid.Space(), anatomy, each)
	}
	if err == nil && !match.Found {
		err = fault.New("--anat: %s cannot be aligned with the series: no position matches clearly", flag.Value).
			Hint("check that it is a 3D image of the same head, and that a viewer shows both the right way up")
	}
	if err != nil {
		return nil, err
	}
	in.UseAnatomy(grid, match.Motion)
	in.Note("the anatomical image is aligned, %.2g mm from where the headers put it", register.PoseOf(in.Grid.Space(), match.Motion).Distance(register.Pose{}))
	in.Masks = append(in.Masks, journal.Mask{Name: result.AnatomyMap, Values: in.Carry(dataset.Fraction, grid, anatomy), Graded: true})
	in.Texts = append(in.Texts,
		journal.Text{Name: "anat_transform.txt", Content: matrixText(match.Motion)}, journal.Text{Name: "anat_transform_itk.txt", Content: itkText(match.Motion)})
	return &result.Anatomy{Transform: match.Motion, Grid: grid}, nil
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
