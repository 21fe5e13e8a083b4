package aslscan

import (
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
		pvc:  option.Add(set, "pvc", option.Switch, "partial volume correction (PVC), with the maps of --gm and --wm").Default("false"),
		pvgm: option.Add(set, "pvgm", fraction, "grey matter fraction, for partial volume correction alone"),
		pvwm: option.Add(set, "pvwm", fraction, "white matter fraction, to go with --pvgm"),
	}
}

var fractionRange = family.Range{Lo: -0.1, Hi: 1.1, Mistaken: "percent", Factor: 100, Kind: dataset.Fraction}

// partialVolumes has any tissue maps saved, and gives the fractions that the model corrects by, or nil.
func (o tissueOptions) partialVolumes(in *family.Acquisition) (grey, white *voxel.Field, err error) {
	err = fault.First(option.Exclusive(o.gm, o.pvgm), option.Exclusive(o.wm, o.pvwm))
	switch {
	case err != nil:
	case o.pvgm.Known() || o.pvwm.Known():
		if err = option.Require(o.pvgm, o.pvwm); err == nil {
			return readFractions(in, o.pvgm.Name, o.pvwm.Name, o.pvgm.Value, o.pvwm.Value)
		}
	case o.pvc.Value:
		err = option.Require(o.gm, o.wm)
	case o.wm.Known():
		err = option.Require(o.gm)
	}
	if err != nil || !o.gm.Known() {
		return nil, nil, err
	}
	if grey, white, err = readFractions(in, o.gm.Name, o.wm.Name, option.Field{File: o.gm.Value}, option.Field{File: o.wm.Value}); err != nil {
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

func readFractions(in *family.Acquisition, greyFlag, whiteFlag string, greyValue, whiteValue option.Field) (_, _ *voxel.Field, err error) {
	grey, err := in.Measured(greyFlag, greyValue, fractionRange)
	if err != nil {
		return nil, nil, err
	}
	white, err := in.Measured(whiteFlag, whiteValue, fractionRange)
	if err != nil {
		return nil, nil, err
	}
	overfull := 0
	for at := range int32(in.Grid.Voxels()) {
		if grey.At(at)+white.At(at) > fractionRange.Hi {
			overfull++
		}
	}
	if 1000*overfull > in.Grid.Voxels() {
		in.Warn("--%s and --%s add up to more than 1 in %d voxels; check that they are fractions of different tissues", greyFlag, whiteFlag, overfull)
	}
	return &grey, &white, nil
}
