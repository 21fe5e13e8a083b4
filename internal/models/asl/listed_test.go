package asl_test

import (
	"slices"
	"testing"
)

// paired is an M0 and then a control and a label for each delay, with its duration.
func paired(delays, taus []float64) acquisition {
	a := typical()
	a.types, a.delays, a.taus = []string{"m0scan"}, []float64{0}, []float64{0}
	for i, delay := range delays {
		a.types, a.delays, a.taus = append(a.types, "control", "label"), append(a.delays, delay, delay), append(a.taus, at(taus, i), at(taus, i))
	}
	return a
}

func TestFlagsInAnotherOrderThanTheSidecar(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	dir, a := newDir(t, 3, 1, 1), paired([]float64{2, 0.4, 1.2, 0.4, 2, 1.2}, []float64{1, 1.8, 1.4, 1.8, 1, 1.4})
	a.write(dir, "", "")
	for _, flags := range []string{"--pld 2,0.4,1.2", "--tau 1,1.8,1.4", "--pld 2,0.4,1.2 --tau 1,1.8,1.4"} {
		checkClean(t, flags, dir.Run("%s %s", fitBIDS, flags))
	}
	for _, flags := range []string{"--pld 0.4,1.2,2", "--tau 1.8,1.4,1", "--tau 1,1.4,1.8", "--pld 1.2,2,0.4 --tau 1.4,1,1.8", "--ti 2.2,2.6,3"} {
		out := dir.Run("%s %s", fitBIDS, flags)
		checkFlow(t, flags, out, trueCBF)
		out.Says("another order than the sidecar; the sidecar's order is kept")
	}
	dir.Refuse(fitBIDS+" --tau 1.7,1.3,0.9", "give --pld too")
	dir.Run(fitBIDS + " --pld 0.4,1.2,2 --repeats 2").Says("another order than the sidecar; their order is used, as at volume 2")

	a.write(dir, "", `, "PostLabelingDelay": [0, 1.9, 1.9, 0.3, 0.3, 1.1, 1.1, 0.3, 0.3, 1.9, 1.9, 1.1, 1.1]`)
	checkFlow(t, "corrected delays", dir.Run(fitBIDS+" --pld 0.4,1.2,2"), trueCBF)

	a = paired([]float64{2, 1.2, 0.4}, []float64{1.8})
	a.write(dir, "", `, "PostLabelingDelay": [0, 0.4, 0.4, 1.2, 1.2, 2, 2]`)
	checkFlow(t, "a corrected order", dir.Run(fitBIDS+" --pld 2,1.2,0.4 --ibf tis"), trueCBF)
}

func TestInversionTimesAreRankedWithTheirDurations(t *testing.T) {
	dir := newDir(t, 3, 1, 1)
	paired([]float64{0.4, 0.6, 1.5}, []float64{1.8, 1.2, 1.5}).write(dir, "", "")
	checkClean(t, "--ti", dir.Run(fitBIDS+" --ti 2.2,1.8,3"))
}

func TestRoundingMakesNoSecondDelay(t *testing.T) {
	dir := newDir(t, 3, 1, 1)
	for _, keys := range []string{
		`, "PostLabelingDelay": [0, 1.8, 1.8, 1.80001, 1.80001, 1.7999999523162842, 1.8]`,
		`, "LabelingDuration": [0, 1.8, 1.801, 1.8, 1.8, 1.7999999523162842, 1.7999999523162842]`,
		`, "EchoTime": [0.014, 0.014, 0.014000000432133675, 0.014, 0.014, 0.014, 0.014]`,
		`, "PostLabelingDelay": [0, 1.8, 1.8, 1.797, 1.797, 1.803, 1.803]`,
	} {
		typical().write(dir, "", keys)
		checkClean(t, keys, dir.Run(fitBIDS))
	}
	checkClean(t, "flags", dir.Run(fitBIDS+" --pld 1.8,1.80001,1.8 --ibf tis --sidecar none --iaf ct --tau 1.8 --m0-volumes 1 --m0-tr 4"))
}

func TestBolusCutOff(t *testing.T) {
	const pasl = `, "ArterialSpinLabelingType": "PASL", "BolusCutOffFlag": true, "BolusCutOffDelayTime": `
	delays := []float64{1.6, 2, 2.4, 2.8}
	dir, a := newDir(t, 3, 1, 1), paired(delays, []float64{0.7})
	a.pulsed, a.alpha = true, 0.98
	for _, keys := range []string{
		`0.7, "BolusCutOffTechnique": "QUIPSSII"`, `0.7, "BolusCutOffTechnique": "QUIPSS-II"`, `0.7, "BolusCutOffTechnique": "quipss 2"`,
		`[0.7, 1.6], "BolusCutOffTechnique": "Q2TIPS"`, "[0.7, 0.8, 0.9]", list(a.taus), list(slices.Repeat([]float64{0.7}, 4)),
	} {
		a.write(dir, "", pasl+keys)
		checkClean(t, keys, dir.Run(fitBIDS))
	}
	for _, name := range []string{"QUIPSS", "QUIPSS I"} {
		a.write(dir, "", pasl+`0.7, "BolusCutOffTechnique": "`+name+`"`)
		dir.Refuse(fitBIDS, "BolusCutOffTechnique is "+name, "not modelled")
	}
	a.write(dir, "", pasl+`0.7, "BolusCutOffTechnique": "other"`)
	dir.Run(fitBIDS).Says("(other) is not used: it is not known")

	a.taus = paired(delays, []float64{0.5, 0.7, 0.9, 1.1}).taus
	a.write(dir, "", pasl+list(a.taus))
	checkClean(t, "for each volume", dir.Run(fitBIDS))
	a.write(dir, "", pasl+"[0.5, 0.7, 0.9, 1.1]")
	dir.Refuse(fitBIDS, "BolusCutOffDelayTime has 4 values", "--tau")
	checkClean(t, "for each delay", dir.Run(fitBIDS+" --tau 0.5,0.7,0.9,1.1"))
}
