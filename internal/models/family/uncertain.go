package family

import (
	"math"
	"path/filepath"

	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/voxel"
)

// SuggestVariance offers the var_ map that belongs to a mean_ map of an output folder.
func (in *Acquisition) SuggestVariance(variance *option.Option[option.Field], mean string) {
	path, err := filepath.EvalSymlinks(mean)
	if !in.FullVariance || variance.Known() || mean == "" || in.InMemory(mean) || err != nil {
		return
	}
	saved, err := result.Open(filepath.Dir(path))
	if err != nil {
		return // it is not one of ours
	}
	for _, p := range saved.Run.Parameters {
		if file, _ := saved.File("mean_" + p.Name); file != filepath.Base(path) {
			continue
		}
		file, _ := saved.File("var_" + p.Name)
		if _, err := filepath.EvalSymlinks(saved.Path(file)); err != nil || file == "" {
			in.Warn("the variance of %s is no longer beside it, so the intervals leave it out and are too narrow; give --%s", mean, variance.Name)
			return
		}
		variance.Suggest(option.Field{File: saved.Path(file)}, option.FromData)
		in.Note("the variances include that of %s, from %s; --%s 0 leaves it out", mean, file, variance.Name)
	}
}

// Uncertain is Measured with a variance, which is 0 unless its option is known. A voxel whose variance
// is negative becomes NaN.
func (in *Acquisition) Uncertain(mean, variance *option.Option[option.Field], r Range) (value, spread voxel.Field, err error) {
	value, scale, err := in.rescaled(mean.Name, mean.Value, r)
	if err == nil {
		spread, err = in.FieldOf(dataset.Smooth, variance.Name, variance.Value)
	}
	if err != nil {
		return value, spread, err
	}
	for at, x := range spread.Map {
		if spread.Map[at] = float32(float64(x) / (scale * scale)); x < 0 {
			spread.Map[at] = float32(math.NaN())
		}
	}
	const implausible, unusual = 10, 0.5 // an SD as a share of its value
	switch share := math.Sqrt(in.median(spread)) / in.median(value); {
	case !variance.Given():
	case share > implausible:
		err = fault.New("--%s gives an SD of %.3g times --%s", variance.Name, share, mean.Name).Hint("give a variance, in the square of that map's unit")
	case share > unusual:
		in.Warn("--%s gives an SD of %.0f%% of --%s; check that it is a variance, and its unit", variance.Name, 100*share, mean.Name)
	}
	return value, spread, err
}
