package job

import (
	"context"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
)

// intent is what a fit would do, with every option resolved and every input found and measured.
type intent struct {
	run     result.Run // as far as Differs looks
	coupled bool       // it cannot be sharded
}

// inspect makes a fit's checks without fitting, and without holding the series in memory. It also
// gives the scan to more, if that is not nil.
func (f *Fit) inspect(ctx context.Context, env Env, more func(*input.Scan) error) (*intent, error) {
	if err := option.Require(f.model.name, f.data, f.output); err != nil {
		return nil, err
	}
	scan, err := input.Open(ctx, f.data.Value, nil)
	if err != nil {
		return nil, err
	}
	defer scan.Close()
	if scan.Budget = 32 << 20; f.mask.Known() {
		if err := scan.UseMask(f.mask.Value); err != nil {
			return nil, err
		}
	}
	rivals, _, err := f.prepare(scan)
	if err == nil && more != nil {
		err = more(scan)
	}
	if err != nil {
		return nil, err
	}
	in := &intent{run: result.Run{Version: env.Version}, coupled: hasSpatial(rivals)}
	if in.run.Options, err = f.set.Records(); err != nil {
		return nil, err
	}
	in.run.Inputs, err = scan.Files()
	return in, err
}

// lacks says why a saved result is not the one that is intended, and is empty if it is.
func (in *intent) lacks(ctx context.Context, saved *result.Saved) string {
	if what := saved.Run.Differs(&in.run); what != "" {
		return "it differs in " + what
	}
	if err := saved.VerifyAll(ctx); err != nil {
		return fault.Cause(err).Error()
	}
	return ""
}
