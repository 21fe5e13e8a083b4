package fabber_test

import (
	"fmt"
	"math"
	"math/bits"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

const (
	voxels = 12
	delays = " --casl --pld1=0.25 --pld2=0.5 --pld3=0.75 --pld4=1.0 --pld5=1.25 --pld6=1.5 --repeats=8 "
	tissue = "--model=aslrest --data=y --inctiss --infertiss --incbat --inferbat "
	pcasl  = tissue + "--tau=1.8" + delays
)

func flow(v int) float64    { return 5 + float64(v) }
func arrival(v int) float64 { return 0.62 + 0.07*float64(v) }

// timeOf is the time of a volume of the usual protocol.
func timeOf(i int) float64 { return 1.8 + 0.25*float64(1+i/8) }

// series writes y.nii, with just enough noise for it to have a precision.
func series(t *testing.T, volumes int, value func(v, i int) float64) *testkit.Dir {
	d := testkit.New(t)
	d.Image("y.nii", testkit.Volumes(voxels, volumes, func(v, i int) float64 { return value(v, i) + 1e-3*math.Sin(float64(7*i*i+v)) })...)
	return d
}

func usual(v, i int) float64 { return phantom.PCASL().Tissue(flow(v), arrival(v), timeOf(i)) }

func expect(t *testing.T, out testkit.Output, name string, want func(v int) float64, tolerance float64) {
	t.Helper()
	for v, got := range out.Map(name) {
		testkit.Near(t, fmt.Sprint(name, " of voxel ", v), got, want(v), tolerance)
	}
}

func always(x float64) func(int) float64 { return func(int) float64 { return x } }

func expectTissue(t *testing.T, out testkit.Output) {
	t.Helper()
	expect(t, out, "mean_ftiss", flow, 0.02)
	expect(t, out, "mean_delttiss", arrival, 0.005)
}

func TestPublicScanAgreesWithFabber(t *testing.T) {
	if testing.Short() {
		t.Skip("fits a whole brain three times")
	}
	data := testkit.Public(t, "asl-multi-delay-diff")
	const voxelwise = "--method=vb --convergence=trialmode --max-trials=10"
	d := testkit.New(t)
	for _, c := range []struct {
		folder, options string
		tolerance       float64
	}{
		{"tissue", voxelwise, 0.01},
		{"arterial", voxelwise + " --incart --inferart", 0.05},
		{"spatial", "--method=spatialvb --PSP_byname1=ftiss --PSP_byname1_type=M", 0.05},
	} {
		out := d.Run("--data=%s/diff.nii.gz --mask=%[1]s/mask.nii.gz --model=aslrest --tau=1.4"+delays+"--slicedt=0.0452 --inctiss --infertiss "+
			"--incbat --inferbat --bat=1.3 --batsd=1.0 --noise=white --allow-bad-voxels --max-iterations=20 %s", data, c.options)
		theirs := filepath.Join(data, "fabber", c.folder)
		if got, want := text(t, out.Dir+"/paramnames.txt"), text(t, theirs+"/paramnames.txt"); got != want {
			t.Errorf("%s: parameters %q, want %q", c.folder, got, want)
		}
		expectFiles(t, out.Dir, list(t, theirs))
		mean, sd := testkit.Read(t, theirs+"/mean_ftiss")[0], testkit.Read(t, theirs+"/std_ftiss")[0]
		var ratios []float64
		for v, ours := range out.Map("mean_ftiss") {
			if mean[v] > 5*sd[v] {
				ratios = append(ratios, float64(ours/mean[v]))
			}
		}
		ratio := testkit.Median(len(ratios), func(i int) float64 { return ratios[i] })
		t.Logf("%s: median ratio %.4f in %d voxels", c.folder, ratio, len(ratios))
		testkit.Near(t, c.folder+" ratio", ratio, 1.0, c.tolerance)
	}
}

func TestStartsAreThoseOfFabbersOwnMVN(t *testing.T) {
	data := testkit.Public(t, "asl-multi-delay-diff")
	// One evaluation cannot leave its start.
	out := testkit.New(t).Run("--model=asl --data=%s/diff.nii.gz --mask=%[1]s/mask.nii.gz --tau=1.4 --pld=0.25,0.5,0.75,1,1.25,1.5 --slicedt=0.0452 "+
		"--max-iterations=1 --init-names=ftiss,delttiss --init-mvn=%[1]s/fabber/tissue/finalMVN", data)
	theirs, ours := testkit.Read(t, data+"/fabber/tissue/mean_ftiss")[0], out.Map("mean_ftiss")
	testkit.Within(t, "share of equal flows", testkit.Fraction(len(ours), func(v int) bool { return math.Abs(float64(ours[v]-theirs[v])) < 1e-3 }), 0.999, 1)
}

// BASIL includes everything at once, and infers more at each step.
func TestStepsOfBASIL(t *testing.T) {
	d := series(t, 48, usual)
	const options = pcasl + "--disp=none --exch=mix --incart --inctau --inct1 --data-order=singlefile --save-mean --save-mvn "
	first := d.Run(options)
	expectTissue(t, first)
	mvn := first.Series("finalMVN")
	for i, want := range map[int]float64{1: 0, 3: 0.4, 4: 1.8, 5: 1.3, 6: 1.65} {
		testkit.Near(t, "held mean", mvn[36+i][0], want, 1e-6)
		testkit.Near(t, "held variance", mvn[i*(i+3)/2][0], 1e-12, 1e-18)
	}
	second := d.Run(options+"--inferart --continue-from-mvn=%s/finalMVN", first.Dir)
	expectTissue(t, second)
	expectTissue(t, d.Run(options+"--inferart --method=spatialvb --param-spatial-priors=N+ --PSP_byname1=ftiss --PSP_byname1_type=M "+
		"--PSP_byname2=fblood --PSP_byname2_type=A --continue-from-mvn=%s/finalMVN", second.Dir))
}

func TestHeldT1FollowsItsImage(t *testing.T) {
	t1 := func(v int) float64 { return 1 + 0.05*float64(v) }
	d := series(t, 48, func(v, i int) float64 {
		a := phantom.PCASL()
		a.T1 = t1(v)
		return a.Tissue(flow(v), arrival(v), timeOf(i))
	})
	d.Image("t1.nii", testkit.Values(voxels, t1))
	out := d.Run(pcasl + "--inct1 --PSP_byname1=T_1 --PSP_byname1_type=I --PSP_byname1_image=t1")
	expectTissue(t, out)
	expect(t, out, "mean_T_1", t1, 1e-6)
}

func TestPartialVolumes(t *testing.T) {
	grey := func(v int) float64 { return 0.2 + 0.05*float64(v) }
	white := func(v int) float64 { return 0.9 - grey(v) }
	// The phantom's washout is 0.01/0.9, so each tissue's own is put into its T1.
	curve := func(t1, washout, flow, arrival float64, i int) float64 {
		a := phantom.PCASL()
		a.T1 = 1 / (1/t1 + washout - 0.01/0.9)
		return a.Tissue(flow, arrival, timeOf(i))
	}
	d := series(t, 48, func(v, i int) float64 {
		return grey(v)*curve(1.3, 0.01/0.98, flow(v), 0.7, i) + white(v)*curve(1.1, 0.003/0.5, 4, 1, i)
	})
	d.Image("gm.nii", testkit.Values(voxels, grey))
	d.Image("wm.nii", testkit.Values(voxels, white))
	out := d.Run("--model=aslrest --data=y --inctiss --infertiss --tau=1.8" + delays + "--pvcorr --lambdawm=0.5 --param-spatial-priors=NNII --image-prior3=gm --image-prior4=wm")
	expect(t, out, "mean_ftiss", flow, 0.02)
	expect(t, out, "mean_fwm", always(4), 0.02)
	expect(t, out, "mean_pvgm", grey, 1e-6)
	expect(t, out, "mean_pvwm", white, 1e-6)
	d.Run(pcasl + "--pvcorr").Says("there is no white matter")
	d.Refuse(pcasl+"--pvcorr --PSP_byname1=pvgm --PSP_byname1_prec=1", "pvgm is not supported")
}

func TestTIImage(t *testing.T) {
	at := func(v, i int) float64 { return timeOf(i) + 0.04*float64(v%5) }
	d := series(t, 48, func(v, i int) float64 { return phantom.PCASL().Tissue(flow(v), arrival(v), at(v, i)) })
	const command = tissue + "--casl --tau=1.8 --tiimg=ti "
	d.Image("ti.nii", testkit.Volumes(voxels, 48, at)...)
	expectTissue(t, d.Run(command))
	times := testkit.Volumes(voxels, 6, func(v, i int) float64 { return at(v, 8*i) })
	d.Image("ti.nii", times...)
	expectTissue(t, d.Run(command+"--repeats=8"))
	d.Refuse(command+"--repeats=8 --slicedt=0.04", "--slicedt")

	times[3][0] += 0.1
	d.Image("ti.nii", times...)
	d.Refuse(command+"--repeats=8", "in 1 voxels", "one offset")
	d.Image("mask.nii", testkit.Values(voxels, func(v int) float64 { return float64(v) }))
	testkit.Near(t, "flow within the mask", d.Run(command + "--repeats=8 --mask=mask").Map("mean_ftiss")[7], flow(7), 0.02)
	d.Image("ti.nii", make([]float32, voxels))
	d.Refuse(command, "no time above 0")
}

func TestRawPairs(t *testing.T) {
	for label, order := range []string{"tc", "ct"} {
		d := series(t, 96, func(v, i int) float64 {
			if i%2 == label {
				return 100 - usual(v, i/2)
			}
			return 100
		})
		out := d.Run(pcasl+"--iaf=%s --incstattiss --inferstattiss --locked-noise-stdev=0.01", order)
		expectTissue(t, out)
		expect(t, out, "mean_stattiss", always(100), 0.01)
		expect(t, out, "noise_means", always(1/(2*0.01*0.01)), 1)
	}
}

func TestHadamard(t *testing.T) {
	a := phantom.PCASL()
	a.Tau = 0.4
	d := series(t, 16, func(v, i int) float64 {
		signal := 100.0
		for bolus := uint(1); bolus < 8; bolus++ {
			signal -= float64(bits.OnesCount(uint(i)&bolus)%2) * a.Tissue(flow(v), arrival(v), 0.1+0.4*float64(8-bolus))
		}
		return signal
	})
	out := d.Run(tissue + "--casl --hadamard=8 --tau=0.4 --pld=0.1 --repeats=2 --incstattiss --inferstattiss")
	expectTissue(t, out)
	expect(t, out, "mean_stattiss", always(100), 0.01)
}

func TestPulsedBolusWithoutAnEnd(t *testing.T) {
	a := phantom.PASL()
	a.Tau = 1000
	d := series(t, 4, func(v, i int) float64 { return a.Tissue(flow(v), arrival(v), 1.5+0.5*float64(i)) })
	expectTissue(t, d.Run(tissue+"--ti1=1.5 --ti2=2 --ti3=2.5 --ti4=3"))
	d.Refuse(tissue+"--casl --pld1=1.5 --pld2=2 --pld3=2.5 --pld4=3", "--tau")
}

func TestSimpleExchangeDecaysAsBlood(t *testing.T) {
	d := series(t, 48, func(v, i int) float64 {
		return 2 * flow(v) * 1.65 * (math.Exp(-max(arrival(v), timeOf(i)-1.8)/1.65) - math.Exp(-timeOf(i)/1.65))
	})
	expectTissue(t, d.Run(pcasl+"--exch=simple"))
}

// For a pulsed label, the dispersed artery is a difference of two gamma distribution functions.
func TestDispersedArteryAlone(t *testing.T) {
	kernel := distuv.Gamma{Alpha: 1 + math.Exp(0.2), Beta: math.Exp(1.8)}
	ti := func(i int) float64 { return 0.6 + 0.3*float64(i) }
	curve := func(i int) float64 {
		return 2 * math.Exp(-ti(i)/1.65) * (kernel.CDF(ti(i)-0.4) - kernel.CDF(ti(i)-1.2))
	}
	d := series(t, 4, func(v, i int) float64 { return flow(v) * curve(i) })
	out := d.Run("--model=aslrest --data=y --inferart --tau=0.8 --ti1=0.6 --ti2=0.9 --ti3=1.2 --ti4=1.5 --disp=gamma " +
		"--disp_prior_mean_1=1.8 --disp_prior_mean_2=0.2 --save-model-extras")
	expect(t, out, "mean_fblood", flow, 0.02)
	expect(t, out, "mean_disp1", always(1.8), 1e-5)
	expect(t, out, "mean_disp2", always(0.2), 1e-5)
	if !slices.EqualFunc(out.Series("aif"), []int{0, 1, 2, 3}, func(got []float32, i int) bool { return math.Abs(float64(got[0])-curve(i)) < 1e-3 }) {
		t.Errorf("aif = %v", out.Series("aif"))
	}
}

func TestWhatHasNoEffectIsNamed(t *testing.T) {
	d := series(t, 48, usual)
	idle := "--batwm=2 --batart=1 --ardoff --lambdawm=0.8 --inferdisp --sliceband=4 --spatial-dims=2 --bat-init=max --loadmodels=x --t1=1"
	out := d.Run("%s --exch=simple %s", pcasl, idle)
	for option := range strings.FieldsSeq(idle) {
		name, _, _ := strings.Cut(option, "=")
		out.Says(name)
	}
	d.Run(pcasl + "--inferart --PSP_byname1=fblood --PSP_byname1_prec=2").Says("--PSP_byname1_prec: no effect")
	d.Text("empty", "")
	d.Refuse("-f empty", "gives --model")
}

func TestWhatIsRefusedIsNamed(t *testing.T) {
	d := series(t, 48, usual)
	for option, name := range map[string]string{
		"--disp=gvf": "--disp=gvf", "--exch=none": "--exch=none", "--incpc": "--incpc", "--method=mcmc": "mcmc",
		"--incstattiss": "--incstattiss", "--inctau --septau": "--septau", "--param-spatial-priors=P+": "'P'", "--output-only": "--output-only",
		"--PSP_byname1=delttiss --PSP_byname1_transform=L": "delttiss", "--prior-noise-stddev=0": "--prior-noise-stddev",
	} {
		d.Refuse(pcasl+option, name)
	}
	const native = "--model=asl --data=y --tau=1.8 --pld=0.25,0.5,0.75,1,1.25,1.5 "
	d.Refuse(native+"--save=aif", "no such map")
	d.Refuse(native+"--lambdawm=0.8", "--lambdawm")
	d.Refuse(native+"--scale=ftiss=log", "--prior ftiss")
}

func TestNegativeSliceInterval(t *testing.T) {
	d := testkit.New(t)
	d.Grid = nifti.NewGrid([3]int{2, 1, 6}, [3]float64{1, 1, 1})
	for flags, band := range map[string]int{"": 6, "--sliceband=4": 4} {
		d.Image("y.nii", testkit.Volumes(voxels, 48, func(v, i int) float64 {
			return phantom.PCASL().Tissue(flow(v), arrival(v), timeOf(i)-0.04*float64(v/2%band))
		})...)
		expectTissue(t, d.Run(pcasl+"--slicedt=-0.04 %s", flags))
	}
}

func TestRedundantOptions(t *testing.T) {
	d := series(t, 48, usual)
	out := d.Run(pcasl + "--pretisat=0 --aif-leadscale=0.01 --mcsteps=0 --save-free-energy-history --tau1=1.8 --tau2=1.8")
	expectTissue(t, out)
	out.Says("no freeEnergyHistory", "--tau1: no effect")
	out = d.Run(pcasl + "--tau1=1 --tau2=1.4")
	expectTissue(t, out)
	out.Says("warning: --tau=1.8 overrules --tau1")
	d.Refuse(pcasl+"--pretisat=0.1", "--pretisat=0.1 is not supported")
}

func TestOnlyAHigherIterationLimitTakesEffect(t *testing.T) {
	d := series(t, 48, usual)
	for given, want := range map[string]string{"20": "100", "500": "500", "1000000": "10000"} {
		out := d.Run(pcasl+"--max-iterations=%s", given)
		if got := string(out.Run().Options["max-iterations"].Value); got != want || strings.Contains(out.Stderr, "--max-iterations: no effect") != (given == "20") {
			t.Errorf("%s gives a limit of %s, want %s\n%s", given, got, want, out.Stderr)
		}
	}
}
