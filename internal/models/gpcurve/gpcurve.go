// Package gpcurve is --model gp: a Gaussian process through each voxel's series. Package gp has the
// mathematics.
package gpcurve

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/fit"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/report/prose"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/stat/gp"
	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Family is --model gp.
var Family = family.Family{
	Name:    "gp",
	Summary: "a smooth curve of any shape: a Gaussian process",
	Maps: "modelfit, modelfit_var: the denoised series and its variance\n" +
		"lengthscale: the time over which the curve changes, in seconds\namplitude: the SD of the process, in the unit of the data",
	Examples: []string{"--delt 3s", "--times times.txt"},
	Time:     "times",
	Report: prose.Account{
		Title:    "Gaussian process",
		Meanings: map[string]string{"lengthscale": "Time over which the curve changes", "amplitude": "SD of the process"},
		Methods: func(m *prose.Methods) {
			m.Say("Each voxel's series was smoothed by a sparse-spectrum Gaussian process, fitted by variational Bayes %s.", m.Cite(prose.Tan2016))
		},
	},
	Declare: func(set *option.Set) family.Steps {
		delt, file := family.DeclareDelt(set), family.DeclareTimes(set)
		return family.Steps{NewFitter: func(in *family.Acquisition, options fit.Options) (family.Fitter, error) {
			if err := option.Exclusive(delt, file); err != nil {
				return nil, err
			}
			times, err := timesOf(in, delt, file)
			if err != nil {
				return nil, err
			}
			return newFitter(times, in.Excluded, options)
		}}
	},
}

// timesOf lets volumes share a time, as repeats do.
func timesOf(in *family.Acquisition, delt *option.Option[float64], file *option.Option[string]) ([]float64, error) {
	if !file.Known() {
		if in.SuggestFrameTime(delt, 0); !delt.Known() {
			return nil, fault.New("the time of each volume is not known").Hint("give --delt, as in --delt 3s, or --times FILE")
		}
		return in.Times(delt, file)
	}
	times, err := in.ReadTimes(file)
	if n := len(distinct(times)); err == nil && n < len(times) && n < fewestTimes {
		err = fault.New("--times: %s has %d different times, and a curve needs %d", file.Value, n, fewestTimes).
			Hint("give the time of each volume, not its duration")
	}
	return times, err
}

func distinct(times []float64) []float64 { return slices.Compact(slices.Sorted(slices.Values(times))) }

const (
	fewestTimes   = 4
	fewestVolumes = 5
	// The length scales have this ratio, and run from the usual step in time to twice the span. The
	// work grows with span/length, so none is under span/finest.
	lengthRatio = 1.3
	finest      = 128
)

type fitter struct {
	model     *gp.Model
	times     []float64
	counted   []int // the volumes that are not excluded
	volumes   int
	residuals bool
}

func newFitter(times []float64, excluded []int, options fit.Options) (*fitter, error) {
	f := &fitter{times: times, volumes: len(times), residuals: options.Keep.Residuals}
	smooth := &gp.Smooth{At: times, WithIntercept: true, MostAtShortest: 0.5}
	for t, time := range times {
		if !slices.Contains(excluded, t) {
			f.counted, smooth.X = append(f.counted, t), append(smooth.X, time)
		}
	}
	if len(f.counted) < fewestVolumes {
		return nil, fault.New("--model gp needs at least %d volumes, and has %d to fit", fewestVolumes, len(f.counted)).
			Hint("give a longer series")
	}
	slices.SortStableFunc(f.counted, func(a, b int) int { return cmp.Compare(times[a], times[b]) })
	slices.Sort(smooth.X)
	at := distinct(smooth.X)
	if len(at) < fewestTimes {
		return nil, fault.New("--model gp needs %d different times, and has %d to fit", fewestTimes, len(at)).Hint("exclude fewer volumes")
	}
	steps := make([]float64, len(at)-1)
	for i := range steps {
		steps[i] = at[i+1] - at[i]
	}
	slices.Sort(steps)
	span := floats.Max(times) - floats.Min(times)
	if !(1e-9 < span && span < 1e12) {
		return nil, fault.New("the times span %g s", span).Hint("give them in seconds")
	}
	for length := max(steps[len(steps)/2], span/finest); length <= 2*span; length *= lengthRatio {
		smooth.Lengths = append(smooth.Lengths, length)
	}
	f.model = gp.New(gp.Design{
		Rows: len(f.counted), Smooth: smooth, MaxSweeps: cmp.Or(options.MaxIterations, fit.DefaultMaxIterations), Engine: &gp.EnginePriors{Noise: options.Noise.Prior},
	})
	return f, nil
}

func (f *fitter) Axis() models.Axis {
	return models.Axis{Name: "Time", Unit: "s", Values: f.times}
}

func (f *fitter) Bytes() (voxel, thread int) {
	const further = 6 // std_ and zstat_ of two parameters, the noise and the status
	voxel, thread = f.model.Bytes()
	if f.residuals {
		voxel += 4 * f.volumes
	}
	return voxel + 4*further, thread
}

func (f *fitter) Fit(ctx context.Context, series *voxel.Series, pool sched.Pool) (*vb.Result, error) {
	counted := &voxel.Series{Index: series.Index}
	for _, t := range f.counted {
		counted.Volumes = append(counted.Volumes, series.Volumes[t])
	}
	maps, err := f.model.FitAll(ctx, counted, pool, nil)
	if err != nil {
		return nil, err
	}
	precision := make([]float32, len(series.Index))
	r := &vb.Result{
		Status: maps.Status, Iterations: maps.Sweeps, FreeEnergy: maps.Evidence,
		Params: []vb.Estimate{
			{Name: "lengthscale", Unit: "s", Mean: maps.Length, Variance: maps.LengthVariance},
			{Name: "amplitude", Unit: models.SignalUnit, Mean: maps.Amplitude, Variance: maps.AmplitudeVariance},
		},
		Noise: []vb.Estimate{{Name: "precision", Unit: "1/" + models.SignalUnit + "^2", Mean: precision}},
		// The intercept comes first, and is part of the curve.
		Fit:    maps.Mean[1:],
		Extras: []vb.Extra{{Name: "modelfit_var", Unit: models.SignalUnit + "^2", Volumes: maps.Variance[1:]}},
	}
	// Each length stands for a stretch of them, which adds its own variance.
	stretch := float32(math.Pow(math.Log(lengthRatio), 2) / 12)
	left := make([]float64, len(f.counted))
	for v, status := range r.Status {
		if !status.HasEstimate() {
			continue
		}
		length := maps.Length[v]
		maps.LengthVariance[v] += stretch * length * length
		precision[v] = 1 / maps.Noise[v]
		if precision[v] > math.MaxFloat32 {
			precision[v] = 0
			maps.Fail(v)
		} else if status == vb.Converged && f.missesSignal(series, r.Fit, v, maps.Noise[v], left) {
			r.Status[v] = vb.OnBound
		}
	}
	if f.residuals {
		r.Residuals = residuals(series, r)
	}
	return r, nil
}

// missesSignal reports whether a voxel's residuals are correlated. A signal that is much faster than
// the shortest length scale does not draw the fit towards that one: it passes for noise about a flat line.
func (f *fitter) missesSignal(series *voxel.Series, signal [][]float32, v int, noise float32, left []float64) bool {
	// Any period gives a positive correlation at one of these lags. Negative ones come from fitting itself.
	const lags, standardErrors = 8, 4.5
	for i, t := range f.counted {
		left[i] = float64(series.Volumes[t][v]) - float64(signal[t][v])
	}
	for lag := 1; lag <= lags && lag < len(left); lag++ {
		if pairs := len(left) - lag; floats.Dot(left[lag:], left[:pairs]) > standardErrors*float64(noise)*math.Sqrt(float64(pairs)) {
			return true
		}
	}
	return false
}

// residuals are 0 where there is no estimate, and where an excluded volume is not finite.
func residuals(series *voxel.Series, r *vb.Result) (volumes [][]float32) {
	for t, data := range series.Volumes {
		volume := make([]float32, len(data))
		for v, y := range data {
			if x := y - r.Fit[t][v]; r.Status[v].HasEstimate() && math.Abs(float64(x)) <= math.MaxFloat32 {
				volume[v] = x
			}
		}
		volumes = append(volumes, volume)
	}
	return volumes
}
