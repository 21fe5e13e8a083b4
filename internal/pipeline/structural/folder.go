package structural

import (
	"context"
	"fmt"
	"math"
	"os"
	"runtime"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/register/warp"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/voxel"
)

// The maps on the grid of the head, beside result.AnatMask.
const greyMap, whiteMap, csfMap, correctedMap, biasMap = "gm", "wm", "csf", "corrected", "bias"

// Write writes what Analyse has found. It uses the image up.
func (h *Head) Write(ctx context.Context, pool sched.Pool, folder *result.Folder) error {
	pool.Threads = min(pool.Threads, 2) // each takes a volume's memory, and one file takes half of the time
	runtime.GC()                        // or the heap would grow by all that follows
	space, layout := h.Grid.Space(), result.Layout{Grid: h.Grid, Index: h.Brain}
	bias, err := warp.Resample(ctx, pool, h.bias, space, image.Identity)
	if err != nil {
		return err
	}
	corrected := image.Volume{Grid: space, Values: h.T1}
	for at, gain := range bias.Values {
		const unneeded = 1<<12 - 1 // bits, without which the file is far smaller
		bias.Values[at] = math.Float32frombits(math.Float32bits(gain) &^ unneeded)
		if corrected.Values[at] /= bias.Values[at]; corrected.Values[at]-corrected.Values[at] != 0 {
			corrected.Values[at] = 0
		}
	}
	whole := func(name string, v image.Volume) result.Map {
		return result.Map{Name: name, Volumes: [][]float32{v.Values}, Shared: true}
	}
	maps := []result.Map{
		whole(correctedMap, corrected), whole(biasMap, bias), result.Labels(result.AnatMask, slices.Repeat([]float32{1}, len(h.Brain))),
		result.Volume(greyMap, "", h.Grey), result.Volume(whiteMap, "", h.White), result.Volume(csfMap, "", h.CSF),
	}
	if h.Template == nil {
		return folder.WriteMaps(ctx, pool, layout, maps)
	}
	from, err := Displacements(ctx, pool, result.FromTemplate, h.Grid, h.HeadToTemplate)
	if err != nil {
		return err
	}
	if err := folder.WriteMaps(ctx, pool, layout, append([]result.Map{from}, maps...)); err != nil {
		return err
	}
	runtime.GC()
	to, err := Displacements(ctx, pool, result.ToTemplate, h.Template.Grid, h.TemplateToHead)
	if err != nil {
		return err
	}
	warped := image.Volume{Values: make([]float32, h.Template.Grid.Voxels())}
	if err := warp.EachPoint(ctx, pool, h.Template.Grid.Space(), warp.Chain{h.TemplateToHead, space.World.Inverse()}, func(at int, p [3]float64) {
		if corrected.Contains(p) {
			warped.Values[at] = corrected.At(p)
		}
	}); err != nil {
		return err
	}
	return folder.WriteMaps(ctx, pool, result.Layout{Grid: h.Template.Grid}, []result.Map{to, whole(result.InTemplate+correctedMap, warped)})
}

// IsResult reports whether a path names a result, and not an image.
func IsResult(path string) bool {
	info, err := os.Stat(path)
	return err == nil && (info.IsDir() || strings.HasSuffix(path, result.RunFile))
}

// Open opens a result of vbimage anat, and records its maps as inputs. If the template is not nil, the result must have been made with it.
func Open(ctx context.Context, log *journal.Journal, flag, path string, template *Template) (*result.Saved, error) {
	saved, err := result.Open(path)
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", flag, err)
	}
	if saved.Run.Model != result.AnatModel || saved.Run.Quality == nil {
		return nil, fault.New("--%s: %s is not a result of vbimage anat", flag, path).Hint("give the output folder of that command, or the image itself")
	}
	for _, name := range []string{correctedMap, greyMap, whiteMap, result.ToTemplate} { // the rest follows from these
		if file, ok := saved.File(name); ok {
			log.Record(flag, saved.Path(file))
		}
	}
	if template == nil {
		return saved, nil
	}
	var sums []string
	for _, path := range template.Files() {
		file := journal.File{Path: path}
		if err := file.Measure(ctx); err != nil {
			return nil, fault.New("--%s: %w", TemplateFlag, err)
		}
		sums = append(sums, file.SHA256)
	}
	if !slices.Equal(sums, saved.Run.Checksums(TemplateFlag)) {
		return nil, fault.New("--%s: %s was not made with this --%s", flag, path, TemplateFlag).Hint("run vbimage anat again with it, or give the image itself")
	}
	log.Record(TemplateFlag, template.Files()...)
	return saved, nil
}

// Load reads what Write has written, but for the CSF. The figures and the doubts go to the journal.
func Load(ctx context.Context, log *journal.Journal, saved *result.Saved) (h *Head, err error) {
	h = &Head{Template: saved.Run.Template}
	read := func(name string, use func(volume []float32)) {
		if err == nil {
			h.Grid, err = saved.EachVolume(ctx, name, func(_ int, volume []float32) { use(volume) })
		}
	}
	read(result.AnatMask, func(v []float32) { h.Brain = voxel.Inside(v) })
	read(greyMap, func(v []float32) { h.Grey = h.Brain.Gather(v) })
	read(whiteMap, func(v []float32) { h.White = h.Brain.Gather(v) })
	read(correctedMap, func(v []float32) { h.T1 = v })
	read(biasMap, func(v []float32) {
		for at, gain := range v {
			h.T1[at] *= gain
		}
	})
	if err == nil && h.Template != nil {
		h.HeadToTemplate, err = ReadField(ctx, saved, result.FromTemplate)
	}
	if err == nil && h.Template != nil {
		h.TemplateToHead, err = ReadField(ctx, saved, result.ToTemplate)
	}
	for _, warning := range saved.Run.Warnings {
		log.Warn("%s", warning)
	}
	log.Figures.Structure = saved.Run.Quality.Structure
	return h, err
}
