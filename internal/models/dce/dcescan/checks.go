package dcescan

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/dce"
	"github.com/vbimage/vbimage/internal/models/family"
)

// These checks hold the options against a sample of the data. Each mistake would give a plausible map.

// checkQuantity catches concentration given as signal, and the reverse: only signal starts above 0.
func (o *options) checkQuantity(in *family.Input) error {
	sample, err := in.Sample(200)
	if err != nil {
		return err
	}
	switch mean := dce.MeanCurve(sample); {
	case mean == nil:
	case o.input.Value == signal && mean[0] < slices.Max(mean)/50:
		return fault.New("%s starts at about 0 and then enhances, so it is not raw signal", in.Path).
			Hint("give --input conc for concentration; a subtracted or relative series cannot be fitted")
	case o.input.Value == concentration && slices.Min(mean) > max(0.5, slices.Max(mean)/10):
		in.Warn("%s is %.4g on average before contrast, which looks like signal and not like mM; if it is signal, give --input signal", in.Path, mean[0])
	}
	return nil
}

// checkScale catches tissue in µM beside plasma in mM, or tissue in mol/l. Either would be fitted without complaint.
func checkScale(in *family.Input, plasma dce.Curve) error {
	sample, err := in.Sample(200)
	if err != nil {
		return err
	}
	const faintest = 1e-3 // of the plasma's peak: a tenth of what the vessels of white matter give
	mean, peak, highest := dce.MeanCurve(sample), slices.Max(plasma.Values), 0.0
	for v := range sample.Index {
		if curve := sample.Curve(v); dce.Finite(curve) {
			highest = max(highest, slices.Max(curve))
		}
	}
	if highest > 0 && (slices.Max(mean) > 2*peak || highest < faintest*peak) {
		in.Explain("%s peaks at %.3g on average, which no tissue does beside %.3g in plasma; check that both are in mM", in.Path, slices.Max(mean), peak)
	}
	return nil
}

// checkArrival catches an input function that is on another clock than the tissue.
func (o *options) checkArrival(in *family.Input, c dce.Config) error {
	const (
		sampled = 500
		clear   = 4        // times the noise
		drift   = 0.05     // of the signal
		transit = 5.0 / 60 // minutes that blood may take from an artery to the tissue
		slight  = 1.5 / 60 // minutes, which change Ktrans by about 10%
	)
	sample, err := in.Sample(sampled)
	if err != nil {
		return err
	}
	mean := dce.MeanCurve(sample)
	if mean == nil {
		return nil
	}
	level := dce.Median(mean[:dce.Onset(mean)])
	if rise := slices.Max(mean) - level; rise < clear*dce.Jitter(mean) || c.Signal != nil && rise < drift*level {
		return nil // too little enhancement to tell its time
	}
	frames, tissue, err := o.meanTissue(in, &c, sampled)
	if err != nil || len(frames) < minFrames {
		return err
	}
	shift, slack, side, other := c.Mistiming(frames, tissue), transit, "later", " or --infer-delay"
	if shift < 0 {
		slack, side = slight, "earlier"
	}
	if c.InferDelay || math.Abs(shift) > 2*dce.DelaySD {
		slack, other = 2*dce.DelaySD, ""
	}
	if math.Abs(shift) > slack {
		in.Explain("the tissue enhances %.0f s %s than the timing of the AIF allows, which biases all maps; check the times of both, and give --delay %ds%s",
			60*math.Abs(shift), side, int(math.Round(60*(c.Delay+shift))), other)
	}
	return nil
}
