package dce

import (
	"math"
	"testing"
)

func TestGeorgiouHasNoStepWhereItsPassesHaveMerged(t *testing.T) {
	if before, after := georgiou(10), georgiou(10+1e-9); !(math.Abs(after/before-1) < 1e-7) {
		t.Errorf("the sum gives %v, and its limit %v", before, after)
	}
}
