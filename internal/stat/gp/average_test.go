package gp

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

func TestTheInterceptHasTheOneSampleTestInAnyUnit(t *testing.T) {
	values := []float64{0.3, 2.9, -1.1, 1.2, 0.8, 2.2, -0.6, 3.4, 0.9, 1.1}
	mean, sd := stat.MeanStdDev(values, nil)
	want := 2 * distuv.StudentsT{Sigma: 1, Nu: 9}.CDF(-mean/sd*math.Sqrt(10))
	for _, unit := range []float64{0.01, 1, 50} {
		e := New(Design{Rows: len(values)}).NewWorker().Fit(each(len(values), func(i int) float64 { return unit * values[i] }))
		expect.Near(t, "the p-value, as a share", e.Tails[0]/want, 1, 0.15)
	}
}

// In a gap of the data the length scales disagree, and by the law of total variance that counts too.
func TestTheCurveOfTwoLengthScalesIsTheMixtureOfTheirOwn(t *testing.T) {
	const rows, inGap = 24, 1 // the place of the curve among the outputs
	x := each(rows, func(i int) float64 { return float64(i + 6*(i/12)) })
	y := each(rows, func(i int) float64 { return math.Cos((x[i]-14.5)/2.5) + 0.03*math.Sin(float64(i*i)) })
	fit := func(lengths ...float64) *Estimate {
		return New(Design{Rows: rows, Smooth: &Smooth{X: x, At: []float64{14.5}, Lengths: lengths}}).NewWorker().Fit(y)
	}
	short, long, both := fit(2), fit(11), fit(2, 11)
	share := 1 / (1 + math.Exp(long.Evidence-short.Evidence))
	within := share*short.Variance[inGap] + (1-share)*long.Variance[inGap]
	between := share * (1 - share) * square(short.Mean[inGap]-long.Mean[inGap])
	if between < within/10 {
		t.Fatalf("the scales add only %g to %g, which tests nothing", between, within)
	}
	expect.Near(t, "the variance, as a share", both.Variance[inGap]/(within+between), 1, 1e-3)
}
