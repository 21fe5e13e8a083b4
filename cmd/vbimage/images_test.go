package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/testing/phantom"
)

func numbers(text string) (list []float32, err error) {
	for word := range strings.SplitSeq(text, ",") {
		x, err := strconv.ParseFloat(word, 32)
		if err != nil {
			return nil, err
		}
		list = append(list, float32(x))
	}
	return list, nil
}

func integers(ts *testscript.TestScript, text string) (list []int) {
	for word := range strings.SplitSeq(text, ",") {
		n, err := strconv.Atoi(word)
		ts.Check(err)
		list = append(list, n)
	}
	return list
}

func read(ts *testscript.TestScript, name string) (nifti.Header, []float32) {
	path, selection, selects := strings.Cut(strings.TrimSuffix(name, "]"), "[")
	reader, err := nifti.Open(ts.MkAbs(path))
	ts.Check(err)
	defer func() { ts.Check(reader.Close()) }()
	header := reader.Header
	volumes := make([][]float32, header.Volumes)
	for t := range volumes {
		volumes[t] = make([]float32, header.Grid.Voxels())
		ts.Check(reader.ReadVolume(volumes[t]))
	}
	if !selects {
		return header, slices.Concat(volumes...)
	}
	var selected []float32
	for _, t := range integers(ts, selection) {
		if t < 0 || t >= len(volumes) {
			ts.Fatalf("%s has %d volumes", path, len(volumes))
		}
		selected = append(selected, volumes[t]...)
	}
	header.Volumes = len(selected) / header.Grid.Voxels()
	return header, selected
}

// operand gives n values from NUMBERS|IMAGE.
func operand(ts *testscript.TestScript, text string, n int) []float32 {
	list, err := numbers(text)
	if err != nil {
		_, list = read(ts, text)
	} else {
		list = slices.Repeat(list, max(1, n/len(list)))
	}
	if len(list) != n {
		ts.Fatalf("%s does not make %d values", text, n)
	}
	return list
}

// near compares values with an optional tolerance. NaN matches nothing.
func near(ts *testscript.TestScript, what string, got, want []float32, tolerance []string) error {
	limit, relative := 0.0, false
	for _, text := range tolerance {
		var err error
		text, relative = strings.CutSuffix(text, "%")
		limit, err = strconv.ParseFloat(text, 64)
		ts.Check(err)
	}
	for i, x := range want {
		allowed := limit
		if relative {
			allowed *= math.Abs(float64(x)) / 100
		}
		if !(math.Abs(float64(got[i])-float64(x)) <= allowed) {
			return fmt.Errorf("%s: value %d is %v, want %v ± %.2g", what, i, got[i], x, allowed)
		}
	}
	return nil
}

func shape(ts *testscript.TestScript, args []string) error {
	header, _ := read(ts, args[0])
	err := same("shape", append(header.Grid.Shape[:], header.Volumes), integers(ts, args[1]))
	if len(args) == 3 {
		err = errors.Join(err, same("datatype", header.Type.String(), args[2]))
	}
	return err
}

func values(ts *testscript.TestScript, args []string) error {
	_, got := read(ts, args[0])
	return near(ts, args[0], got, operand(ts, args[1], len(got)), args[2:])
}

// median compares the medians of two images, over all their voxels.
func median(ts *testscript.TestScript, args []string) error {
	middle := func(list []float32) []float32 {
		slices.Sort(list)
		return []float32{(list[(len(list)-1)/2] + list[len(list)/2]) / 2}
	}
	_, got := read(ts, args[0])
	return near(ts, "median of "+args[0], middle(got), middle(operand(ts, args[1], len(got))), args[2:])
}

// sameMaps wants two folders to have the same maps, with the same headers and values.
func sameMaps(ts *testscript.TestScript, args []string) error {
	maps := func(dir string) []string {
		return slices.DeleteFunc(list(ts, dir), func(name string) bool { return nifti.Stem(name) == name })
	}
	names := maps(args[0])
	if len(names) == 0 {
		ts.Fatalf("%s has no maps", args[0])
	}
	if err := same("maps", names, maps(args[1])); err != nil {
		return err
	}
	for _, name := range names {
		header, got := read(ts, filepath.Join(args[0], name))
		wantHeader, want := read(ts, filepath.Join(args[1], name))
		if err := same(name, header, wantHeader); err != nil {
			return err
		}
		if err := near(ts, name, got, want, args[2:]); err != nil {
			return err
		}
	}
	return nil
}

// image writes values on the grid that phantoms have. A flipped image covers the same place with its
// first axis reversed; a shifted one lies elsewhere.
func image(ts *testscript.TestScript, args []string) error {
	size := integers(ts, args[1])
	if len(size) != 4 {
		ts.Fatalf("%s is not X,Y,Z,VOLUMES", args[1])
	}
	const step = 2
	spec := nifti.Spec{Grid: nifti.NewGrid([3]int(size), [3]float64{step, step, step}), Volumes: size[3]}
	switch x := &spec.Grid.SForm.Matrix[0]; strings.Join(args[3:], "") {
	case "flipped":
		x[0], x[3] = -step, step*float64(size[0]-1)
	case "shifted":
		x[3] = 25
	case "":
	default:
		ts.Fatalf("unknown grid %s", args[3])
	}
	content := operand(ts, args[2], spec.Grid.Voxels()*spec.Volumes)
	var file bytes.Buffer
	ts.Check(nifti.NewWriter().Write(&file, spec, strings.HasSuffix(args[0], ".gz"), func(t int, volume []float32) error {
		copy(volume, content[t*len(volume):])
		return nil
	}))
	return os.WriteFile(ts.MkAbs(args[0]), file.Bytes(), 0o666)
}

// makePhantom writes DIR/diff, DIR/truth_ftiss and DIR/truth_delttiss.
func makePhantom(ts *testscript.TestScript, args []string) error {
	asl, known := map[string]phantom.ASL{"pcasl": phantom.PCASL(), "pasl": phantom.PASL()}[args[1]]
	if !known {
		ts.Fatalf("unknown phantom %s", args[1])
	}
	var spec phantom.Spec
	flags := flag.NewFlagSet("phantom", flag.ContinueOnError)
	size := flags.String("shape", "4,3,2", "X,Y,Z")
	flags.Float64Var(&spec.Noise, "noise", 0.001, "SD of the noise")
	flags.IntVar(&asl.Repeats, "repeats", 2, "of each of the six delays")
	flags.Float64Var(&asl.SliceDT, "slicedt", 0, "seconds")
	flags.Float64Var(&asl.Tau, "tau", asl.Tau, "seconds")
	flags.Float64Var(&asl.T1, "t1", asl.T1, "seconds")
	flags.Float64Var(&asl.T1Blood, "t1b", asl.T1Blood, "seconds")
	ts.Check(flags.Parse(args[2:]))
	copy(spec.Shape[:], integers(ts, *size))
	return asl.Make(spec).Write(ts.MkAbs(args[0]))
}

// damage cuts the last tenth off a file, or spoils the checksum at the end of a gzip file.
func damage(ts *testscript.TestScript, args []string) error {
	content := []byte(ts.ReadFile(args[0]))
	switch args[1] {
	case "truncate":
		content = content[:len(content)*9/10]
	case "checksum":
		content[len(content)-8]++
	default:
		ts.Fatalf("unknown damage %s", args[1])
	}
	return os.WriteFile(ts.MkAbs(args[0]), content, 0o666)
}
