package nifti

import (
	"math"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

func TestDICOMThatBeginsLikeAnalyze(t *testing.T) {
	head := make([]byte, headSize)
	copy(head, "\x5c\x01")
	copy(head[128:], "DICM")
	_, err := detect("0", head)
	expect.Refusal(t, err, "DICOM")
}

func TestAnIntegerInPlaceOfTheSlope(t *testing.T) {
	if h := (rawHeader{fields2: fields2{Slope: float64(math.Float32frombits(1))}}); h.scaling() != unscaled {
		t.Errorf("the scaling is %v", h.scaling())
	}
}
