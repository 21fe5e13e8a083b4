package asl_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/expect"
	phantoms "github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

func TestGEsTwoFilesGiveFlow(t *testing.T) {
	const keys = `{"Manufacturer": "GE", "NumberOfArms": 8, "NumberOfExcitations": 3, "RepetitionTime": 4.85, "LabelingDuration": 1.8, `
	dir, a := newDir(t, 3, 1, 1), typical()
	a.types, a.m0TR, a.alpha = []string{"m0scan", "deltam"}, 2, 0.85*0.75
	write := func(stem, delay string, series int, gain float32) {
		volumes := a.series(3)
		dir.Image(stem+".nii", testkit.Values(3, func(v int) float64 { return float64(96 * gain * volumes[1][v]) }))
		dir.Text(stem+".json", fmt.Sprintf(`%s"SeriesNumber": %d, "ImageType": ["DERIVED", "PRIMARY", "ASL", "PERFUSION", "ASL", "REAL"], %q: 1.8}`, keys, series, delay))
		dir.Image(stem+"a.nii", testkit.Values(3, func(v int) float64 { return float64(gain * volumes[0][v]) }))
		dir.Text(stem+"a.json", fmt.Sprintf(`%s"SeriesNumber": %d, "ImageType": ["ORIGINAL", "PRIMARY", "ASL", "REAL"], "InversionTime": 1.8}`, keys, series))
	}
	write("one", "PostLabelingDelay", 7, 1)
	write("other", "PostLabelDelay", 7, 2)
	write("one_again", "PostLabelingDelay", 9, 3)
	for _, data := range []string{"one.nii", "other.nii --pld 1.8", "one_again.nii"} {
		checkFlow(t, data, dir.Run("--model asl --data %s", data), trueCBF)
	}
	checkFlow(t, "--alpha", dir.Run("--model asl --data one.nii --alpha 0.85"), 0.75*trueCBF)
	dir.Refuse("--model asl --data other.nii", "--pld 1.8 --m0 othera.nii")
	dir.Refuse("--model asl --data onea.nii", "reference image", "one.nii, as --data")
	expect.NoError(t, os.Remove("one_againa.nii"))
	dir.Run("--model asl --data one_again.nii").Says("there is no M0")
}

func TestSuppressionPulsesAreCountedByTheirTimes(t *testing.T) {
	dir, a := newDir(t, 3, 1, 1), typical()
	a.alpha *= 0.95 * 0.95
	a.write(dir, "", `, "BackgroundSuppression": true, "BackgroundSuppressionPulseTime": [1.9, 3.1]`)
	checkClean(t, "two pulses", dir.Run(fitBIDS))
}

func TestKeysOfAnotherAcquisition(t *testing.T) {
	dir := newDir(t, 3, 1, 1)
	for keys, says := range map[string]string{
		`"SeriesDescription": "Encoded_Images_Had8"`: "--hadamard", `"InitialPostLabelDelay": [0.5, 1.8]`: "several delays",
	} {
		typical().write(dir, "", ", "+keys)
		dir.Run(fitBIDS).Says("is not used", says)
	}
	typical().write(dir, "", `, "MultibandAccelerationFactor": 3`)
	dir.Run(fitBIDS+" --slicedt 0.04").Says("is not used", "--sliceband")
	typical().write(dir, "", `, "TimeEncodedMatrixType": "Walsh"`)
	dir.Refuse(fitBIDS, "time-encoded", "--hadamard")
	a := typical()
	a.types = []string{"m0scan", "deltam", "deltam"}
	a.write(dir, "", `, "TimeEncodedMatrixSize": 4`)
	dir.Run(fitBIDS).Says("TimeEncodedMatrixSize", "fitted at one delay")
	dir.Run(fitBIDS+" --hadamard 2 --tau 1.8 --pld 1.8").Says("TimeEncodedMatrixSize", "blocks of 2")

	dir = separate(t, `, "ImageType": ["ORIGINAL", "M", "NORM"], "ReceiveCoilName": "Head"`)
	m0Scan(dir, "perf/sub-01", `, "ImageType": ["ORIGINAL", "M"], "ReceiveCoilName": "Body"`, 1)
	dir.Run(fitPerf).Says("NORM in its ImageType", "ReceiveCoilName is Body")
	m0Scan(dir, "perf/sub-01", `, "ImageType": ["ORIGINAL", "P"]`, 1)
	dir.Refuse(fitPerf, "phase part")
}

func TestReversedDelaysAreToldFromLateFlow(t *testing.T) {
	const side = 16
	dir, rng, protocol := newDir(t, side, side, 8), rand.New(rand.NewPCG(7, 26)), phantoms.PCASL()
	protocol.Repeats = 1
	// A brain has more signal near the coil, and more and earlier flow where a voxel has more grey matter and arteries.
	brain := func(v int, grey float64) (flow, arrival float64) {
		return (3 + 12*grey*grey) * (1 + float64(v/side%side)/20), 1.9 - 1.3*grey
	}
	for _, c := range []struct {
		name           string
		tissue         func(v int, u float64) (flow, arrival float64)
		reversed, told bool
	}{
		{"a brain", brain, false, false},
		{"a brain backwards", brain, true, true},
		{"late and high flow in one territory", func(v int, u float64) (float64, float64) {
			flow, arrival := brain(v, u)
			territory := math.Floor(float64(v%side) / 9)
			return flow * (1 + 2*territory), arrival + 0.5*territory
		}, false, false},
		{"two ramps", func(v int, _ float64) (float64, float64) { return 1 + float64(v%side), 0.5 + float64(v%side)/20 }, false, false},
		{"random voxels", func(_ int, u float64) (float64, float64) { return 2 + 12*u, 0.6 + 0.8*u }, false, false},
	} {
		curves := make([][]float64, dir.Grid.Voxels())
		for v := range curves {
			flow, arrival := c.tissue(v, rng.Float64())
			if curves[v] = protocol.Curve(flow, arrival, 0); c.reversed {
				slices.Reverse(curves[v])
			}
		}
		dir.Image("diff.nii", testkit.Volumes(len(curves), len(curves[0]), func(v, i int) float64 { return curves[v][i] + 0.5*rng.NormFloat64() })...)
		out := dir.Run("--model asl --data diff.nii --variance linear --max-iterations 2 %s", strings.Join(protocol.Flags(), " "))
		if strings.Contains(out.Stderr, "reversed") != c.told {
			t.Errorf("%s:\n%s", c.name, out.Stderr)
		}
	}
}
