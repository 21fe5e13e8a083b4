// Package simulate writes the series that a model predicts.
package simulate

import (
	"context"
	"fmt"
	"math"
	"os"
	"strings"

	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/host"
	"github.com/vbimage/vbimage/internal/lanes"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/pipeline/inference"
	"github.com/vbimage/vbimage/internal/result"
)

// maxSimulated is the most bytes of a simulated series, which is held in memory.
const maxSimulated = 16 << 30

// Command is its options.
type Command struct {
	command.Options
	// Print has the first voxel's curve printed, and no file written.
	Print         bool
	model         *option.Option[string]
	family        family.Steps
	params        *option.Option[[]option.Named[option.Field]]
	output        *option.Option[string]
	shape         *option.Option[[]int]
	volumes, seed *option.Option[int]
	noise         *option.Option[float64]
}

// New declares the options of a simulation, with those of the named model.
func New(set *option.Set, model string) *Command {
	set.Group("Simulation")
	s := &Command{
		model:  catalog.DeclareModel(set),
		params: option.Add(set, "param", option.ByName(option.AnyField), "value of a parameter, as a number or a map; one for each"),
		output: option.Add(set, "output", option.File, "the series to write, as .nii.gz or .nii"),
		shape: option.Add(set, "shape", option.List(option.Integer(1, 32767)).As("X,Y,Z"),
			"size of the image (default: that of the maps, or 10,10,10)"),
		volumes: option.Add(set, "volumes", option.Integer(1, dataset.MaxVolumes),
			"length of the series, where the model's options do not give it"),
		noise: option.Add(set, "noise-sd", option.Number(0, 1e30), "SD of added Gaussian noise").Default("0"),
		seed:  option.Add(set, "seed", option.Integer(0, math.MaxInt32), "seed of the noise").Default("0"),
	}
	s.family = catalog.DeclareFamily(set, model)
	s.Options = command.Declare(set)
	return s
}

// Run makes the series.
func (s *Command) Run(ctx context.Context, env command.Env) error {
	if s.Print {
		return s.print(ctx, env)
	}
	if err := option.Require(s.model, s.output); err != nil {
		return err
	}
	if s.family.Build == nil {
		return fault.New("--model %s has no formula to simulate", s.model.Value).Hint("choose another model, such as formula")
	}
	path := s.output.Value
	if info, err := os.Stat(path); err == nil && info.IsDir() || os.IsPathSeparator(path[len(path)-1]) {
		return fault.New("--output: %s is a folder, but a simulation is one file", path).Hint("give a name that ends in .nii.gz or .nii")
	}
	if nifti.Stem(path) == path {
		path += ".nii.gz"
	}
	extension := strings.ToLower(strings.TrimPrefix(path, nifti.Stem(path)))
	if extension != ".nii" && extension != ".nii.gz" {
		return fault.New("--output: cannot write a %s file", extension).Hint("end the name in .nii.gz or .nii")
	}
	if _, err := os.Lstat(path); err == nil && !s.Overwrite.Value {
		return command.AlreadyExists(path)
	}
	grid, err := s.grid()
	if err != nil {
		return err
	}
	memory, _ := host.Memory()
	_, release := host.LimitHeap(memory)
	defer release()
	if err := checkSimulated(grid, max(1, s.volumes.Value), len(s.params.Value)); err != nil {
		return err
	}
	in := family.Simulation(ctx, grid, s.volumes.Value)
	defer command.PrintWarnings(env, "", in.Journal)
	volumes, err := s.simulate(ctx, env, in)
	if err != nil {
		return err
	}
	series := result.Map{Name: "simulation", Volumes: volumes, Series: true, TimeStep: in.TimeStep}
	if err := result.WriteImage(ctx, path, grid, series, extension != ".nii"); err != nil {
		return err
	}
	if !s.Quiet.Value {
		command.Say(env.Stderr, "wrote %s: %v, %d volumes", path, grid, len(volumes))
	}
	return nil
}

func (s *Command) print(ctx context.Context, env command.Env) error {
	grid, err := s.grid()
	if err != nil {
		return err
	}
	in := family.Simulation(ctx, grid, s.volumes.Value)
	defer command.PrintWarnings(env, "", in.Journal)
	volumes, err := s.simulate(ctx, env, in)
	for i := 0; i < len(volumes) && err == nil; i++ {
		_, err = fmt.Fprintln(env.Stdout, volumes[i][0])
	}
	return err
}

// checkSimulated refuses a series that cannot be held in memory beside its maps.
func checkSimulated(grid nifti.Grid, volumes, maps int) error {
	memory, _ := host.Memory()
	needed, most := int64(grid.Voxels())*int64(4*(volumes+maps)+pipeline.GridBytes), min(memory, maxSimulated)
	if needed > most {
		return fault.New("%d volumes of %v are too many to simulate: they need %d MB, and the limit is %d MB", volumes, grid, needed>>20, most>>20).
			Hint("make the image smaller")
	}
	return nil
}

// grid is that of the first map, or else --shape.
func (s *Command) grid() (nifti.Grid, error) {
	s.shape.Fallback([]int{10, 10, 10})
	n := s.shape.Value
	if len(n) != 3 || int64(n[0])*int64(n[1])*int64(n[2]) > nifti.MaxVoxels {
		return nifti.Grid{}, fault.New("--shape needs three sizes, with at most %d voxels in all", nifti.MaxVoxels).
			Hint("write it as 64,64,24")
	}
	for _, param := range s.params.Value {
		if param.Value.File == "" {
			continue
		}
		reader, err := nifti.Open(param.Value.File)
		if err != nil {
			return nifti.Grid{}, fmt.Errorf("--param: %w", err)
		}
		if grid := reader.Header.Grid; s.shape.Given() && grid.Shape != [3]int(n) {
			err = fault.New("--shape differs from the shape %v of %s", grid, param.Value.File).Hint("leave --shape out")
		}
		return reader.Header.Grid, fault.First(err, reader.Close())
	}
	return nifti.NewGrid([3]int(n), [3]float64{1, 1, 1}), nil
}

func (s *Command) simulate(ctx context.Context, env command.Env, in *family.Input) ([][]float32, error) {
	kernels, err := lanes.Choose()
	if err != nil {
		return nil, err
	}
	model, err := s.family.Model(in)
	if err != nil {
		return nil, err
	}
	if model.Alternatives != nil {
		return nil, fault.New("these options name several models, and a simulation needs one").Hint("choose one")
	}
	simulation := models.Simulation{Voxels: in.Grid.Voxels(), NoiseSD: s.noise.Value, Seed: uint64(s.seed.Value), Kernels: kernels}
	if simulation.Values, err = inference.Values(in.Acquisition, model, s.params); err != nil {
		return nil, err
	}
	if err := checkSimulated(in.Grid, len(model.Volumes), len(model.Inputs)+len(model.Params)); err != nil {
		return nil, err
	}
	volumes, err := model.Simulate(ctx, simulation, s.Pool(env))
	if n := zeroNonFinite(volumes); n > 0 {
		in.Warn("%d voxels have values for which the model is not defined, and are 0 in the series; check the values of --param", n)
	}
	return volumes, err
}

// zeroNonFinite clears each voxel whose series is not finite, and counts them.
func zeroNonFinite(volumes [][]float32) (count int) {
	for _, volume := range volumes {
		for v, x := range volume {
			if !(math.Abs(float64(x)) <= math.MaxFloat32) {
				count++
				for _, each := range volumes {
					each[v] = 0
				}
			}
		}
	}
	return count
}
