package main

import (
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/phantom"
)

// workload is a fit to be timed. Its programs run in the folder of its data, and are given the
// series and the output folder after their own flags.
type workload struct {
	name, about  string
	data         dataset
	series       string   // without .nii.gz; G is measured on this file
	uncompressed bool     // the programs read the series as .nii
	target       float64  // in G, on two cores
	vbimage      []string // flags
	fabber       []string // flags; none if Fabber cannot do the same fit
}

func (w workload) String() string { return w.name }

// dataset is a folder of inputs, which several workloads may share.
type dataset struct {
	name        string
	make        func() *phantom.Phantom
	replaceable bool // --data stands in for it
}

func workloads() []workload {
	head := dataset{name: "head", replaceable: true, make: func() *phantom.Phantom { return phantom.Head(phantom.HeadShape(), 0) }}
	asl := slices.Concat([]string{"--model", "asl", "--mask", "mask.nii.gz"}, phantom.HeadProtocol().Flags())
	const fabberASL = `--mask=mask.nii.gz --model=aslrest --casl --tau=1.4
		--pld1=0.25 --pld2=0.5 --pld3=0.75 --pld4=1.0 --pld5=1.25 --pld6=1.5 --repeats=8 --slicedt=0.0452
		--inctiss --infertiss --incbat --inferbat --bat=1.3 --batsd=1.0
		--noise=white --allow-bad-voxels --max-iterations=20 `
	return []workload{
		{
			name: "A", about: "multi-delay pCASL, tissue only", data: head, series: "diff", target: 1.2,
			vbimage: asl,
			fabber:  strings.Fields(fabberASL + "--method=vb --convergence=trialmode --max-trials=10"),
		},
	}
}
