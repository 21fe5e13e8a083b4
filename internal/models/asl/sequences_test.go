package asl_test

import (
	"fmt"
	"math"
	"math/bits"
	"os"
	"slices"
	"strings"
	"testing"

	truth "github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

func simulated(t *testing.T, dir *testkit.Dir, flags string) []float32 {
	t.Helper()
	return slices.Concat(testkit.Read(t, dir.Run("simulate --model asl --shape 1,1,1 --param ftiss=10 --param delttiss=0.83 %s", flags).Dir)...)
}

func TestExchangeAgreesWithItsEquations(t *testing.T) {
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	dir := testkit.New(t)
	const timing = " --tau 1.2 --ti 0.9,1.4,1.9,2.4,2.9 --te 0.01,0.08,0.25 "
	for flags, water := range map[string]truth.Water{
		"--labeling pcasl --param texch=0.4":                                         {Rate: 2.5},
		"--labeling pasl --param texch=0.4":                                          {Rate: 2.5, Pulsed: true},
		"--labeling pcasl --param texch=0.2 --itt 0.3":                               {Rate: 5, Transit: 0.3},
		"--labeling pcasl --exchange simple":                                         {},
		"--labeling pcasl --param texch=1 --exchange spa --capillary-time 0.7":       {Rate: 1, Capillary: 0.7},
		"--labeling pasl --param texch=0.4 --fa 25":                                  {Rate: 2.5, Pulsed: true, Angle: 25, Spacing: 0.5},
		"--labeling pasl --param texch=0.4 --fa 25 --itt 0.3":                        {Rate: 2.5, Pulsed: true, Angle: 25, Spacing: 0.5, Transit: 0.3},
		"--labeling pcasl --param texch=0.4 --dispersion gauss --param disp_sd=0.15": {Rate: 2.5, Spread: 0.15},
	} {
		curve := simulated(t, dir, timing+flags)
		for i, got := range curve {
			want := 10 * water.Signal(0.83, 1.2, 0.9+0.5*float64(i/3), []float64{0.01, 0.08, 0.25}[i%3])
			testkit.Within(t, fmt.Sprint(flags, ": volume ", i+1), (float64(got)-want)/float64(slices.Max(curve)), -0.004, 0.004)
		}
	}
}

func TestEchoesMayBeInOneFileOrSeveral(t *testing.T) {
	dir, echoes := testkit.New(t), []float64{0.01, 0.08, 0.25}
	signal := func(delay, echo int) float64 {
		return 10 * truth.Water{Rate: 2.5}.Signal(0.83, 1.2, 1.4+0.5*float64(delay), echoes[echo])
	}
	dir.Image("all.nii", testkit.Volumes(2, 12, func(_, i int) float64 { return signal(i/3, i%3) })...)
	for echo := range echoes {
		dir.Image(fmt.Sprintf("echo-%d.nii", echo), testkit.Volumes(2, 4, func(_, i int) float64 { return signal(i, echo) })...)
	}
	for _, data := range []string{"all.nii", "echo-*.nii"} {
		out := dir.Run("--model asl --data %s --tau 1.2 --pld 0.2,0.7,1.2,1.7 --te 0.01,0.08,0.25", data)
		testkit.Near(t, data+": texch", out.Map("mean_texch")[0], 0.4, 0.02)
		testkit.Near(t, data+": ftiss", out.Map("mean_ftiss")[0], 10.0, 0.02)
	}
}

// The controls are worked out pulse by pulse, after a saturation.
func TestLookLockerIsCalibratedByItsControls(t *testing.T) {
	const m0, t1, flow, step, times = 1000.0, 1.3, 60.0, 0.3, 10
	dir, water := testkit.New(t), truth.Water{Pulsed: true, Angle: 30, Spacing: step}
	var controls []float64
	var list []string
	for z, i := 0.0, 1; i <= times; i++ {
		z = m0 + (z-m0)*math.Exp(-step/t1)
		controls, list, z = append(controls, z/2), append(list, fmt.Sprintf("%.1f", step*float64(i))), z*math.Sqrt(0.75)
	}
	dir.Image("ll.nii", testkit.Volumes(4, 2*times, func(_, i int) float64 {
		return controls[i%times] - float64(i/times)*m0/0.9*flow/6000*water.Signal(0.7, 0.8, step*float64(i%times+1), 0)
	})...)
	out := dir.Run("--model asl --data ll.nii --tau 0.8 --iaf ctb --fa 30 --exchange simple --alpha 1 --ti %s", strings.Join(list, ","))
	testkit.Near(t, "M0", out.Map("m0")[0], m0, 0.005*m0)
	testkit.Near(t, "T1", out.Map("t1_controls")[0], t1, 0.005*t1)
	testkit.Near(t, "CBF", out.Map("mean_cbf")[0], flow, 0.02*flow)
}

// Volume k of a block labels sub-bolus j where Sylvester's matrix has −1.
func TestTimeEncodedEchoes(t *testing.T) {
	dir, echoes := testkit.New(t), []float64{0.01, 0.08, 0.25}
	dir.Image("y.nii", testkit.Volumes(2, 24, func(_, i int) (signal float64) {
		for j := 1; j < 8; j++ {
			if bits.OnesCount(uint(j&(i/3)))%2 == 1 {
				signal -= 10 * truth.Water{Rate: 2.5}.Signal(0.83, 0.4, 0.2+0.4*float64(8-j), echoes[i%3])
			}
		}
		return 100 + signal
	})...)
	out := dir.Run("--model asl --data y.nii --hadamard 8 --tau 0.4 --pld 0.2 --te 0.01,0.08,0.25")
	testkit.Near(t, "texch", out.Map("mean_texch")[0], 0.4, 0.02)
	testkit.Near(t, "ftiss", out.Map("mean_ftiss")[0], 10.0, 0.05)
}

func TestSidecarsGiveTheEchoes(t *testing.T) {
	dir := testkit.New(t)
	for i, echo := range []float64{0.01, 0.08, 0.25} {
		name := fmt.Sprintf("sub-01_echo-%d_asl", i+1)
		dir.Image(name+".nii", testkit.Volumes(2, 4, func(_, k int) float64 {
			return 10 * truth.Water{Rate: 2.5}.Signal(0.83, 1.2, 1.4+0.5*float64(k), echo)
		})...)
		dir.Text(name+".json", fmt.Sprintf(`{"ArterialSpinLabelingType": "PCASL", "MRAcquisitionType": "3D", "M0Type": "Absent",
			"LabelingDuration": 1.2, "PostLabelingDelay": [0.2, 0.7, 1.2, 1.7], "EchoTime": %g}`, echo))
		dir.Text(name+"context.tsv", "volume_type\n"+strings.Repeat("deltam\n", 4))
	}
	testkit.Near(t, "texch", dir.Run("--model asl --data sub-01_echo-*_asl.nii").Map("mean_texch")[0], 0.4, 0.02)
}

// The image is 2×2×2×3×2.
func TestOnlyEchoesMayBeAFifthAxis(t *testing.T) {
	content, err := os.ReadFile("../../../testdata/nifti/refused-two-axes.nii")
	if err != nil {
		t.Fatal(err)
	}
	const header = 352
	for i := header; i < len(content); i++ {
		content[i] = byte(0x40 + i%3) // no type of number reads these as 0
	}
	dir := testkit.New(t)
	dir.Text("y.nii", string(content))
	dir.Refuse("--model poly --degree 1 --data y.nii", "3 × 2")
	dir.Refuse("--model asl --data y.nii --tau 1 --pld 0.5,1,1.5", "3 × 2", "--te")
	dir.Run("--model asl --data y.nii --tau 1 --pld 0.5,1,1.5 --te 0.01,0.1").Says("texch")
}
