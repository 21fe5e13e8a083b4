package regions

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/brain"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/pipeline/structural"
	"github.com/vbimage/vbimage/internal/register/warp"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// AtlasFlag is the option that names labels in a template's space.
const AtlasFlag = "atlas"

// Check reads an atlas in a template's space and its names, so that a study learns of a fault before its first fit.
func (a Atlas) Check(ctx context.Context) error {
	log := journal.New(ctx)
	grid, err := a.grid()
	if err != nil {
		return err
	}
	files := dataset.NewReader(ctx, log, grid)
	regions, err := files.Labels(AtlasFlag, a.Labels)
	if err == nil {
		_, err = a.names(files, log, regions)
	}
	return err
}

func (a Atlas) grid() (nifti.Grid, error) {
	header, err := nifti.ReadHeader(a.Labels)
	if err != nil {
		return nifti.Grid{}, fmt.Errorf("--%s: %w", AtlasFlag, err)
	}
	if !header.Grid.Oriented() {
		return nifti.Grid{}, fault.New("--%s: %s has no qform or sform, so its place in the template is unknown", AtlasFlag, a.Labels).Hint("give the atlas as it was published")
	}
	return header.Grid, nil
}

// inTemplate is a grid whose place in a template is known.
type inTemplate struct {
	image.Grid
	toTemplate warp.Transform
	brain      image.Mask
	subject    image.Grid // of the anatomical image, unless that is the template's too
	partial    bool       // the brain may be only a part of the real one
}

// placeFit finds where a fit's voxels lie in its template.
func placeFit(ctx context.Context, saved *result.Saved) (place inTemplate, err error) {
	if saved.Run.Template == nil {
		return place, fault.New("--%s: %s was fitted without a template, so an atlas cannot be placed on it", AtlasFlag, saved.Record).
			Hint("fit with --anat and --template; or give --labels, for regions in the subject's own space")
	}
	place.Grid = saved.Grid.Space()
	if a := saved.Run.Anatomy; a != nil && a.Grid.Space() != saved.Run.Template.Grid.Space() {
		place.subject = a.Grid.Space()
	}
	if place.toTemplate, err = structural.ToTemplate(ctx, saved); err != nil {
		return place, err
	}
	grey, err := saved.Shared(ctx, result.GreyMap)
	white, errWhite := saved.Shared(ctx, result.WhiteMap)
	anatomy, errAnatomy := saved.Shared(ctx, result.AnatomyMap)
	if err := fault.First(err, errWhite, errAnatomy); err != nil {
		return place, err
	}
	const some = 0.1 // of a voxel
	if grey != nil && white != nil {
		place.brain = place.Where(func(at int) bool { return grey[at]+white[at] > some })
	} else if anatomy != nil {
		inside := brain.FromAnatomy(place.Scaled(1/brain.Size(place.Grid, anatomy)), anatomy)
		place.brain = place.Where(func(at int) bool { return inside[at] > 0 })
	}
	return place, nil
}

// regions gives the voxels of each label of an atlas. A region that wins no voxel is there too, without any.
func (place inTemplate) regions(ctx context.Context, pool sched.Pool, log *journal.Journal, a Atlas) (map[int]voxel.Index, error) {
	grid, err := a.grid()
	if err != nil {
		return nil, err
	}
	files := dataset.NewReader(ctx, log, grid)
	regions, err := files.Labels(AtlasFlag, a.Labels)
	if err != nil {
		return nil, err
	}
	labels := make([]int32, grid.Voxels())
	for label, voxels := range regions {
		for _, at := range voxels {
			labels[at] = int32(label)
		}
		regions[label] = nil
	}
	carried, err := carry(ctx, pool, place.Grid, warp.Chain{place.toTemplate, grid.Space().World.Inverse()}, grid.Shape, labels)
	if err != nil {
		return nil, err
	}
	for at, label := range carried {
		if label > 0 {
			regions[int(label)] = append(regions[int(label)], int32(at))
		}
	}
	if grid.Space() == place.subject {
		files.Mismatch(a.Labels, "the template", "it is on the grid of the subject's anatomical image; give the subject's own regions as --labels")
	} else if stray, off := place.strays(place.Where(func(at int) bool { return carried[at] > 0 })); off {
		files.Mismatch(a.Labels, "the brain", "%.0f%% of its regions lie outside it; check that the atlas is in the space of the template, and that the maps were registered to that", 100*stray)
	}
	return regions, nil
}

// strays gives the share of the labelled voxels that lie outside the brain, and whether that is too much.
func (place inTemplate) strays(labelled image.Mask) (share float64, off bool) {
	const (
		tolerated = 0.1 // a sound atlas has up to 0.01, and one that is 12 mm off has 0.13
		gap       = 6   // millimetres: the radius that closes the sulci
	)
	if place.brain == nil {
		return 0, false
	}
	outside := func(part, whole image.Mask) float64 {
		solid := place.FillHoles(place.Close(whole, gap))
		return float64(place.Where(func(at int) bool { return part[at] && !whole[at] && !solid[at] }).Count()) / float64(max(part.Count(), 1))
	}
	share = outside(labelled, place.brain)
	// An atlas in the wrong place leaves about as much of the brain bare, which a map of a slab does not.
	return share, share > tolerated && !(place.partial && outside(place.brain, labelled) < share/2)
}

// carry gives each voxel of a grid the label that fills most of it, if at least half of it is labelled. The
// transform leads to the indices of the labels, and is taken to be linear within one voxel.
func carry(ctx context.Context, pool sched.Pool, grid image.Grid, t warp.Transform, shape [3]int, labels []int32) ([]int32, error) {
	const most = 6 // samples along an axis; up to that, they lie half a voxel of the labels apart
	carried := make([]int32, grid.Voxels())
	fromIndex := warp.Chain{grid.World, t}
	return carried, pool.Each(ctx, "", grid.Shape[1]*grid.Shape[2], func(row int) error {
		samples := make([]int32, 0, most*most*most)
		for at := row * grid.Shape[0]; at < (row+1)*grid.Shape[0]; at++ {
			var local image.Affine // from a sample's number along each axis
			var counts [3]int
			first := fromIndex.Apply(grid.Point(at))
			for axis := range counts {
				before, after := grid.Point(at), grid.Point(at)
				before[axis], after[axis] = before[axis]-0.5, after[axis]+0.5
				p, q := fromIndex.Apply(before), fromIndex.Apply(after)
				const rounding = 0.01
				counts[axis] = min(most, max(1, int(math.Ceil(2*math.Sqrt((q[0]-p[0])*(q[0]-p[0])+(q[1]-p[1])*(q[1]-p[1])+(q[2]-p[2])*(q[2]-p[2]))-rounding))))
				for i := range first {
					local[i][axis] = (q[i] - p[i]) / float64(counts[axis])
					first[i] -= local[i][axis] * float64(counts[axis]-1) / 2
				}
			}
			for i := range first {
				local[i][3] = first[i] + 0.5 // so that truncation finds the nearest voxel
			}
			samples = samples[:0]
			all := counts[0] * counts[1] * counts[2]
			for k := range all {
				p := local.Apply([3]float64{float64(k % counts[0]), float64(k / counts[0] % counts[1]), float64(k / counts[0] / counts[1])})
				if p[0] >= 0 && p[1] >= 0 && p[2] >= 0 && p[0] < float64(shape[0]) && p[1] < float64(shape[1]) && p[2] < float64(shape[2]) {
					if label := labels[(int(p[2])*shape[1]+int(p[1]))*shape[0]+int(p[0])]; label > 0 {
						samples = append(samples, label)
					}
				}
			}
			if 2*len(samples) >= all {
				carried[at] = commonest(samples)
			}
		}
		return nil
	})
}

// commonest reorders the labels. Of those that tie it gives the least.
func commonest(labels []int32) (label int32) {
	slices.Sort(labels)
	for most, run, i := 0, 0, 0; i < len(labels); i++ {
		if run++; i > 0 && labels[i] != labels[i-1] {
			run = 1
		}
		if run > most {
			most, label = run, labels[i]
		}
	}
	return label
}
