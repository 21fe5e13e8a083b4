package aslscan

import (
	"math"

	"github.com/vbimage/vbimage/internal/brain"
	"github.com/vbimage/vbimage/internal/dataset"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/voxel"
)

type tissueOptions struct {
	gm, wm     *option.Option[string]
	pvc        *option.Option[bool]
	pvgm, pvwm *option.Option[option.Field]
}

func declareTissues(set *option.Set) tissueOptions {
	fraction := option.OrMap(option.Number(0, 1))
	return tissueOptions{
		gm:   option.Add(set, "gm", option.File, "map of the grey matter fraction, for mean grey matter CBF and quality measures such as QEI"),
		wm:   option.Add(set, "wm", option.File, "map of the white matter fraction"),
		pvc:  option.Add(set, "pvc", option.Switch, "partial volume correction (PVC), with the maps of --gm and --wm, or of --segment").Default("false"),
		pvgm: option.Add(set, "pvgm", fraction, "grey matter fraction, for partial volume correction alone"),
		pvwm: option.Add(set, "pvwm", fraction, "white matter fraction, to go with --pvgm"),
	}
}

// partialVolumes has any tissue maps saved, and gives the fractions that the model corrects by, or nil.
func (o tissueOptions) partialVolumes(in *family.Acquisition, m0 []float32) (grey, white *voxel.Field, err error) {
	err = fault.First(option.Exclusive(o.gm, o.pvgm), option.Exclusive(o.wm, o.pvwm))
	switch {
	case err != nil:
	case o.pvgm.Known() || o.pvwm.Known():
		if err = option.Require(o.pvgm, o.pvwm); err == nil {
			return readFractions(in, m0, o.pvgm.Name, o.pvwm.Name, o.pvgm.Value, o.pvwm.Value)
		}
	case !o.gm.Known() && in.Find(result.GreyMap) != nil:
		return o.segmented(in, m0)
	case o.pvc.Value:
		err = option.Require(o.gm, o.wm)
	case o.wm.Known():
		err = option.Require(o.gm)
	}
	if err != nil || !o.gm.Known() {
		return nil, nil, err
	}
	if grey, white, err = readFractions(in, m0, o.gm.Name, o.wm.Name, option.Field{File: o.gm.Value}, option.Field{File: o.wm.Value}); err != nil {
		return nil, nil, err
	}
	in.Masks = append(in.Masks, journal.Mask{Name: result.GreyMap, Values: grey.Map, Graded: true})
	if white.Map != nil {
		in.Masks = append(in.Masks, journal.Mask{Name: result.WhiteMap, Values: white.Map, Graded: true})
	}
	if !o.pvc.Value {
		return nil, nil, nil
	}
	return grey, white, nil
}

// segmented is partialVolumes for the maps that --segment has found.
func (o tissueOptions) segmented(in *family.Acquisition, m0 []float32) (_, _ *voxel.Field, err error) {
	grey, white := in.Find(result.GreyMap), in.Find(result.WhiteMap)
	measureHead(in, m0)
	if in.Figures.Tissues = in.JudgeTissues("--segment", grey, white, m0); !o.pvc.Value {
		return nil, nil, nil
	}
	return &voxel.Field{Map: grey}, &voxel.Field{Map: white}, nil
}

// measureHead finds its size, which the QEI goes by.
func measureHead(in *family.Acquisition, m0 []float32) {
	if in.Figures.HeadSize == 0 && m0 != nil {
		in.Figures.HeadSize = brain.Size(in.Grid.Space(), m0)
	}
}

// A fraction may overshoot so far, as it does after interpolation by splines.
const overshoot = 0.1

func readFractions(in *family.Acquisition, m0 []float32, greyFlag, whiteFlag string, greyValue, whiteValue option.Field) (_, _ *voxel.Field, err error) {
	grey, err := readFraction(in, greyFlag, greyValue)
	if err != nil {
		return nil, nil, err
	}
	white, err := readFraction(in, whiteFlag, whiteValue)
	if err != nil {
		return nil, nil, err
	}
	measureHead(in, m0)
	overfull := 0
	for at := range int32(in.Grid.Voxels()) {
		if grey.At(at)+white.At(at) > 1+overshoot {
			overfull++
		}
	}
	switch {
	case 1000*overfull > in.Grid.Voxels():
		in.Mismatch("--"+greyFlag, "--"+whiteFlag, "they add up to more than 1 in %d voxels; check that they are fractions of different tissues", overfull)
	case grey.Map != nil && white.Map != nil:
		in.Figures.Tissues = in.JudgeTissues("--"+greyFlag+" (with --"+whiteFlag+")", grey.Map, white.Map, m0)
	case grey.Map != nil:
		in.Figures.Tissues = in.JudgeTissues("--"+greyFlag, grey.Map, nil, m0)
	}
	return &grey, &white, nil
}

// readFraction knows a map's unit by its fullest voxels. Values that no fraction has become NaN, which makes their voxels unusable.
func readFraction(in *family.Acquisition, flag string, value option.Field) (voxel.Field, error) {
	field, err := in.FieldOf(dataset.Fraction, flag, value)
	if err != nil || field.Map == nil {
		return field, err
	}
	const fraction, labels = 1.5, 4 // between these, the fullest voxels are more likely the numbers of tissues
	full, unit := voxel.PositiveQuantile(field.Map, 0.99), float32(1)
	switch {
	case !(full > fraction):
	case full > labels && full <= 100*(1+overshoot):
		unit = 100
		in.Note("--%s: %s reaches %.3g, so it is taken to be in percent", flag, value.File, full)
	case full > labels && full <= 255*(1+overshoot):
		unit = 255
		in.Note("--%s: %s reaches %.3g, so it is taken to run from 0 to 255", flag, value.File, full)
	default:
		in.Mismatch("--"+flag+" "+value.File, "the range of a fraction", "it reaches %.4g, and voxels over 1 are not used; give the map of one tissue from 0 to 1, 100 or 255, and not an image of labels", full)
	}
	usable := false
	for at, x := range field.Map {
		if x /= unit; x >= -overshoot && x <= 1+overshoot {
			field.Map[at], usable = x, true
		} else {
			field.Map[at] = float32(math.NaN())
		}
	}
	if !usable {
		return field, fault.New("--%s: %s has no value from 0 to 1 where the series is", flag, value.File).Hint("check that it is the right map, and that it overlays the data")
	}
	return field, nil
}
