package demo

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/vbimage/vbimage/internal/anatomy/synthetic"
	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
)

// The truth of the head's ASL scan. One region of the atlas has less flow, so that a table shows whether it was found.
const (
	greyCBF, whiteCBF     = 60, 20 // ml/100 g/min
	poorRegion, poorShare = 7, 0.5
)

// The protocol of that scan, and the constants of the consensus model.
const (
	pairs                       = 6
	delay, duration             = 1.8, 1.8 // seconds
	efficiency, t1Blood, lambda = 0.85, 1.65, 0.9
)

const headSpacing = 2 // millimetres

// writeHead adds a T1-weighted head, its ASL scan, and a template with an atlas.
func writeHead(ctx context.Context, pool sched.Pool, folder *result.Folder) error {
	t1, grey, white := synthetic.Template(headSpacing)
	atlas := t1.NewVolume(func(at int) float32 { return float32(synthetic.Region(t1.World.Apply(t1.Point(at)))) })
	person, grid := synthetic.NewPerson(1), synthetic.Box(headSpacing, [3]float64{176, 216, 184})
	fractions := synthetic.Fractions(grid, person)
	aslGrid, series := scan(person, grid, fractions)
	for _, set := range []struct {
		grid image.Grid
		maps []result.Map
	}{
		{t1.Grid, []result.Map{
			result.Volume(result.InTemplate+"T1w", "", t1.Values), result.Labels(result.InTemplate+"atlas", atlas.Values),
			result.Volume(result.InTemplate+"gm", "", grey.Values), result.Volume(result.InTemplate+"wm", "", white.Values),
		}},
		{grid, []result.Map{result.Volume("head_T1w", "", rounded(person.Image(grid, fractions, synthetic.T1Weighted, 15).Values))}},
		{aslGrid, []result.Map{{Name: "head_asl", Volumes: series, Series: true}}},
	} {
		for i := range set.maps {
			set.maps[i].Shared = true
		}
		if err := folder.WriteMaps(ctx, pool, result.Layout{Grid: headerOf(set.grid)}, set.maps); err != nil {
			return err
		}
	}
	for _, text := range [][2]string{
		{result.InTemplate + "atlas.txt", regionNames()},
		{"head_aslcontext.tsv", "volume_type\nm0scan\n" + strings.Repeat("control\nlabel\n", pairs)},
		{"head_asl.json", fmt.Sprintf(sidecar, delay, duration, efficiency)},
	} {
		if err := folder.WriteText(text[0], []byte(text[1])); err != nil {
			return err
		}
	}
	return nil
}

// M0 has had time to recover in full.
const sidecar = `{
  "MagneticFieldStrength": 3,
  "MRAcquisitionType": "3D",
  "ArterialSpinLabelingType": "PCASL",
  "PostLabelingDelay": %v,
  "LabelingDuration": %v,
  "LabelingEfficiency": %v,
  "BackgroundSuppression": false,
  "M0Type": "Included",
  "RepetitionTimePreparation": 10
}
`

// regionNames follows the numbers of synthetic.Region.
func regionNames() (text string) {
	for i := range 8 {
		text += fmt.Sprintf("%d %s_%s_%s\n", i+1, []string{"left", "right"}[i&1], []string{"back", "front"}[i>>1&1], []string{"lower", "upper"}[i>>2])
	}
	return text
}

// scan gives M0 and then the pairs of control and label, on coarser voxels. The head has moved a little since its T1-weighted image.
func scan(person synthetic.Person, fine image.Grid, fractions [synthetic.Air + 1][]float32) (grid image.Grid, series [][]float32) {
	const spacing, noise = 4, 1.5
	density := [synthetic.Air + 1]float32{synthetic.CSF: 1150, synthetic.Grey: 1000, synthetic.White: 820, synthetic.Bone: 50, synthetic.Fat: 350, synthetic.Muscle: 450}
	perFlow := float32(2 * efficiency * t1Blood * math.Exp(-delay/t1Blood) * -math.Expm1(-duration/t1Blood) / (6000 * lambda))
	m0 := fine.NewVolume(func(at int) (sum float32) {
		for tissue, f := range fractions {
			sum += f[at] * density[tissue]
		}
		return sum
	}).Coarser(spacing)
	label := fine.NewVolume(func(at int) float32 {
		flow := greyCBF*fractions[synthetic.Grey][at]*density[synthetic.Grey] + whiteCBF*fractions[synthetic.White][at]*density[synthetic.White]
		if flow > 0 && synthetic.Region(person.Apply(fine.World.Apply(fine.Point(at)))) == poorRegion {
			flow *= poorShare
		}
		return perFlow * flow
	}).Coarser(spacing)
	random := rand.New(rand.NewPCG(1, 1))
	for t := range 1 + 2*pairs {
		series = append(series, rounded(m0.NewVolume(func(at int) float32 {
			signal := m0.Values[at]
			if t > 0 && t%2 == 0 {
				signal -= label.Values[at]
			}
			return float32(math.Hypot(float64(signal)+noise*random.NormFloat64(), noise*random.NormFloat64()))
		}).Values))
	}
	grid = m0.Grid
	grid.World = image.Affine{{1, 0, 0, 2}, {0, 1, 0, -1}, {0, 0, 1, 3}}.After(grid.World)
	return grid, series
}

// rounded makes whole numbers, as a scanner does.
func rounded(values []float32) []float32 {
	for at, x := range values {
		values[at] = float32(math.Round(float64(x)))
	}
	return values
}

// headerOf takes a grid whose axes are those of the world.
func headerOf(g image.Grid) nifti.Grid {
	header := nifti.NewGrid(g.Shape, g.Spacing)
	header.SForm.Matrix, header.QForm.Offset = g.World, g.World.Apply([3]float64{})
	return header
}
