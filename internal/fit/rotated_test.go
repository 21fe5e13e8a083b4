package fit_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// --save mvn keeps a model on its own axes, where other tests hold it to the textbook.
func TestAWideDesignGivesTheSameMapsOnItsPrincipalAxes(t *testing.T) {
	const volumes, columns, voxels = 41, 9, 3
	dir, rng := testkit.New(t), rand.New(rand.NewPCG(4, 4))
	design := make([][]float64, columns)
	for j := range design {
		for range volumes {
			design[j] = append(design[j], math.Pow(10, float64(j%4))*(1+rng.NormFloat64()))
		}
	}
	dir.Columns("design.txt", design...)
	series := testkit.Volumes(voxels, volumes, func(v, t int) float64 { return 5*design[0][t] + float64(v)*design[1][t] + rng.NormFloat64() })
	series[2][1] = float32(math.NaN())
	dir.Image("data.nii", series...)
	names := []string{"freeEnergy", "noise_means", "status", "modelfit", "residuals"}
	for j := range columns {
		names = append(names, fmt.Sprint("mean_Parameter_", j+1), fmt.Sprint("var_Parameter_", j+1))
	}
	for _, flags := range []string{"--exclude 3", "--noise-prior 20:0.1", "--variance linear"} {
		const command = "--model linear --basis design.txt --data data.nii %s --save fit,residuals%s"
		got, want := dir.Run(command, flags, ""), dir.Run(command, flags, ",mvn")
		for _, name := range names {
			for k, volume := range want.Series(name) {
				for v, x := range volume {
					testkit.Near(t, flags+": "+name, got.Series(name)[k][v], x, 1e-4*math.Abs(float64(x))+1e-12)
				}
			}
		}
	}
}
