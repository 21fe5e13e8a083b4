package report

import (
	"cmp"

	"github.com/vbimage/vbimage/internal/result"
)

func titleOf(run *result.Run) string {
	return cmp.Or(map[string]string{
		"asl": "ASL perfusion", "dce": "DCE kinetics", "vfa": "T1 mapping", "linear": "Linear model", "poly": "Polynomial fit",
		"formula": "Formula fit", "gp": "Gaussian process", "compare": "Model comparison", "classes": "Tissue classes", "group": "Group analysis",
	}[run.Model], run.Model)
}

// meaningOf puts a map's name into words, where it is known. A formula's names mean what its author likes.
func meaningOf(model, name string) string {
	switch model {
	case "asl", "dce", "vfa", "compare":
		return map[string]string{
			"cbf": "Cerebral blood flow", "ftiss": "Perfusion, uncalibrated", "delttiss": "Arterial transit time",
			"cbfwm": "White matter blood flow", "fwm": "White matter perfusion, uncalibrated", "deltwm": "White matter transit time",
			"abv": "Arterial blood volume", "fblood": "Arterial signal", "deltblood": "Arrival time in arteries", "tau": "Bolus duration",
			"ktrans": "Volume transfer constant", "kep": "Efflux rate constant", "ve": "Interstitial volume fraction",
			"vp": "Plasma volume fraction", "fp": "Plasma flow", "ps": "Permeability–surface area product", "delay": "Bolus delay",
			"sig0": "Baseline signal", "t1": "Tissue T1", "t10": "T1 before contrast", "t1b": "Blood T1",
		}[name]
	case "gp":
		return map[string]string{"lengthscale": "Time over which the curve changes", "amplitude": "SD of the process"}[name]
	case "":
		return map[string]string{
			"status": "How each fit ended", "best": "Most probable model", "labels": "Most probable class", "probability": "Posterior probability",
			"freeEnergy": "Free energy", "logEvidence": "Log evidence", "khat": "Pareto diagnostic; above 0.7 the interval is unreliable",
			"noise_means": "Noise in one measurement", "iauc": "Initial area under the curve", "peak": "Peak concentration",
			"ttp": "Time to peak", "aif_mask": "Voxels of the input function", "mask": "Automatic mask",
		}[name]
	}
	return ""
}
