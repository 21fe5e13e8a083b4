package fabber

import (
	"math"
	"slices"
	"strings"

	native "github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/voxel"
)

// ampleGain allows for a flow or a coefficient that is larger than the signal which it makes.
const ampleGain = 10

// swamps reports whether a prior that is meant to be flat is too narrow for a signal of some size.
func (p *param) swamps(signal float64) bool {
	return p.scale == identity && p.kind != 'A' && !p.held() && p.gain*signal > math.Sqrt(p.variance)
}

// widenAmplitudes keeps Fabber's flat priors flat. Their widths are fixed numbers, beyond which the
// best fit may be one that takes the whole signal for noise.
func (t *translator) widenAmplitudes() {
	signal := t.firstSignal()
	var widened []string
	for _, p := range t.params {
		if p.swamps(signal) {
			sd := native.Vagueness * p.gain * signal
			p.variance, widened = sd*sd, append(widened, p.name)
		}
	}
	if widened != nil {
		t.note("a signal of %.3g is too large for Fabber's flat prior of %s, which is widened", signal, strings.Join(widened, ", "))
	}
}

// firstSignal is the bright end of the first volume that has any signal, or 0.
func (t *translator) firstSignal() float64 {
	const mostVoxels = 1 << 24 // since the job's memory is not yet known
	reader, err := nifti.Open(t.dataPath())
	if err != nil {
		return 0
	}
	defer func() { _ = reader.Close() }()
	if reader.Header.Grid.Voxels() > mostVoxels {
		return 0
	}
	const mostVolumes = 8
	volume := make([]float32, reader.Header.Grid.Voxels())
	for i := 0; i < mostVolumes && reader.ReadVolume(volume) == nil; i++ {
		if signal := brightEnd(volume); signal > 0 {
			return signal
		}
	}
	return 0
}

// brightEnd is the greatest magnitude of values, but for stray ones. It overwrites them.
func brightEnd(values []float32) float64 {
	for i, x := range values {
		values[i] = max(x, -x)
	}
	return float64(voxel.Quantile(slices.DeleteFunc(values, func(x float32) bool { return !(x > 0 && x <= math.MaxFloat32) }), 0.999))
}

// checkAmplitudes warns where the first volume was no guide to the rest.
func (t *Translation) checkAmplitudes(in *family.Input) error {
	sample, err := in.Sample(200)
	if err != nil {
		return err
	}
	// A prior pulls only once the amplitude is several of its SDs, and contrast may raise a signal as much.
	const margin = 10
	signal := brightEnd(slices.Concat(sample.Volumes...))
	for _, p := range t.params {
		if p.swamps(signal / margin) {
			in.Warn("a signal of %.3g is too large for Fabber's flat prior of %s, so the maps may be far too low; give it a smaller --PSP_bynameN_prec, or scale the data down", signal, p.name)
		}
	}
	return nil
}
