package vfa_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/testkit"
)

func TestKeysThatTheModelDoesNotFollowAreNamed(t *testing.T) {
	const t1, tr = 1.2, 0.01
	dir := testkit.New(t)
	for _, c := range []struct{ first, second, named string }{
		{`"ScanningSequence": "GR", "SpoilingState": true, "MTState": false`, `"InversionTime": 0.02`, ""},
		{`"InversionTime": 0.15, "ScanOptions": "PFP\\FS"`, `"EchoTime": 0.002`, ""},
		{`"EchoTime": 0.0021, "TxRefAmp": 250`, `"EchoTime": 0.0023, "TxRefAmp": 252`, ""},
		{`"EchoTime": 0.0023`, `"EchoTime": 0.0046`, "EchoTime"},
		{`"TxRefAmp": 250`, `"TxRefAmp": 280`, "TxRefAmp"},
		{`"ImageType": ["ORIGINAL", "M", "NORM"]`, `"ImageType": ["ORIGINAL", "M"]`, "ImageType"},
		{`"ReceiveCoilName": "Body"`, `"ReceiveCoilName": "Head_32"`, "ReceiveCoilName"},
		{`"InversionTime": 0.9`, `"InversionTime": 0.9`, "InversionTime"},
		{`"ScanningSequence": "SE"`, `"ScanningSequence": "SE"`, "ScanningSequence"},
		{`"SpoilingState": false`, `"SpoilingState": false`, "SpoilingState"},
		{`"LookLocker": true`, `"LookLocker": true`, "LookLocker"},
		{`"MTState": true`, `"MTState": true`, "MTState"},
		{`"VariableFlipAngleFlag": true`, `"VariableFlipAngleFlag": true`, "VariableFlipAngleFlag"},
	} {
		for degrees, keys := range map[float64]string{3: c.first, 15: c.second} {
			angle, e := degrees*math.Pi/180, math.Exp(-tr/t1)
			dir.Image(fmt.Sprintf("fa%g.nii", degrees), []float32{float32(1e4 * math.Sin(angle) * (1 - e) / (1 - e*math.Cos(angle)))})
			dir.Text(fmt.Sprintf("fa%g.json", degrees), fmt.Sprintf(`{"FlipAngle": %g, "RepetitionTime": %g, %s}`, degrees, tr, keys))
		}
		out := dir.Run("--model vfa --data fa*.nii --noise-prior 1:100")
		testkit.Near(t, "T1", out.Map("mean_t1")[0], t1, 0.01)
		if got := out.Run().Warnings; len(got) != min(len(c.named), 1) || !strings.HasPrefix(strings.Join(got, ""), c.named) {
			t.Errorf("%s and %s: the warnings are %q", c.first, c.second, got)
		}
	}
}
