package fabber

import (
	"fmt"
	"strings"
)

const commonHelp = `Files     --data or --dataN, --data-order, --mask, --output, --overwrite, --continue-from-mvn, -f FILE
Fit       --method=vb|spatialvb, --noise=white|ar, --noise-pattern, --prior-noise-stddev, --mtN
Priors    --PSP_bynameN with _type=N|I|A|M, _mean, _prec, _image, _transform; --param-spatial-priors
Output    --save-model-fit, --save-residuals, --save-model-extras, --listparams

docs/fabber.md has the rest, and says where the numbers differ from Fabber's.
`

const aslHelp = `Timing    --casl, --tiN, --pldN or --tiimg, --tau or --tauN, --slicedt, --sliceband (seconds)
Volumes   --repeats or --rptN, --iaf=diff|tc|ct, --hadamard=N
Included  --inctiss, --incart, --incbat, --inctau, --inct1, --incwm, --incpve, --incstattiss
Inferred  --infertiss, --inferart, --inferbat, --infertau, --infert1, --pvcorr, --inferstattiss
Arrival   --bat=0.7, --batsd=0.316, --batwm, --batart, --batartsd
Tissue    --t1=1.3, --t1b=1.65, --t1wm=1.1, --lambda=0.9, --lambdawm=0.82, --exch=mix|simple
Bolus     --disp=none|gamma, --inferdisp, --ardoff
`

const dceHelp = `Sequence  --delt (minutes), --fa (degrees), --tr (seconds), --r1 (per mM per second)
Baseline  --t10=1 (seconds), --sig0=1, --delay=0 (minutes); --infer-t10, --infer-sig0, --infer-delay
Input     --aif=conc|signal|orton|parker, --aif-data, --aif-hct=0.45, --aif-t1=1.4,
          --aif-ab, --aif-ag, --aif-mub, --aif-mug
`

func help(model string) string {
	native, _, _ := strings.Cut(strings.TrimSuffix(model, "rest"), "_")
	own := map[string]string{
		"aslrest":   aslHelp,
		"dce_tofts": "Kinetics  --ktrans=0.5, --ve=0.5, --kep=1, --vp (prior means); --infer-vp, --infer-kep\n" + dceHelp,
		"dce_2CXM":  "Kinetics  --fp=0.5, --ps=0.05, --ve=0.5, --vp=0.05 (prior means)\n" + dceHelp,
		"dce_CTU":   "Kinetics  --fp=0.5, --ps=0.05, --vp=0.05 (prior means)\n" + dceHelp,
		"dce_AATH":  "Kinetics  --fp=0.5, --ps=0.05, --ve=0.5, --vp=0.05 (prior means); --infer-fp, --infer-ps\n" + dceHelp,
		"linear":    "Design    --basis\n",
		"poly":      "Design    --degree\n",
	}[model]
	return fmt.Sprintf("Fabber's %s is run as --model %s; \"vbimage help %[2]s\" has that model's own options.\n\n%s%s", model, native, own, commonHelp)
}
