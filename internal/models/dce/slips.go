package dce

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
)

// These checks hold the options against a sample of the data. Each slip would give a plausible map.

// checkQuantity catches concentration given as signal, and the reverse: only signal starts above 0.
func (o *options) checkQuantity(scan *input.Scan) error {
	sample, err := scan.Sample(200)
	if err != nil {
		return err
	}
	switch mean := meanCurve(sample); {
	case mean == nil:
	case o.input.Value == signal && mean[0] < slices.Max(mean)/50:
		return fault.New("%s starts at about 0 and then enhances, so it is not raw signal", scan.Path).
			Hint("give --input conc for concentration; a subtracted or relative series cannot be fitted")
	case o.input.Value == concentration && slices.Min(mean) > max(0.5, slices.Max(mean)/10):
		scan.Warn("%s is %.4g on average before contrast, which looks like signal and not like mM", scan.Path, mean[0])
	}
	return nil
}

// checkScale catches tissue in µM beside plasma in mM, which would be fitted without complaint.
func checkScale(scan *input.Scan, plasma Curve) error {
	sample, err := scan.Sample(200)
	if err != nil {
		return err
	}
	if mean, peak := meanCurve(sample), slices.Max(plasma.Values); mean != nil && slices.Max(mean) > 2*peak {
		scan.Warn("%s peaks at %.4g on average, above the %.4g of plasma; check that both are in the same unit", scan.Path, slices.Max(mean), peak)
	}
	return nil
}

// checkArrival catches an input function that is on another clock than the tissue.
func checkArrival(scan *input.Scan, c Config) error {
	const (
		lag       = 12.0 / 60 // minutes that blood may take from an artery to the tissue
		clear     = 30        // times the noise
		firstPass = 0.05      // share of the rise that any tissue has by the end of it
	)
	sample, err := scan.Sample(1000)
	if err != nil {
		return err
	}
	mean := meanCurve(sample)
	if mean == nil {
		return nil
	}
	before := onset(mean)
	level := median(mean[:before])
	rise := slices.Max(mean) - level
	if rise < clear*jitter(mean) || c.Signal != nil && rise < level/20 {
		return nil // too little enhancement to tell its time, or only drift
	}
	// The first frames can be high before the steady state, so a rise counts from the last low one.
	reaches := func(share float64) int {
		at := slices.Index(mean, slices.Max(mean))
		for at > 0 && mean[at-1] > level+share*rise {
			at--
		}
		return at
	}
	slack := 0.0
	if c.InferDelay {
		slack = delayScan
	}
	arrival := c.arrival()
	if early := c.Frames[reaches(0.25)]; early < arrival-slack-lag/4 && reaches(0.25) > 0 {
		scan.Warn("the tissue has enhanced by %.3g s, but the input function rises only after %.3g s; check --delay, which is in minutes, "+
			"and the times of the curve", 60*early, 60*arrival)
	} else if late := c.Frames[max(min(before, reaches(firstPass))-1, 0)]; late > c.halfRisen()+slack+lag {
		scan.Warn("the input function rises after %.3g s, but the tissue only after %.3g s; check --delay and the times of the curve",
			60*arrival, 60*late)
	}
	return nil
}

// halfRisen is the time at which the plasma curve passes half of its peak, on the clock of the frames.
func (c Config) halfRisen() float64 {
	half := slices.Max(c.Plasma.Values) / 2
	return c.Plasma.Times[slices.IndexFunc(c.Plasma.Values, func(x float64) bool { return x >= half })] + c.Delay
}

// jitter is about the SD of a smooth curve's noise.
func jitter(curve []float64) float64 {
	bends := make([]float64, len(curve)-2)
	for i := range bends {
		bends[i] = math.Abs(curve[i] - 2*curve[i+1] + curve[i+2])
	}
	return median(bends) / (0.6745 * math.Sqrt(6))
}
