// Package classes divides the voxels of some maps into classes, by a mixture of Gaussians.
package classes

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/stat/mixture"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Command is its options.
type Command struct {
	command.Options
	data         *option.Option[[]string]
	mask, output *option.Option[string]
	most         *option.Option[int]
	keepZeros    *option.Option[bool]
	memory       *option.Option[int64]
}

// classesFile is the content of classes.json.
type classesFile struct {
	Maps       []classMap   `json:"maps"`
	FreeEnergy float64      `json:"free_energy"`
	Bounds     []float64    `json:"bounds"`
	Classes    []classEntry `json:"classes"`
}

type classMap struct {
	Path string `json:"path"`
	Unit string `json:"unit,omitempty"`

	values []float32 // over the grid; NaN where there is none
}

type classEntry struct {
	Label  int `json:"label"`
	Voxels int `json:"voxels"`
	mixture.Class
}

// New declares the options of a classification.
func New(set *option.Set) *Command {
	set.Group("Files")
	c := &Command{
		data: option.Add(set, "data", option.Repeated(option.File.As("MAP")),
			"a 3D map, such as mean_ktrans.nii.gz; the first gives the grid and the order of the classes"),
		mask:   option.Add(set, "mask", option.File, "classify only where this image is above 0 (default: wherever the maps have values)"),
		output: option.Add(set, "output", option.Folder, "folder for labels, probability and classes.json; new or empty").AsIncidental(),
	}
	set.Group("Classes")
	c.most = option.Add(set, "max-classes", option.Integer(1, 64).As("K"), "the largest number of classes to find").Default("8")
	c.keepZeros = option.Add(set, "keep-zeros", option.Switch,
		"treat 0 as a real value and not as a missing one, in maps that have no status map beside them").Default("false")
	c.Options, c.memory = command.DeclareResult(set), command.DeclareMemory(set)
	return c
}

// Run does the classification.
func (c *Command) Run(ctx context.Context, env command.Env) error {
	run := &result.Run{Started: time.Now(), Model: "classes"}
	if err := option.Require(c.data, c.output); err != nil {
		return err
	}
	first, err := nifti.ReadHeader(c.data.Value[0])
	if err != nil {
		return fmt.Errorf("--data: %w", err)
	}
	grid, log, pool := first.Grid, journal.New(ctx), c.Pool(env)
	files := dataset.NewReader(ctx, log, grid)
	run.Shape = grid.Shape
	defer command.PrintWarnings(env, "", log)
	gridBytes := pipeline.GridBytes + 4*int64(len(c.data.Value))
	budget, err := pipeline.NewBudgetFor(c.memory, grid.Shape, "reading these maps", gridBytes, 0)
	if err != nil {
		return err
	}
	budget.Enter()
	defer budget.Release()
	folder, err := result.Claim(c.output.Value, c.Overwrite.Value)
	if err != nil {
		return err
	}
	defer folder.Release()

	file := classesFile{Maps: make([]classMap, len(c.data.Value))}
	for i, path := range c.data.Value {
		if file.Maps[i], err = c.readMap(ctx, files, path); err != nil {
			return err
		}
	}
	status, usable, err := c.choose(files, log, file.Maps)
	if err != nil {
		return err
	}
	// A voxel's values are held once in float32 and twice in float64, beside its probabilities and two numbers of the start.
	each := int64(20*len(file.Maps) + 4*c.most.Value + 16)
	if err := budget.Require(fmt.Sprintf("classifying %d voxels", len(usable)), gridBytes, each*int64(len(usable))); err != nil {
		return err
	}
	var columns [][]float32
	for _, m := range file.Maps {
		columns = append(columns, usable.Gather(m.values))
	}
	run.Status, run.Seconds.Read = pipeline.CountStatus(status, len(status)), time.Since(run.Started).Seconds()
	fit, err := mixture.Fit(ctx, pool, columns, c.most.Value)
	if constant, ok := errors.AsType[mixture.ConstantError](err); ok {
		return fault.New("--data: %s has the same value in all %d voxels", c.data.Value[constant.Column], len(usable)).
			Hint("leave it out, or check the mask")
	} else if err != nil {
		return err
	}
	run.Seconds.Fit = time.Since(run.Started).Seconds() - run.Seconds.Read
	labels := file.describe(fit)
	c.comment(log, fit, file)

	text, err := json.MarshalIndent(file, "", "  ")
	if err != nil {
		return err
	}
	maps := []result.Map{{Name: "probability", Volumes: fit.Probability, Series: true}, result.Labels("labels", labels)}
	if err := fault.First(
		folder.WriteMaps(ctx, pool, result.Layout{Grid: grid, Index: usable}, maps),
		folder.WriteMaps(ctx, pool, result.Layout{Grid: grid, Index: voxel.All(len(status))}, []result.Map{result.Labels("status", status)}),
		folder.WriteText("classes.json", append(text, '\n')),
	); err != nil {
		return err
	}
	return c.Finish(ctx, env, log, folder, run, c.output.Value)
}

// readMap reads a map, with NaN where it has no value. The status map of its folder says where
// that is. A map that has none is taken to hold 0 there, as ours and most others do.
func (c *Command) readMap(ctx context.Context, files dataset.Reader, path string) (m classMap, err error) {
	m.Path = path
	if m.values, err = files.Map(c.data.Name, path); err != nil {
		return m, err
	}
	var status []float32
	zeroIsNone := !c.keepZeros.Value
	if saved, out, ok := origin(ctx, path); ok {
		file, _ := saved.File("status")
		if status, err = files.Map(c.data.Name, saved.Path(file)); err != nil {
			return m, err
		}
		// Among candidate models, a map also holds 0 where the winner lacks its parameter.
		m.Unit, zeroIsNone = out.Unit, len(saved.Run.Choices) > 0 && strings.HasPrefix(out.File, "mean_")
	}
	for at, x := range m.values {
		if x == 0 && zeroIsNone || math.IsInf(float64(x), 0) || status != nil && !vb.Status(status[at]).HasEstimate() {
			m.values[at] = float32(math.NaN())
		}
	}
	return m, nil
}

// origin finds the run that wrote a map, if the map is still in its folder and as it was written.
func origin(ctx context.Context, path string) (*result.Saved, result.Output, bool) {
	saved, err := result.Open(filepath.Dir(path))
	if err != nil {
		return nil, result.Output{}, false
	}
	_, hasStatus := saved.File("status")
	for _, out := range saved.Run.Outputs {
		if name := filepath.Base(path); hasStatus && (out.File == name || nifti.Stem(out.File) == name) {
			return saved, out, saved.Verify(ctx, out) == nil
		}
	}
	return nil, result.Output{}, false
}

// choose gives the status of each voxel of the grid, and lists those that have a value in every map.
func (c *Command) choose(files dataset.Reader, log *journal.Journal, maps []classMap) (status []float32, usable voxel.Index, err error) {
	candidates := voxel.All(len(maps[0].values))
	if c.mask.Known() {
		if candidates, err = files.Region(c.mask.Name, c.mask.Value); err != nil {
			return nil, nil, err
		}
	}
	status = make([]float32, len(maps[0].values))
	unusable := 0
	for _, at := range candidates {
		lacks := func(m classMap) bool { return math.IsNaN(float64(m.values[at])) }
		switch {
		case !slices.ContainsFunc(maps, lacks):
			status[at], usable = float32(vb.Converged), append(usable, at)
		case c.mask.Known() || slices.ContainsFunc(maps, func(m classMap) bool { return !lacks(m) }):
			status[at], unusable = float32(vb.Unusable), unusable+1
		}
	}
	if len(usable) == 0 {
		return nil, nil, fault.New("no voxel has a value in every map").Hint("check that the maps and the mask cover the same place")
	}
	if unusable > 0 {
		log.Warn("%d voxels have no class (status 4): a map has no estimate or finite value there, or holds 0 and has no status map (see --keep-zeros)", unusable)
	}
	return status, usable, nil
}

// describe fills in the classes, and returns the label of each voxel.
func (f *classesFile) describe(fit *mixture.Result) (labels []float32) {
	f.Bounds, f.FreeEnergy = fit.Bounds, fit.Bounds[len(fit.Bounds)-1]
	for k, class := range fit.Classes {
		f.Classes = append(f.Classes, classEntry{Label: k + 1, Class: class})
	}
	labels = make([]float32, len(fit.Probability[0]))
	for v := range labels {
		k := fit.Label(v)
		labels[v] = float32(k + 1)
		f.Classes[k].Voxels++
	}
	return labels
}

func (c *Command) comment(log *journal.Journal, fit *mixture.Result, file classesFile) {
	for _, class := range file.Classes {
		log.Note("class %d: %d voxels, mean %.4g, SD %.3g", class.Label, class.Voxels, class.Mean, class.SD)
	}
	if n := len(fit.Classes); n == c.most.Value && n > 1 {
		log.Note("all %d classes are in use, so --max-classes may have set their number, not the data", n)
	}
	if fit.Clipped > 0 {
		log.Warn("%d values lie more than %g times their map's spread from its median, and are clipped to that distance; check the maps for failed voxels", fit.Clipped, mixture.Farthest)
	}
	if !fit.Settled {
		log.Warn("the classes were still moving after %d sweeps; they overlap too much to be told apart, so lower --max-classes", len(fit.Bounds))
	}
}
