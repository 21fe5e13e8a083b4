package asl

import (
	"math"

	"github.com/vbimage/vbimage/internal/voxel"
)

// Efficiency is the usual share of the blood that is labelled, after so many pulses of background
// suppression (Alsop et al., MRM 73:102, 2015).
func (l Labeling) Efficiency(pulses float64) float64 {
	const perPulse = 0.95
	return map[Labeling]float64{PCASL: 0.85, CASL: 0.68, PASL: 0.98}[l] * math.Pow(perPulse, pulses)
}

// BloodT1 is the consensus value in seconds at 1.5 and 3 T. At other field strengths it is not
// agreed, and follows the line of Zhang et al. (MRM 70:1082, 2013).
func BloodT1(tesla float64) (t1 float64, agreed bool) {
	switch {
	case math.Abs(tesla-3) < 0.2:
		return 1.65, true
	case math.Abs(tesla-1.5) < 0.1:
		return 1.35, true
	}
	return 1.316 + 0.110*tesla, false
}

// Reference is a tissue at 3 T: its T1 and T2 in seconds, and its water content relative to blood.
type Reference struct{ T1, T2, Partition float64 }

// References are the tissues from which the M0 of blood can be had.
var References = map[string]Reference{"csf": {4.3, 0.75, 1.15}, "wm": {1.0, 0.05, 0.82}, "gm": {1.3, 0.1, 0.98}}

const bloodT2 = 0.15

// Calibration turns an M0 into the Label of a Config.
type Calibration struct {
	Efficiency float64
	Scale      float64 // puts M0 on the scale of the series
	TR         float64 // of M0, in seconds; 0 if it has fully recovered
}

func (c Calibration) recovered(t1 float64) float64 {
	if c.TR == 0 {
		return 1
	}
	return -math.Expm1(-c.TR / t1)
}

// FromBlood takes the M0 of blood itself.
func (c Calibration) FromBlood(m0 float64) *voxel.Field {
	return &voxel.Field{Number: c.Efficiency * c.Scale * m0}
}

// FromRegion takes the mean M0 of a reference tissue. Its decay is undone over the echo time of M0,
// and that of blood is applied over the series' own.
func (c Calibration) FromRegion(m0 float64, r Reference, te, m0TE float64) *voxel.Field {
	return c.FromBlood(m0 / c.recovered(r.T1) / r.Partition * math.Exp(m0TE/r.T2-te/bloodT2))
}

// FromTissue takes each voxel's own M0 and T1, and the partition coefficient in ml/g.
func (c Calibration) FromTissue(m0, t1 voxel.Field, lambda float64) *voxel.Field {
	at := func(position int32) float64 {
		return c.Efficiency * c.Scale * m0.At(position) / c.recovered(t1.At(position)) / lambda
	}
	label := &voxel.Field{Number: at(0)}
	if voxels := max(len(m0.Map), len(t1.Map)); voxels > 0 {
		label.Map = make([]float32, voxels)
		for position := range label.Map {
			label.Map[position] = float32(at(int32(position)))
		}
	}
	return label
}
