package asl_test

import (
	"math"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/testkit"
)

func uniform(x float64) []float32 { return testkit.Values(3, func(int) float64 { return x }) }

func TestM0WithAnEchoTimeOfItsOwn(t *testing.T) {
	dir, a := newDir(t, 3, 1, 1), typical()
	// The series shows the M0 of blood after 12 ms of decay, and the M0 image white matter after 30.
	white := uniform(trueM0 / 0.9 / math.Exp(-0.012/0.15) * 0.82 * (1 - math.Exp(-4/1.0)) * math.Exp(-0.03/0.05))
	const region = fitBIDS + " --m0-region wm.nii --m0-region-tissue wm"
	dir.Image("wm.nii", uniform(1))

	a.write(dir, "", `, "EchoTime": [0.03, 0.012, 0.012, 0.012, 0.012, 0.012, 0.012]`)
	dir.Image("sub-01_asl.nii", append([][]float32{white}, a.series(3)[1:]...)...)
	checkClean(t, "included", dir.Run(region))

	a.types = a.types[1:]
	a.write(dir, "", `, "M0Type": "Separate", "EchoTime": 0.012`)
	dir.Image("sub-01_m0scan.nii", white)
	dir.Text("sub-01_m0scan.json", `{"RepetitionTimePreparation": 4, "EchoTime": 0.03}`)
	checkClean(t, "separate", dir.Run(region))
	checkClean(t, "with its TR as a flag", dir.Run(region+" --m0-tr 4"))
	dir.Run(fitBIDS).Says("echo time of 0.03 s", "--m0-scale 1.2 ")
	checkQuiet(t, "a scale", dir.Run(fitBIDS+" --m0-scale 1.2"))

	dir.Text("sub-01_m0scan.json", `{"RepetitionTimePreparation": 4, "EchoTime": 0.016}`)
	checkClean(t, "by flag", dir.Run(region+" --m0-te 30ms"))
	checkQuiet(t, "a small difference", dir.Run(fitBIDS))
}

func TestControlsWithSeveralRepetitionTimes(t *testing.T) {
	dir, a := newDir(t, 3, 1, 1), paired([]float64{0.4, 2, 1.2}, []float64{1.8})
	a.types[0] = "noRF"
	tr := []float64{0, 2.7, 2.7, 4.3, 4.3, 3.5, 3.5}
	a.write(dir, "", `, "M0Type": "Absent", "RepetitionTimePreparation": `+list(tr))
	series := a.series(3)
	dir.Image("sub-01_asl.nii", testkit.Volumes(3, 7, func(v, t int) float64 {
		return float64(series[t][v]) - a.m0() + trueM0*(1-math.Exp(-tr[t]/1.3))
	})...)
	checkClean(t, "the longest", dir.Run(fitBIDS))
	checkClean(t, "the longer of two", dir.Run(fitBIDS+" --m0-volumes 2,4"))
}

func TestSidecarWithoutM0Type(t *testing.T) {
	dir, a := newDir(t, 3, 1, 1), typical()
	a.types = a.types[1:]
	const keys = `, "M0Type": null, "LabelingEfficiency": 0.85, "BackgroundSuppression": `
	a.write(dir, "", keys+"true")
	dir.Run(fitBIDS).Says("no cbf map")
	dir.Image("sub-01_m0scan.nii", uniform(2*a.m0()))
	dir.Text("sub-01_m0scan.json", `{"RepetitionTimePreparation": 4}`)
	for _, suppressed := range []string{"true", "false"} {
		a.write(dir, "", keys+suppressed)
		checkFlow(t, "suppression "+suppressed, dir.Run(fitBIDS), trueCBF/2)
	}
}
