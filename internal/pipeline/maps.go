package pipeline

import (
	"context"
	"math"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/vb"
)

// The words of --save that every model takes.
const (
	saveStd        = "std"
	saveZstat      = "zstat"
	saveFit        = "fit"
	saveResiduals  = "residuals"
	saveMVN        = "mvn"
	saveIterations = "iterations"
)

// Save is the words of --save.
type Save []string

// The words of --save for maps on the grid of the anatomical image, and on that of the template.
const SaveOnAnatomy, SaveInTemplate = "anat", "template"

// CommonSave lists those that any model takes. Only the engine has a joint posterior.
func CommonSave(engine bool) Save {
	words := Save{saveStd, saveZstat, saveFit, saveResiduals, saveMVN, saveIterations, SaveOnAnatomy, SaveInTemplate}
	return slices.DeleteFunc(words, func(word string) bool { return word == saveMVN && !engine })
}

// Keep is what the engine must keep for them.
func (s Save) Keep() vb.Keep {
	return vb.Keep{Fit: slices.Contains(s, saveFit), Residuals: slices.Contains(s, saveResiduals), Covariance: slices.Contains(s, saveMVN), Extras: s}
}

// FitMaps lists the maps of a fit, the largest first so that threads finish together.
func FitMaps(fit *vb.Result, save Save, timeStep float64) []result.Map {
	var maps []result.Map
	series := func(name string, volumes [][]float32) {
		if volumes != nil {
			maps = append(maps, result.Map{Name: name, Unit: models.SignalUnit, Volumes: volumes, Series: true, TimeStep: timeStep})
		}
	}
	series("modelfit", fit.Fit)
	series("residuals", fit.Residuals)
	for _, e := range fit.Extras {
		maps = append(maps, result.Map{Name: e.Name, Unit: e.Unit, Volumes: e.Volumes, Series: len(e.Volumes) > 1, TimeStep: timeStep})
	}
	if fit.Covariance != nil {
		maps = append(maps, result.Map{Name: "finalMVN", Volumes: mvn(fit), Series: true, Intent: nifti.SymmetricMatrix})
	}
	for _, e := range slices.Concat(fit.Params, fit.Derived) {
		maps = append(maps, result.Volume("mean_"+e.Name, e.Unit, e.Mean), result.Volume("var_"+e.Name, Squared(e.Unit), e.Variance))
		if e.Lower != nil {
			maps = append(maps, result.Volume("lower_"+e.Name, e.Unit, e.Lower), result.Volume("upper_"+e.Name, e.Unit, e.Upper))
		}
		sd := func(v int) float64 { return math.Sqrt(float64(e.Variance[v])) }
		if slices.Contains(save, saveStd) {
			maps = append(maps, result.Volume("std_"+e.Name, e.Unit, perVoxel(fit, sd)))
		}
		if slices.Contains(save, saveZstat) {
			maps = append(maps, result.Volume("zstat_"+e.Name, "", perVoxel(fit, func(v int) float64 { return float64(e.Mean[v]) / sd(v) })))
		}
	}
	if fit.Noise != nil {
		noise := result.Map{Name: "noise_means", Unit: fit.Noise[0].Unit, Series: len(fit.Noise) > 1}
		for _, e := range fit.Noise {
			noise.Volumes = append(noise.Volumes, e.Mean)
		}
		maps = append(maps, noise)
	}
	maps = append(maps, result.Volume("freeEnergy", "nat", fit.FreeEnergy))
	if fit.KHat != nil {
		maps = append(maps, result.Volume("logEvidence", "nat", fit.LogEvidence), result.Volume("khat", "", fit.KHat))
	}
	if slices.Contains(save, saveIterations) {
		maps = append(maps, result.Volume("iterations", "", fit.Iterations))
	}
	maps = append(maps, StatusMap(fit.Status))
	if fit.Best != nil {
		maps = append(maps, result.Volume("best", "", fit.Best), result.Map{Name: "probability", Volumes: fit.Probability, Series: true})
	}
	return maps
}

// StatusMap is the map called status.
func StatusMap(status []vb.Status) result.Map {
	values := make([]float32, len(status))
	for v, s := range status {
		values[v] = float32(s)
	}
	return result.Labels("status", values)
}

// Squared is the unit of a variance.
func Squared(unit string) string {
	switch {
	case unit == "":
		return ""
	case strings.ContainsAny(unit, "/^ "):
		return "(" + unit + ")^2"
	}
	return unit + "^2"
}

// perVoxel makes a map that is 0 where there is no estimate, or no finite value.
func perVoxel(fit *vb.Result, value func(v int) float64) []float32 {
	values := make([]float32, len(fit.Status))
	for v, status := range fit.Status {
		if x := value(v); status.HasEstimate() && math.Abs(x) < math.MaxFloat32 {
			values[v] = float32(x)
		}
	}
	return values
}

// mvn packs the joint posterior of the parameters and the noise as one symmetric matrix: the lower
// triangle of the covariance, then a last row of the means and a 1.
func mvn(fit *vb.Result) [][]float32 {
	volumes, zero := slices.Clone(fit.Covariance), make([]float32, len(fit.Status))
	for i, e := range fit.Noise {
		volumes = append(volumes, slices.Repeat([][]float32{zero}, len(fit.Params)+i)...)
		volumes = append(volumes, e.Variance)
	}
	for _, e := range slices.Concat(fit.Params, fit.Noise) {
		volumes = append(volumes, e.Mean)
	}
	return append(volumes, perVoxel(fit, func(int) float64 { return 1 }))
}

// ListEstimates lists in run what a fit estimates.
func ListEstimates(run *result.Run, fit *vb.Result) {
	run.Parameters, run.Smoothness = nil, nil
	for i, e := range slices.Concat(fit.Params, fit.Derived) {
		run.Parameters = append(run.Parameters, result.Parameter{Name: e.Name, Unit: e.Unit, Derived: i >= len(fit.Params)})
	}
	for _, s := range fit.Smoothness {
		run.Smoothness = append(run.Smoothness, result.Smoothness(s))
	}
}

// SavedFit is the estimates of an output folder, with all of them among the Params.
type SavedFit struct {
	*result.Saved
	*vb.Result
}

// LoadFit reads back what FitMaps has listed.
func LoadFit(ctx context.Context, dir string) (*SavedFit, error) {
	saved, err := result.Open(dir)
	if err != nil {
		return nil, err
	}
	if _, ok := saved.File("freeEnergy"); !ok || saved.Run.Measured == "" {
		return nil, fault.New("%s is not the fit of a model to a series", dir).Hint("give folders that vbimage --model wrote")
	}
	if err := saved.LoadLayout(ctx); err != nil {
		return nil, err
	}
	read := func(name string) []float32 {
		var m result.Map
		if _, ok := saved.File(name); ok && err == nil {
			m, err = saved.Read(ctx, name)
		}
		if m.Volumes == nil {
			return nil
		}
		return m.Volumes[0]
	}
	fit := &vb.Result{FreeEnergy: read("freeEnergy")}
	for _, status := range read("status") {
		fit.Status = append(fit.Status, vb.Status(status))
	}
	for _, p := range saved.Run.Parameters {
		fit.Params = append(fit.Params, vb.Estimate{Name: p.Name, Unit: p.Unit, Mean: read("mean_" + p.Name), Variance: read("var_" + p.Name)})
	}
	return &SavedFit{saved, fit}, err
}
