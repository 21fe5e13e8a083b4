// Package ir is --model ir: T1 from the recovery after an inversion or a saturation.
package ir

import (
	"math"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/report/prose"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Config is an acquisition. Times are in seconds.
type Config struct {
	Times              []float64
	SliceTime          voxel.Field // added to each
	Saturation, Signed bool
	Angle, Spacing     float64   // of a Look-Locker readout, in degrees; or 0
	Apparent           bool      // the readout is Look-Locker, and the depth of the inversion says how much it has shortened T1
	TRs                []float64 // of each volume, or nil
}

// New builds sig0·(1 − k·efficiency·exp(−t/T1)), where k is 2 for an inversion and 1 for a saturation.
func New(c Config) *models.Model {
	m := models.New(len(c.Times))
	m.Axis = models.Axis{Name: "Time since the preparation", Unit: "s", Values: c.Times, Shift: c.SliceTime, Anatomical: true}
	relaxation, prepared := "t1", "efficiency"
	if c.Apparent {
		relaxation, prepared = "t1star", "depth"
	}
	t1 := m.Add(relaxation, "s", models.Param{Transform: models.Log, Prior: m.Normal(1, 3), Lower: m.Const(0.005), Upper: m.Const(20), Start: models.Anywhere()})
	sig0 := m.Add("sig0", models.SignalUnit, models.Param{Prior: m.Vague(100)})
	// It also takes up an incomplete recovery in a TR that is the same for all volumes, which leaves T1 as it is.
	efficiency := m.Add(prepared, "", models.Param{Prior: m.Normal(1, 0.3), Lower: m.Const(0), Upper: m.Const(3)})
	rate, level, depth := t1.Inverse(), sig0.Value, efficiency.Times(2)
	if c.Saturation {
		depth = efficiency.Value
	}
	if c.Angle > 0 {
		cos, e := math.Cos(c.Angle*math.Pi/180), rate.Times(-c.Spacing).Exp()
		rate, level = rate.Plus(-math.Log(cos)/c.Spacing), level.Mul(e.From(1).Div(e.Times(cos).From(1)))
	}
	if c.Apparent { // Deichmann and Haase, J Magn Reson 96:608 (1992)
		efficiency.Prior, efficiency.Lower, efficiency.Upper = m.Normal(1, 3), m.Const(0.5), m.Const(20)
		m.Derived = append(m.Derived, models.Quantity{Name: "t1", Unit: "s", Value: t1.Mul(depth.Plus(-1))})
	}
	slice := m.Known(c.SliceTime)
	m.AddSignal(func(i int) expr.Value {
		recovered := slice.Plus(c.Times[i]).Mul(rate).Neg().Exp().Mul(depth).From(1)
		if c.TRs != nil { // the readout leaves nothing, and only what has recovered since then is inverted
			recovered = recovered.Add(rate.Times(-c.TRs[i]).Exp().Mul(depth.Plus(-1)))
		}
		if !c.Signed && !c.Saturation {
			recovered = recovered.Abs()
		}
		return level.Mul(recovered)
	})
	return m
}

// Family is --model ir.
var Family = family.Family{
	Name:    "ir",
	Summary: "T1 from inversion or saturation recovery",
	Maps: "t1: T1 in seconds\nsig0: the signal after full recovery\nefficiency: the efficiency of the inversion or saturation, 1 if it is perfect\n" +
		"t1star, depth: with --look-locker and no --fa, the apparent T1 in seconds, and what stands in the place of the efficiency",
	Examples: []string{"--ti 0.05,0.2,0.5,1,2,4", "--ti 0.3,0.6,0.9,1.2,1.5 --saturation --fa 30 --slicedt 0.03", "--ti 0.1,0.18,1.1,1.18,2.1,3.1,4.1 --look-locker", "--ti 0.05,0.4,1,2,3 --tr 2,2,3,5,4"},
	Columns:  []string{"ti"},
	Time:     "ti",
	Report: prose.Account{
		Title:    "T1 mapping",
		Meanings: map[string]string{"t1": "Tissue T1", "sig0": "Baseline signal", "efficiency": "Efficiency of the preparation", "t1star": "Apparent T1", "depth": "Depth of the inversion"},
		Methods: func(m *prose.Methods) {
			preparation := "inversion"
			if m.Has("saturation") {
				preparation = "saturation"
			}
			if m.Has("look-locker") && !m.Has("fa") {
				m.Say("An apparent T1 was estimated from the recovery at %s s after inversion, and corrected for the Look-Locker readout %s.",
					m.Text("ti"), m.Cite("Deichmann R, Haase A. J Magn Reson 1992;96:608."))
				return
			}
			m.Say("T1 was estimated from the recovery at %s s after %s, whose efficiency was inferred.", m.Text("ti"), preparation)
			m.SayIf("tr", "The incomplete recovery in repetition times of VALUE s was allowed for.")
			m.SayIf("fa", "The Look-Locker readout, with a flip angle of VALUE°, was allowed for.")
		},
	},
	Judgement: family.Judgement{
		Misfit: 0.04, Causes: "check that --ti lists the times in the order of the volumes, that all had the same gain, and --saturation",
		Limits: []family.Limit{{Name: "t1", Lo: 0.05, Hi: 6, Causes: "check --ti, and give a --mask if the image is mostly air"}},
	},
	Declare: declare,
}
