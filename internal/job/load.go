package job

import (
	"context"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/vb"
)

// savedFit is the estimates of an output folder, with all of them among the Params.
type savedFit struct {
	*result.Saved
	*vb.Result
}

func loadFit(ctx context.Context, dir string) (*savedFit, error) {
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
	return &savedFit{saved, fit}, err
}
