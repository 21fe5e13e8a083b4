package phantom

import (
	"math"
	"strconv"
	"strings"
)

// ASLNoise is the usual noise of an ASL phantom, in the units of its signal.
const ASLNoise = 2.0

// Perfusion clears label from the tissue at this rate: a nominal 0.01/s over a partition
// coefficient of 0.9.
const outflow = 0.01 / 0.9

// ASL is an acquisition of control minus label differences. Times are in seconds.
type ASL struct {
	Pulsed      bool
	Delays      []float64 // inversion times if Pulsed, or else post-labelling delays
	Tau         float64   // the duration of the bolus
	Repeats     int       // of each delay, in adjacent volumes
	SliceDT     float64   // how much later each slice is read than the one before
	T1, T1Blood float64
}

// PCASL is the usual pseudo-continuous protocol, at 3 T.
func PCASL() ASL {
	return ASL{Delays: []float64{0.25, 0.5, 0.75, 1, 1.25, 1.5}, Tau: 1.8, Repeats: 8, T1: 1.3, T1Blood: 1.65}
}

// PASL is a pulsed protocol whose inversion times span the same range of arrival times.
func PASL() ASL {
	a := PCASL()
	a.Pulsed, a.Delays, a.Tau = true, []float64{0.8, 1.2, 1.6, 2, 2.4, 2.8}, 1
	return a
}

// Flags describes the timing to vbimage. It leaves out the model and the T1 values.
func (a ASL) Flags() []string {
	number := func(x float64) string { return strconv.FormatFloat(x, 'g', -1, 64) }
	delays := make([]string, len(a.Delays))
	for i, delay := range a.Delays {
		delays[i] = number(delay)
	}
	kind := "--pld"
	if a.Pulsed {
		kind = "--ti"
	}
	flags := []string{"--tau", number(a.Tau), kind, strings.Join(delays, ","), "--repeats", strconv.Itoa(a.Repeats)}
	if a.SliceDT != 0 {
		flags = append(flags, "--slicedt", number(a.SliceDT))
	}
	return flags
}

// Tissue is the difference signal at time t after labelling starts (Buxton et al., MRM 40:383, 1998).
func (a ASL) Tissue(ftiss, delttiss, t float64) float64 {
	if t <= delttiss {
		return 0
	}
	decay := 1/a.T1 + outflow
	inflow := min(t-delttiss, a.Tau) // for how long label has been arriving
	// Continuous label always arrives equally relaxed; pulsed label goes on relaxing in the blood.
	rate := decay
	if a.Pulsed {
		rate -= 1 / a.T1Blood
	}
	gathered := inflow
	if rate != 0 {
		gathered = math.Expm1(rate*inflow) / rate
	}
	return 2 * ftiss * math.Exp(-delttiss/a.T1Blood-decay*(t-delttiss)) * gathered
}

// Curve is the signal in each volume, for a voxel in the given slice (from 0).
func (a ASL) Curve(ftiss, delttiss float64, slice int) []float64 {
	curve := make([]float64, 0, len(a.Delays)*a.Repeats)
	for _, delay := range a.Delays {
		t := delay + float64(slice)*a.SliceDT
		if !a.Pulsed {
			t += a.Tau
		}
		signal := a.Tissue(ftiss, delttiss, t)
		for range a.Repeats {
			curve = append(curve, signal)
		}
	}
	return curve
}

// Make returns the image "diff", with ftiss from 4 to 14 and delttiss from 0.5 to 2 s.
func (a ASL) Make(spec Spec) *Phantom {
	random, grid := newSource(spec), spec.grid()
	ftiss, delttiss := random.uniform(4, 14), random.uniform(0.5, 2)
	diff := newImage(grid, len(a.Delays)*a.Repeats)
	for v := range ftiss {
		diff.setCurve(v, a.Curve(float64(ftiss[v]), float64(delttiss[v]), slice(spec.Shape, v)), spec.Noise, random)
	}
	return &Phantom{
		Grid:   grid,
		Images: map[string]Image{"diff": diff},
		Truth:  map[string][]float32{"ftiss": ftiss, "delttiss": delttiss},
	}
}

func slice(shape [3]int, voxel int) int { return voxel / (shape[0] * shape[1]) }
