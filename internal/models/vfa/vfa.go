// Package vfa maps T1 from spoiled gradient echoes at several flip angles.
package vfa

import (
	"slices"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/spgr"
	"github.com/vbimage/vbimage/internal/option"
)

// New builds the model from each volume's flip angle in degrees and repetition time in seconds.
func New(angles, trs []float64, b1 models.Field) *models.Model {
	m := models.New(len(angles))
	m.Axis = models.Axis{Name: "Flip angle", Unit: "°", Values: angles, Anatomical: true}
	t1 := m.Add("t1", "s", models.Param{
		Transform: models.Log, Prior: m.Normal(1, 3), Lower: m.Const(0.005), Upper: m.Const(20),
		Scan: models.Scan{From: m.Const(0.02), To: m.Const(10), Points: 12},
	})
	sig0 := m.Add("sig0", models.SignalUnit, models.Param{Prior: m.Vague(100)})
	scale := m.Known(b1)
	m.AddSignal(func(i int) expr.Value {
		s := spgr.New(trs[i], angles[i], scale)
		return sig0.Mul(s.Angle.Sin().Mul(s.Steady(t1.Inverse())))
	})
	return m
}

// Family is --model vfa.
var Family = input.Family{
	Name:     "vfa",
	Summary:  "T1 from variable flip angles",
	Maps:     "t1: in seconds; mean_t1 feeds --t10 of --model dce\nsig0: the signal of full relaxation and a 90° pulse",
	Examples: []string{"--fa 2,5,10,15,20 --tr 5ms", "--fa 3,9,30 --tr 4ms,5ms,9ms --b1 1.1"},
	Declare: func(set *option.Set) input.Builder {
		fa := option.Add(set, "fa", option.List(spgr.FlipAngle), "flip angle of each volume, in degrees")
		tr := option.Add(set, "tr", option.List(spgr.TR), "repetition time in seconds: one, or one for each volume")
		b1 := spgr.DeclareB1(set)
		return func(scan *input.Scan) (*models.Model, error) {
			if err := fault.First(option.Require(fa, tr), input.CheckLength("--fa", len(fa.Value))); err != nil {
				return nil, err
			}
			if scan.Volumes != 0 && len(fa.Value) != scan.Volumes {
				return nil, fault.New("--fa has %d angles, but %s has %d volumes", len(fa.Value), scan.Path, scan.Volumes).
					Hint("give one angle for each volume")
			}
			trs, err := option.Spread(tr, len(fa.Value), "flip angles")
			if err != nil {
				return nil, err
			}
			if slices.Min(fa.Value) == slices.Max(fa.Value) && slices.Min(trs) == slices.Max(trs) {
				return nil, fault.New("one flip angle cannot give T1").Hint("give a series with at least two")
			}
			scale, err := b1.Read(scan)
			return New(fa.Value, trs, scale), err
		}
	},
}
