package vbimage_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math"
	"os"
	"path/filepath"

	"github.com/vbimage/vbimage"
)

// One curve of multi-delay pCASL, as label-control differences, gives the flow and the arrival time.
func ExampleFit() {
	model := vbimage.Model{Name: "asl", Options: []vbimage.Option{
		{Name: "tau", Value: "1.4"},
		{Name: "pld", Numbers: []float64{0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2}},
		{Name: "m0", Value: "1000"},
	}}
	curves := [][]float64{{3.9, 5.6, 6.7, 7.9, 7.8, 6.3, 5.4, 4.3}}
	result, err := vbimage.Fit(context.Background(), model, curves, nil)
	if err != nil {
		log.Fatal(err)
	}
	for _, name := range []string{"cbf", "delttiss"} {
		e := result.Estimates[name]
		fmt.Printf("%s: %.2f ± %.2f %s\n", name, e.Mean[0], math.Sqrt(e.Variance[0]), e.Unit)
	}
	fmt.Println(result.Status[0])
	// Output:
	// cbf: 63.02 ± 0.56 ml/100 g/min
	// delttiss: 1.16 ± 0.01 s
	// converged
}

// A formula needs a prior for each of its parameters.
func ExampleFormula() {
	model := vbimage.Formula("a*exp(-t/T2)", []float64{10, 20, 40, 60, 80, 120, 160, 200})
	curves := [][]float64{
		{884, 776, 609, 470, 369, 221, 137, 81},
		{780, 604, 371, 222, 133, 52, 17, 8},
	}
	result, err := vbimage.Fit(context.Background(), model, curves, &vbimage.Settings{
		Priors: map[string]vbimage.Prior{"a": {Mean: 0, SD: 1e4}, "T2": {Mean: 100, SD: 100}},
		Refine: true,
	})
	if err != nil {
		log.Fatal(err)
	}
	t2 := result.Estimates["T2"]
	for i := range curves {
		fmt.Printf("T2 is %.0f, from %.0f to %.0f\n", t2.Mean[i], t2.Lower[i], t2.Upper[i])
	}
	// Output:
	// T2 is 80, from 79 to 81
	// T2 is 40, from 39 to 41
}

// An array stands for a file, here that of a design matrix. The fitted curves are a further map.
func ExampleResult_Map() {
	model := vbimage.Model{Name: "linear", Options: []vbimage.Option{
		{Name: "basis", Columns: [][]float64{{1, 1, 1, 1, 1, 1}, {0, 0, 0, 1, 1, 1}}},
	}}
	settings := &vbimage.Settings{Options: []vbimage.Option{{Name: "save", Value: "fit"}}}
	result, err := vbimage.Fit(context.Background(), model, [][]float64{{9, 10, 11, 21, 20, 19}}, settings)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f\n", result.Map("modelfit")[0])
	// Output: [10.0 10.0 10.0 20.0 20.0 20.0]
}

// A job takes the arguments of the command, and writes the same folder.
func ExampleRun() {
	dir, err := os.MkdirTemp("", "vbimage")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()

	out := filepath.Join(dir, "out")
	output, err := vbimage.Run(context.Background(), "--model", "asl", "--data", "testdata/nifti/sub-01_asl.nii.gz", "--output", out)
	fmt.Println(err, output.Warnings)
	flow, _ := filepath.Glob(filepath.Join(out, "*_cbf.nii.gz"))
	for _, path := range flow {
		fmt.Println(filepath.Base(path))
	}

	_, err = vbimage.Run(context.Background(), "--model", "asl", "--data", "absent.nii", "--output", filepath.Join(dir, "other"))
	fmt.Println(errors.Is(err, vbimage.ErrInput))
	// Output:
	// <nil> []
	// mean_cbf.nii.gz
	// var_cbf.nii.gz
	// true
}
