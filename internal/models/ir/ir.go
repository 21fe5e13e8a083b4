// Package ir is --model ir: T1 from the recovery after an inversion or a saturation.
package ir

import (
	"math"
	"slices"

	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/report/prose"
	"github.com/vbimage/vbimage/internal/voxel"
)

// Config is an acquisition. Times are in seconds.
type Config struct {
	Times              []float64
	SliceTime          voxel.Field // added to each
	Saturation, Signed bool
	Angle, Spacing     float64 // of a Look-Locker readout, in degrees; or 0
}

// New builds sig0·(1 − k·efficiency·exp(−t/T1)), where k is 2 for an inversion and 1 for a saturation.
func New(c Config) *models.Model {
	m := models.New(len(c.Times))
	m.Axis = models.Axis{Name: "Time since the preparation", Unit: "s", Values: c.Times, Shift: c.SliceTime, Anatomical: true}
	t1 := m.Add("t1", "s", models.Param{Transform: models.Log, Prior: m.Normal(1, 3), Lower: m.Const(0.005), Upper: m.Const(20), Start: models.Anywhere()})
	sig0 := m.Add("sig0", models.SignalUnit, models.Param{Prior: m.Vague(100)})
	// It also takes up an incomplete recovery between preparations, which leaves T1 as it is.
	efficiency := m.Add("efficiency", "", models.Param{Prior: m.Normal(1, 0.3), Lower: m.Const(0), Upper: m.Const(3)})
	rate, level, depth := t1.Inverse(), sig0.Value, efficiency.Times(2)
	if c.Saturation {
		depth = efficiency.Value
	}
	if c.Angle > 0 {
		cos, e := math.Cos(c.Angle*math.Pi/180), rate.Times(-c.Spacing).Exp()
		rate, level = rate.Plus(-math.Log(cos)/c.Spacing), level.Mul(e.From(1).Div(e.Times(cos).From(1)))
	}
	slice := m.Known(c.SliceTime)
	m.AddSignal(func(i int) expr.Value {
		recovered := slice.Plus(c.Times[i]).Mul(rate).Neg().Exp().Mul(depth).From(1)
		if !c.Signed && !c.Saturation {
			recovered = recovered.Abs()
		}
		return level.Mul(recovered)
	})
	return m
}

// Family is --model ir.
var Family = family.Family{
	Name:     "ir",
	Summary:  "T1 from inversion or saturation recovery",
	Maps:     "t1: T1 in seconds\nsig0: the signal after full recovery\nefficiency: the efficiency of the inversion or saturation, 1 if it is perfect",
	Examples: []string{"--ti 0.05,0.2,0.5,1,2,4", "--ti 0.3,0.6,0.9,1.2,1.5 --saturation --fa 30 --slicedt 0.03"},
	Columns:  []string{"ti"},
	Time:     "ti",
	Report: prose.Account{
		Title:    "T1 mapping",
		Meanings: map[string]string{"t1": "Tissue T1", "sig0": "Baseline signal", "efficiency": "Efficiency of the preparation"},
		Methods: func(m *prose.Methods) {
			preparation := "inversion"
			if m.Has("saturation") {
				preparation = "saturation"
			}
			m.Say("T1 was estimated from the recovery at %s s after %s, whose efficiency was inferred.", m.Text("ti"), preparation)
			m.SayIf("fa", "The Look-Locker readout, with a flip angle of VALUE°, was allowed for.")
		},
	},
	Judgement: family.Judgement{
		Misfit: 0.04, Causes: "check that --ti lists the times in the order of the volumes, that all had the same gain, and --saturation",
		Limits: []family.Limit{{Name: "t1", Lo: 0.05, Hi: 6, Causes: "check --ti, and give a --mask if the image is mostly air"}},
	},
	Declare: declare,
}

type options struct {
	ti                 *option.Option[[]float64]
	saturation, signed *option.Option[bool]
	angle, slicedt     *option.Option[float64]
	sidecar            *option.Option[string]
}

func declare(set *option.Set) family.Steps {
	o := options{
		ti:         option.Add(set, "ti", option.List(option.Seconds(0, 30)), "inversion time (TI) of each volume, or its time since the saturation (default: InversionTime of the sidecars)"),
		saturation: option.Add(set, "saturation", option.Switch, "the preparation is a saturation, and not an inversion").Default("false"),
		signed:     option.Add(set, "signed", option.Switch, "the data are real, and not magnitudes (default: if they have negative values)"),
		angle:      option.Add(set, "fa", option.Number(0.1, 80).As("DEGREES"), "flip angle, if the readout is Look-Locker"),
		slicedt:    option.Add(set, "slicedt", option.Seconds(0, 1), "how much later each slice is read than the one before").Default("0").ForImages(),
		sidecar:    family.DeclareSidecar(set),
	}
	return family.Steps{Build: o.build}
}

func (o options) build(in *family.Input) (*models.Model, error) {
	sidecar, err := in.Sidecar(o.sidecar)
	if stated := sidecar.Get("InversionTime"); err == nil && len(stated.Items) > 1 {
		err = family.Offer(o.ti, stated)
	}
	if err := fault.First(err, option.Require(o.ti), dataset.CheckLength("--ti", len(o.ti.Value)), o.findSign(in)); err != nil {
		return nil, err
	}
	c := Config{Times: o.ti.Value, Saturation: o.saturation.Value, Signed: o.signed.Value, Angle: o.angle.Value}
	distinct := slices.Compact(slices.Sorted(slices.Values(c.Times)))
	switch {
	case in.Volumes != 0 && len(c.Times) != in.Volumes:
		return nil, fault.New("--ti has %d times, but %s has %d volumes", len(c.Times), in.Path, in.Volumes).Hint("give one time for each volume")
	case len(distinct) < 2:
		return nil, fault.New("one time cannot give T1").Hint("give a series with at least three")
	}
	c.Spacing = (distinct[len(distinct)-1] - distinct[0]) / float64(len(distinct)-1)
	for i := 1; c.Angle > 0 && i < len(distinct); i++ {
		if math.Abs((distinct[i]-distinct[i-1])/c.Spacing-1) > 0.05 {
			return nil, fault.New("a Look-Locker readout needs evenly spaced times").Hint("check --ti, or leave --fa out")
		}
	}
	for at := 0; o.slicedt.Value > 0 && at < in.Grid.Voxels(); at++ {
		c.SliceTime.Map = append(c.SliceTime.Map, float32(o.slicedt.Value*float64(at/in.Grid.Shape[0]/in.Grid.Shape[1])))
	}
	return New(c), nil
}

func (o options) findSign(in *family.Input) error {
	const sampled, substantial = 1000, 0.03 // voxels; the share of the signal that lies below 0
	if o.signed.Known() || in.Simulated {
		return nil
	}
	sample, err := in.Sample(sampled)
	if err != nil {
		return err
	}
	var below, all float64
	for _, x := range slices.Concat(sample.Volumes...) {
		if x-x == 0 {
			below, all = below+max(-float64(x), 0), all+math.Abs(float64(x))
		}
	}
	o.signed.Suggest(below > substantial*all, option.FromData)
	return nil
}
