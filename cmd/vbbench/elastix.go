package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/result"
)

// rigidElastix is a quick rigid registration by mutual information, and one resampling.
const rigidElastix = `(Registration "MultiResolutionRegistration")
(Transform "EulerTransform")
(Metric "AdvancedMattesMutualInformation")
(Optimizer "AdaptiveStochasticGradientDescent")
(ImageSampler "RandomCoordinate")
(NewSamplesEveryIteration "true")
(AutomaticScalesEstimation "true")
(NumberOfResolutions 2)
(MaximumNumberOfIterations 250)
(NumberOfSpatialSamples 2048)
(ResultImageFormat "nii")
`

// enterElastix registers the last volume with the middle one. Each of the others would take as long.
func (b *bench) enterElastix(dir string, w workload, p peer) (*entrant, error) {
	series, err := readImage(p.source(dir, w))
	if err != nil {
		return nil, err
	}
	volumes := series.volumes
	fixed, moving, parameters := filepath.Join(b.scratch, "fixed.nii.gz"), filepath.Join(b.scratch, "moving.nii.gz"), filepath.Join(b.scratch, "rigid.txt")
	save := func(t int, path string) error {
		return storedImage{nifti.Spec{Grid: series.spec.Grid}, volumes[t:][:1]}.save(nifti.NewWriter(), path)
	}
	if err := cmp.Or(save(len(volumes)/2, fixed), save(len(volumes)-1, moving), os.WriteFile(parameters, []byte(rigidElastix), 0o666)); err != nil {
		return nil, err
	}
	e := p.entrant("elastix, motion alone")
	e.subset, e.volumes = 1, len(volumes)-1
	e.command.args = []string{b.elastix, "-f", fixed, "-m", moving, "-p", parameters, "-out", b.scratch, "-threads", "1"}
	e.inspect = func() (*result.Run, error) {
		if err := os.Remove(filepath.Join(b.scratch, "result.0.nii")); err != nil {
			return nil, fmt.Errorf("%s wrote no image: %w", b.elastix, err)
		}
		return nil, nil
	}
	return e, nil
}
