package asl_test

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/cli"
	"github.com/vbimage/vbimage/internal/testing/expect"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// m0Scan writes an image of some multiples of the typical M0, with a sidecar of further keys.
func m0Scan(dir *testkit.Dir, stem, keys string, gains ...float64) {
	dir.Text(stem+"_m0scan.json", `{"RepetitionTimePreparation": 4`+keys+"}")
	dir.Image(stem+"_m0scan.nii", testkit.Volumes(dir.Grid.Voxels(), len(gains), func(_, t int) float64 { return gains[t] * typical().m0() })...)
}

func separate(t *testing.T, keys string) *testkit.Dir {
	t.Helper()
	dir, a := newDir(t, 3, 1, 1), typical()
	a.types = a.types[1:]
	expect.NoError(t, os.Mkdir("perf", 0o777))
	a.write(dir, "perf/", `, "M0Type": "Separate", "EchoTime": 0.012, "FlipAngle": 90, "PhaseEncodingDirection": "j"`+keys)
	return dir
}

const fitPerf = "--model asl --data perf/sub-01_asl.nii"

func TestTheM0ThatBelongsToAScan(t *testing.T) {
	const ours = `, "IntendedFor": "perf/sub-01_asl.nii"`
	dir := separate(t, "")
	m0Scan(dir, "perf/sub-01", `, "IntendedFor": ["bids::sub-01/perf/sub-01_acq-other_asl.nii.gz"]`, 3)
	dir.Refuse(fitPerf, "IntendedFor", "another scan")
	m0Scan(dir, "fmap/sub-01_dir-AP", ours+`, "PhaseEncodingDirection": "j-"`, 0.5)
	dir.Run(fitPerf).Says("distorted differently")
	m0Scan(dir, "fmap/sub-01_dir-PA_part-mag", ours+`, "PhaseEncodingDirection": "j"`, 1)
	m0Scan(dir, "fmap/sub-01_dir-PA_part-phase", ours+`, "PhaseEncodingDirection": "j"`, 0.01)
	checkClean(t, "the magnitude with the same encoding", dir.Run(fitPerf))
}

func TestM0IsOfVolumesThatAreAlike(t *testing.T) {
	dir := separate(t, "")
	for keys, gains := range map[string][]float64{
		`, "EchoTime": [0.05, 0.012, 0.1]`: {0.6, 1, 0.3}, `, "FlipAngle": [30, 90]`: {0.5, 1}, `, "RepetitionTimePreparation": [1, 4, 4, 2]`: {0.5, 1.01, 0.99, 0.8},
	} {
		m0Scan(dir, "perf/sub-01", keys, gains...)
		checkClean(t, keys, dir.Run(fitPerf))
	}
	for _, gains := range [][]float64{{1, 0.3}, {0.1, 0.1, 1}, {1, 1.3, 1}} {
		m0Scan(dir, "perf/sub-01", "", gains...)
		out := dir.Run(fitPerf)
		out.Says("differ in brightness")
		checkFlow(t, fmt.Sprint(gains), out, trueCBF)
	}
	m0Scan(dir, "perf/sub-01", `, "FlipAngle": 30`, 0.5)
	dir.Run(fitPerf).Says("--m0-scale 2 ")
	checkClean(t, "after that hint", dir.Run(fitPerf+" --m0-scale 2"))
	m0Scan(dir, "perf/sub-01", `, "InversionTime": [1, 4], "RepetitionTimePreparation": 6`, 0.5, 1)
	dir.Refuse(fitPerf, "inversion times", "--m0-tr 4")
	checkClean(t, "after that hint", dir.Run(fitPerf+" --m0-tr 4"))
	m0Scan(dir, "perf/sub-01", `, "LookLocker": true`, 0.2, 0.4)
	dir.Refuse(fitPerf, "Look-Locker")
}

func TestVendorsHabits(t *testing.T) {
	dir := separate(t, `, "UsePhilipsFloatNotDisplayScaling": 0, "PhilipsRescaleSlope": 2, "PhilipsScaleSlope": 0.3`)
	m0Scan(dir, "perf/sub-01", `, "UsePhilipsFloatNotDisplayScaling": 0, "PhilipsRescaleSlope": 3, "PhilipsScaleSlope": 0.05`, 0.25)
	checkClean(t, "Philips' displayed values", dir.Run(fitPerf))

	dir = separate(t, "")
	m0Scan(dir, "perf/sub-01", `, "RepetitionTimePreparation": 4000, "RepetitionTime": 4`, 1)
	checkClean(t, "dcm2niix's milliseconds", dir.Run(fitPerf))

	a := typical()
	a.types, a.m0TR = []string{"m0scan", "deltam", "deltam"}, 2
	const ge = `, "Manufacturer": "GE", "PulseSequenceType": "spiral", "RepetitionTimePreparation": 4.9`
	for _, gain := range []float32{1, 96} {
		a.write(dir, "", ge+`, "NumberOfExcitations": 3`)
		series := a.series(3)
		dir.Image("sub-01_asl.nii", testkit.Volumes(3, 3, func(v, t int) float64 { return float64(series[t][v] * []float32{1, gain, gain}[t]) })...)
		checkClean(t, "GE", dir.Run(fitBIDS))
	}

	a = paired([]float64{0.5, 0.75, 1, 1.25}, []float64{1.8})
	a.write(dir, "", `, "FlipAngle": 35, "RepetitionTimeExcitation": 0.25`)
	dir.Run(fitBIDS).Says("is a Look-Locker readout")
	a.write(dir, "", `, "FlipAngle": 35, "RepetitionTimeExcitation": 0.25, "LookLocker": false`)
	checkClean(t, "a small flip angle", dir.Run(fitBIDS))
}

func TestPulsesOfTheCutOffAreNotVolumes(t *testing.T) {
	dir, a := newDir(t, 3, 1, 1), typical()
	a.types, a.pulsed, a.taus, a.alpha = a.types[:3], true, []float64{0.7}, 0.98
	a.write(dir, "", `, "ArterialSpinLabelingType": "PASL", "BolusCutOffDelayTime": [0.7, 0.9, 1.1]`)
	checkFlow(t, "three pulses and three volumes", dir.Run(fitBIDS), trueCBF)
}

func TestALaterEchoIsNamed(t *testing.T) {
	dir := newDir(t, 3, 1, 1)
	typical().write(dir, "", "")
	expect.NoError(t, os.Rename("sub-01_asl.nii", "sub-01_echo-2_asl.nii"))
	dir.Run("--model asl --data sub-01_echo-2_asl.nii").Says("later echo")
}

func TestJoinedRunsKeepTheirSidecars(t *testing.T) {
	dir, all := newDir(t, 1, 1, 3), paired([]float64{0.4, 0.4, 1.2, 2}, []float64{1.8})
	all.alpha, all.slice = 0.72, func(v int) float64 { return 0.2 * float64(v) }
	series := all.series(3)
	for run, volumes := range map[string][2]int{"a/": {0, 5}, "b/": {5, 9}} {
		a := all
		a.types, a.delays, a.taus = a.types[volumes[0]:volumes[1]], a.delays[volumes[0]:volumes[1]], []float64{1.8}
		expect.NoError(t, os.Mkdir(run, 0o777))
		a.write(dir, run, `, "LabelingEfficiency": 0.72, "SliceTiming": [0, 0.2, 0.4]`)
		dir.Image(run+"sub-01_asl.nii", series[volumes[0]:volumes[1]]...)
	}
	const fit = "--model asl --data a/sub-01_asl.nii --more-data b/sub-01_asl.nii --report"
	checkClean(t, "runs with other delays", dir.Run(fit))
	dir.Text("b/sub-01_asl.json", `{"PostLabelingDelay": [1.2, 1.2, 2, 2], "LabelingDuration": 1.8, "RepetitionTimePreparation": 4}`)
	dir.Run(fit).Says("differ in SliceTiming")
}

// The one message about a series straight from dcm2niix ends in a command that gives the right flow.
func TestTheDraftedCommandIsRight(t *testing.T) {
	dir, a := newDir(t, 10, 10, 2), paired(slices.Repeat([]float64{0.4, 1.2, 2}, 4), []float64{1.4})
	a.noise = 0.01
	series := a.series(200)
	series = slices.Insert(series, 1, series[1])
	const keys = `{"ArterialSpinLabelingType": "PCASL", "RepetitionTime": 4, "InitialPostLabelDelay": [0.4, 1.2, 2], "TagDuration": 1.4, "BolusDuration": 0.7, "SeriesDescription": "%s"}`
	suppressed := testkit.Volumes(200, len(series), func(v, t int) float64 { return float64(series[t][v]) - 1500*math.Min(float64(t), 1) })
	dir.Image("with_7.nii", suppressed...)
	dir.Image("without_9.nii", suppressed[2:]...)
	dir.Image("calib_10.nii", series[0])
	for stem, name := range map[string]string{"with_7": "pcasl", "without_9": "pcasl", "calib_10": "pcasl_M0"} {
		dir.Text(stem+".json", fmt.Sprintf(keys, name))
	}
	for data, flags := range map[string]string{
		"with_7.nii": "--m0-volumes 1 --dummy-volumes 2 --iaf ct --ibf rpt", "without_9.nii": "--iaf ct --ibf rpt --m0 calib_10.nii",
	} {
		var said bytes.Buffer
		code := cli.Main([]string{"--model", "asl", "--data", data, "--quiet", "--output", "o"}, &said, &said)
		_, command, _ := strings.Cut(said.String(), "\n  vbimage ")
		if want := "--pld 0.4,1.2,2.0 --tau 1.4 " + flags + "\n"; code != 2 || !strings.HasSuffix(command, want) {
			t.Fatalf("exit %d, and no %q in:\n%s", code, want, &said)
		}
		out := dir.Run("%s", strings.Replace(command, "--output o", "", 1))
		checkQuiet(t, data, out)
		testkit.Near(t, data, out.Run().Parameters[2].Median, trueCBF, 0.1)
	}
	dir.Refuse("--model asl --data calib_10.nii", "called M0")
}
