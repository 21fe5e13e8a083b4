// Package vfa maps T1 from spoiled gradient echoes at several flip angles.
package vfa

import (
	"slices"

	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/models/spgr"
	"github.com/vbimage/vbimage/internal/models/spgr/spgrscan"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/report/prose"
	"github.com/vbimage/vbimage/internal/voxel"
)

// New builds the model from each volume's flip angle in degrees and repetition time in seconds.
func New(angles, trs []float64, b1 voxel.Field) *models.Model {
	m := models.New(len(angles))
	m.Axis = models.Axis{Name: "Flip angle", Unit: "°", Values: angles, Anatomical: true}
	t1 := m.Add("t1", "s", models.Param{
		Transform: models.Log, Prior: m.Normal(1, 3), Lower: m.Const(0.005), Upper: m.Const(20),
		Start: models.Anywhere(),
	})
	sig0 := m.Add("sig0", models.SignalUnit, models.Param{Prior: m.Vague(100)})
	scale := m.Known(b1)
	m.Extras = append(m.Extras, models.Extra{Name: "b1", Volumes: []expr.Value{scale}})
	m.AddSignal(func(i int) expr.Value {
		s := spgr.New(trs[i], angles[i], scale)
		return sig0.Mul(s.Angle.Sin().Mul(s.Steady(t1.Inverse())))
	})
	return m
}

// Family is --model vfa.
var Family = family.Family{
	Name:     "vfa",
	Summary:  "T1 from variable flip angles (VFA)",
	Maps:     "t1: T1 in seconds; give mean_t1 as --t10 to --model dce\nsig0: the signal after full relaxation and a 90° pulse (M0)",
	Extras:   []string{"b1"},
	Examples: []string{"--fa 2,5,10,15,20 --tr 5ms", "--fa 3,9,30 --tr 4ms,5ms,9ms --b1 1.1"},
	Columns:  []string{"fa", "tr"},
	Report: prose.Account{
		Title:    "T1 mapping",
		Meanings: map[string]string{"t1": "Tissue T1", "sig0": "Baseline signal"},
		Methods: func(m *prose.Methods) {
			m.Say("T1 was fitted to the spoiled gradient echo signal at flip angles of %s° (TR %s ms).", m.Numbers("fa", 1), m.Numbers("tr", 1000))
			spgrscan.SayB1(m)
		},
	},
	Judgement: family.Judgement{
		Misfit: 0.03, // twice that of a sound scan of a breast
		Causes: "check that --fa lists the angles in the order of the volumes, and that all had the same receiver gain",
		Limits: []family.Limit{{Name: "t1", Lo: 0.05, Hi: 6, Causes: "check --fa, --tr and --b1, and give a --mask if the image is mostly air"}},
	},
	Declare: func(set *option.Set) family.Steps {
		fa := option.Add(set, "fa", option.List(spgrscan.FlipAngle), "flip angle of each volume, in degrees")
		tr := option.Add(set, "tr", option.List(spgrscan.TR), "repetition time in seconds: one, or one for each volume")
		b1, sidecar := spgrscan.DeclareB1(set), family.DeclareSidecar(set)
		return family.FromAcquisition(func(in *family.Acquisition) (*models.Model, error) {
			stated, err := spgrscan.ReadSidecar(in, sidecar)
			angles := stated.FlipAngle()
			if len(angles.Items) == 1 && len(stated.TR().Items) > 1 {
				angles.Items = slices.Repeat(angles.Items, in.Volumes)
			} else if len(angles.Items) == 1 && !fa.Given() && in.Volumes > 1 {
				angles.Items = nil // it is that of one volume
			}
			if trs := stated.Get("RepetitionTime"); len(trs.Items) > 1 && !stated.TR().Exists() && tr.Given() && len(tr.Value) == 1 {
				in.Overrules(&tr.Info, tr.Value, trs)
			}
			err = fault.First(err, stated.Check(in), spgrscan.Offer(in, fa, fa.Value, angles), spgrscan.Offer(in, tr, tr.Value, stated.TR()))
			if err := fault.First(err, option.Require(fa, tr), dataset.CheckLength("--fa", len(fa.Value))); err != nil {
				return nil, err
			}
			if in.Volumes != 0 && len(fa.Value) != in.Volumes {
				return nil, fault.New("--fa has %d angles, but %s has %d volumes", len(fa.Value), in.Path, in.Volumes).
					Hint("give one angle for each volume")
			}
			trs, err := option.Spread(tr, len(fa.Value), "flip angles")
			if err != nil {
				return nil, err
			}
			if slices.Min(fa.Value) == slices.Max(fa.Value) && slices.Min(trs) == slices.Max(trs) {
				return nil, fault.New("one flip angle cannot give T1").Hint("give a series with at least two")
			}
			scale, err := b1.Read(in, sidecar)
			return New(fa.Value, trs, scale), err
		})
	},
}
