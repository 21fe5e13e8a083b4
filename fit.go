package vbimage

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/vbimage/vbimage/internal/command/fit"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/sched"
)

// Settings control a fit. The zero value, or nil, gives the command's defaults.
type Settings struct {
	// Priors replace the model's own, by the name of the parameter.
	Priors map[string]Prior
	// Refine also samples the true posterior, which gives [Estimate.Lower] and [Estimate.Upper].
	Refine bool
	// Threads is the most that the fit uses. At 0 it uses every core that the process may. It changes no result.
	Threads int

	// Shape makes the curves the voxels of an image, with the first axis fastest, as slice timing, motion
	// correction and spatial priors need. Without one the curves are unrelated.
	Shape [3]int
	// Spacing is the size of those voxels in millimetres. The zero value is 1 mm.
	Spacing [3]float64

	// Options are any others of a fit, such as "noise", "fix", "mask" or "save".
	Options []Option
}

// Prior is a Gaussian prior, in the parameter's own unit.
type Prior struct{ Mean, SD float64 }

// options spells the settings as flags.
func (s *Settings) options() (options []Option) {
	if s.Refine {
		options = append(options, Option{Name: "refine"})
	}
	if s.Threads != 0 {
		options = append(options, Option{Name: "threads", Value: strconv.Itoa(s.Threads)})
	}
	for _, name := range slices.Sorted(maps.Keys(s.Priors)) {
		options = append(options, Option{Name: "prior", Value: fmt.Sprintf("%s=%v:%v", name, s.Priors[name].Mean, s.Priors[name].SD)})
	}
	return append(options, s.Options...)
}

// Fit fits a model to each of the curves, which must have one length. They are rounded to single precision,
// as an image's values are, and nothing that Fit is given is changed. It reads only the files that options name.
//
// A curve that cannot be fitted, such as one with a NaN, shows in [Result.Status]. It is an error if none can be.
// Curves of only a few points share their estimate of the noise, so fit those of one scan in one call.
func Fit(ctx context.Context, model Model, curves [][]float64, settings *Settings) (*Result, error) {
	if settings == nil {
		settings = &Settings{}
	}
	var result *Result
	err := sched.Guard(func() (err error) {
		data := dataset.Curves{Shape: settings.Shape, Spacing: settings.Spacing, Arrays: map[string]dataset.Array{}}
		if data.Volumes, err = volumes(curves); err != nil {
			return err
		}
		set := &option.Set{}
		command := fit.New(set, model.Name)
		for _, o := range slices.Concat([]Option{{Name: "model", Value: model.Name}}, model.Options, settings.options()) {
			if err := o.set(set, data.Arrays); err != nil {
				return err
			}
		}
		estimates, err := command.FitCurves(ctx, data)
		if err == nil {
			result = newResult(estimates)
		}
		return err
	})
	return result, publicError(ctx, err)
}

// volumes turns curves into a series, which holds each measurement of all of them together.
func volumes(curves [][]float64) (series [][]float32, err error) {
	for i, curve := range curves {
		if len(curve) != len(curves[0]) {
			return nil, fault.New("curve %d has %d values, and curve 0 has %d", i, len(curve), len(curves[0])).Hint("give curves of one length")
		}
		for t, x := range curve {
			if i == 0 {
				series = append(series, make([]float32, len(curves)))
			}
			series[t][i] = float32(x)
		}
	}
	return series, nil
}
