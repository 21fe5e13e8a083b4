package phantom

import (
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

func wide(values []float32) []float64 {
	out := make([]float64, len(values))
	for i, v := range values {
		out[i] = float64(v)
	}
	return out
}

func TestImagesAreTheTruthsCurvesPlusNoise(t *testing.T) {
	type truth func(name string) float64
	sliced := PASL()
	sliced.SliceDT = 0.05
	tofts := func(p *Phantom, _ int, of truth) []float64 {
		return ToftsCurve(of("ktrans"), of("ve"), of("vp"), p.Plasma, FrameMinutes)
	}
	tests := []struct {
		image     string
		make      func(Spec) *Phantom
		noise, sd float64
		curve     func(p *Phantom, voxel int, of truth) []float64
	}{
		{"diff", sliced.Make, ASLNoise, 2, func(_ *Phantom, v int, of truth) []float64 {
			return sliced.Curve(of("ftiss"), of("delttiss"), v/(8*7))
		}},
		{"conc", ExtendedTofts, DCENoise, 0.02, tofts},
		{"signal", ExtendedTofts, DCENoise, 30, func(p *Phantom, v int, of truth) []float64 {
			curve := tofts(p, v, of)
			for i, c := range curve {
				curve[i] = SpoiledGradientEcho(c)
			}
			return curve
		}},
		{"conc", Exchange, DCENoise, 0.02, func(p *Phantom, _ int, of truth) []float64 {
			return ExchangeCurve(of("fp"), of("ps"), of("ve"), of("vp"), p.Plasma, FrameMinutes)
		}},
	}
	for _, tt := range tests {
		spec := Spec{Shape: [3]int{8, 7, 6}, Seed: 1}
		exact := tt.make(spec)
		spec.Noise = tt.noise
		noisy := tt.make(spec)
		var noise []float64
		for v := range exact.Grid.Voxels() {
			want := tt.curve(exact, v, func(name string) float64 { return float64(exact.Truth[name][v]) })
			if got := exact.Images[tt.image].Curve(v); !floats.EqualApprox(got, want, 1e-6) {
				t.Fatalf("%s of voxel %d is %v, want %v", tt.image, v, got, want)
			}
			noise = append(noise, floats.SubTo(want, noisy.Images[tt.image].Curve(v), want)...)
		}
		mean, sd := stat.MeanStdDev(noise, nil)
		expect.Near(t, tt.image+"'s mean noise", mean, 0, 0.03*tt.sd)
		expect.Near(t, tt.image+"'s noise", sd, tt.sd, 0.03*tt.sd)

		if !reflect.DeepEqual(noisy, tt.make(spec)) {
			t.Errorf("%s differs between two calls", tt.image)
		}
		spec.Seed++
		if reflect.DeepEqual(noisy.Truth, tt.make(spec).Truth) {
			t.Errorf("the truth of %s ignores the seed", tt.image)
		}
	}
}

func TestTruthFillsItsRange(t *testing.T) {
	spec := Spec{Shape: [3]int{20, 20, 5}}
	asl, tofts, exchange := PCASL().Make(spec), ExtendedTofts(spec), Exchange(spec)
	for _, tt := range []struct {
		phantom           *Phantom
		name              string
		low, median, high float64
	}{
		{asl, "ftiss", 4, 9, 14}, {asl, "delttiss", 0.5, 1.25, 2},
		{tofts, "ktrans", 0.02, 0.11, 0.6}, {tofts, "ve", 0.1, 0.35, 0.6}, {tofts, "vp", 0.005, 0.0525, 0.1},
		{exchange, "fp", 0.2, 0.5, 0.8}, {exchange, "ps", 0.03, 0.115, 0.2},
		{exchange, "ve", 0.1, 0.25, 0.4}, {exchange, "vp", 0.04, 0.095, 0.15},
	} {
		values, span := slices.Sorted(slices.Values(wide(tt.phantom.Truth[tt.name]))), tt.high-tt.low
		expect.Near(t, "the least "+tt.name, values[0], tt.low, 0.01*span)
		expect.Near(t, "the median "+tt.name, values[len(values)/2], tt.median, 0.04*span)
		expect.Near(t, "the greatest "+tt.name, values[len(values)-1], tt.high, 0.01*span)
	}
}

func TestSmoothFieldsAreCorrelatedAlongEveryAxis(t *testing.T) {
	shape := [3]int{40, 36, 32}
	// Blurring gives a correlation of exp(−d²/4σ²), which ranks reduce to 6/π·asin(ρ/2).
	smooth := 6 / math.Pi * math.Asin(math.Exp(-1.0/(4*3*3))/2)
	for isSmooth, want := range map[bool]float64{false: 0, true: smooth} {
		field := wide(newSource(Spec{Shape: shape, Smooth: isSmooth}).uniform(0, 1))
		expect.Near(t, "the SD", stat.StdDev(field, nil), math.Sqrt(1.0/12), 0.02)
		for _, stride := range []int{1, shape[0], shape[0] * shape[1]} {
			expect.Near(t, "the correlation of neighbours", stat.Correlation(field[stride:], field[:len(field)-stride], nil), want, 0.015)
		}
	}
}

func TestHeadHoldsWholeNumbersWithSignalInAThird(t *testing.T) {
	p := Head([3]int{24, 24, 12}, 0)
	mask := wide(p.Images["mask"].Values)
	expect.Near(t, "the masked fraction", stat.Mean(mask, nil), 1.0/3, 0.02)
	var signal [2][]float64
	for v, inside := range mask {
		curve := p.Images["diff"].Curve(v)
		if slices.ContainsFunc(curve, func(x float64) bool { return x != math.Round(x) || x == 0 && math.Signbit(x) }) {
			t.Fatalf("voxel %d holds %v", v, curve)
		}
		if (p.Truth["ftiss"][v] > 0) != (inside == 1) {
			t.Fatalf("voxel %d has mask %v and ftiss %v", v, inside, p.Truth["ftiss"][v])
		}
		signal[int(inside)] = append(signal[int(inside)], stat.Mean(curve, nil))
	}
	expect.Near(t, "the signal outside", stat.Mean(signal[0], nil), 0, 0.01)
	expect.Near(t, "the signal inside", stat.Mean(signal[1], nil), 3.5, 0.5)
}

func TestWriteSavesEverything(t *testing.T) {
	p, dir := ExtendedTofts(Spec{Shape: [3]int{4, 3, 2}, Noise: DCENoise}), filepath.Join(t.TempDir(), "new")
	expect.NoError(t, p.Write(dir))
	for name, want := range map[string][]float32{
		"conc": p.Images["conc"].Values, "signal": p.Images["signal"].Values,
		"truth_ktrans": p.Truth["ktrans"], "truth_ve": p.Truth["ve"], "truth_vp": p.Truth["vp"],
	} {
		r, err := nifti.Open(filepath.Join(dir, name+".nii.gz"))
		expect.NoError(t, err)
		got := make([]float32, r.Header.Volumes*24)
		for volume := range slices.Chunk(got, 24) {
			expect.NoError(t, r.ReadVolume(volume))
		}
		expect.NoError(t, r.Close())
		if r.Header.Grid.Shape != p.Grid.Shape || !slices.Equal(got, want) {
			t.Errorf("%s was not saved as it is", name)
		}
	}
	text, err := os.ReadFile(filepath.Join(dir, "aif.txt"))
	expect.NoError(t, err)
	lines := strings.Fields(string(text))
	if len(lines) != Frames {
		t.Fatalf("aif.txt has %d lines", len(lines))
	}
	for i, line := range lines {
		got, err := strconv.ParseFloat(line, 64)
		expect.NoError(t, err)
		expect.Near(t, "plasma", got, ParkerBlood(float64(i-10)/20)/0.58, 1e-12)
	}
}
