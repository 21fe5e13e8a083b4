package regions

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/cohort"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/stat/region"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Map is an image that is tabulated by itself.
type Map struct {
	Path      string
	KeepZeros bool // 0 is a value, and does not stand for none
}

// RowsOfMap gives one for each atlas and region. An atlas in a template's space takes the map to be in that space too.
func (t Table) RowsOfMap(ctx context.Context, m Map, log *journal.Journal) (all []region.Row, err error) {
	header, err := nifti.ReadHeader(m.Path)
	if err != nil {
		return nil, err
	}
	if header.Volumes != 1 {
		return nil, fault.New("%s has %d volumes, and a map has one", m.Path, header.Volumes).Hint("give a 3D image, or the folder of a fit")
	}
	budget, err := t.budget(header.Grid.Shape, voxelBytes, 0)
	if err != nil {
		return nil, err
	}
	budget.Enter()
	defer budget.Release()
	files := dataset.NewReader(ctx, log, header.Grid)
	mean, variance, err := m.read(files, log)
	if err != nil {
		return nil, err
	}
	name, unit, native := m.describe()
	for _, atlas := range t.Atlases {
		var regions map[int]voxel.Index
		switch space := header.Grid.Space(); {
		case !atlas.InTemplate:
			regions, err = files.Labels("labels", atlas.Labels)
		case native:
			err = fault.New("--%s: %s is in the subject's own space, and not in a template's", AtlasFlag, m.Path).
				Hint("give the result of a fit with --template, or a map that its --save template wrote")
		case !header.Grid.Oriented():
			err = fault.New("--%s: %s has no qform or sform, so its place in the template is unknown", AtlasFlag, m.Path).Hint("give --labels on the map's own grid")
		default:
			place := inTemplate{Grid: space, toTemplate: image.Identity, partial: true, brain: space.Where(func(at int) bool { return math.Abs(float64(mean[at])) > 0 })}
			regions, err = place.regions(ctx, t.Pool, log, atlas)
		}
		if err != nil {
			return nil, err
		}
		var rows []region.Row
		zeros := 0
		for _, label := range slices.Sorted(maps.Keys(regions)) {
			kept := slices.DeleteFunc(slices.Clone(regions[label]), func(at int32) bool {
				if mean[at] == 0 && !(variance[at] > 0) && !m.KeepZeros {
					zeros++
					return true
				}
				return math.IsNaN(float64(mean[at])) || math.IsInf(float64(mean[at]), 0)
			})
			rows = append(rows, summarise(label, name, unit, regions[label], kept, mean, variance))
		}
		if zeros > 0 {
			log.Note("%d voxels of the regions hold exactly 0, which is taken for no value; --keep-zeros counts them", zeros)
		}
		if err := atlas.name(files, log, regions, rows); err != nil {
			return nil, err
		}
		all = append(all, rows...)
	}
	return all, nil
}

// read gives variances of 0 if there is no map of them.
func (m Map) read(files dataset.Reader, log *journal.Journal) (mean, variance []float32, err error) {
	if mean, err = files.Map("", m.Path); err != nil {
		return nil, nil, errors.Unwrap(err) // no option named it
	}
	beside := cohort.VarianceBeside(m.Path)
	if beside == "" {
		return mean, make([]float32, len(mean)), nil
	}
	if variance, err = files.Map("", beside); err != nil {
		return nil, nil, fault.New("the variance map beside %s cannot be used: %s", m.Path, fault.FirstLine(errors.Unwrap(err))).Hint("replace it, or move it away")
	}
	log.Note("weighted_mean is by the variances in %s", beside)
	return mean, variance, nil
}

// describe takes what it can from the map's name, and from the record or the sidecar that was written with it.
// A native map is known not to be in a template's space.
func (m Map) describe() (name, unit string, native bool) {
	dir, file := filepath.Split(m.Path)
	name = strings.TrimPrefix(nifti.Stem(file), "mean_")
	if sidecar, err := bids.ReadSidecars(nifti.Stem(m.Path) + ".json"); err == nil {
		unit = sidecar.Get("Units").Text()
	}
	if parsed := bids.ParseName(file); parsed.Entity("sub") != "" && parsed.Entity("desc") == "" {
		name = parsed.Suffix
	}
	dir, _ = filepath.Abs(dir) // without it, no record is found
	records, _ := fs.Glob(os.DirFS(dir), "*"+result.RunFile)
	if filepath.Base(dir)+"/" == result.InTemplate {
		records, file = []string{".."}, result.InTemplate+file
	}
	for _, record := range records {
		run, err := result.ReadRun(filepath.Join(dir, record))
		if err != nil {
			continue
		}
		if i := slices.IndexFunc(run.Outputs, func(out result.Output) bool { return out.File == file }); i >= 0 {
			// A fit without an anatomical image may be of data that were in a template's space already, as a group's are.
			registered := run.Anatomy != nil || run.Model == result.AnatModel
			return name, cmp.Or(run.Outputs[i].Unit, unit), registered && !strings.HasPrefix(run.Outputs[i].Name(), result.InTemplate)
		}
	}
	return name, unit, false
}
