package main

import (
	"os"
	"path/filepath"

	"github.com/rogpeppe/go-internal/testscript"
)

// scans copies the synthetic ASL scan into a data set, once for each stem such as sub-01/perf/sub-01.
func scans(ts *testscript.TestScript, args []string) error {
	for _, stem := range args[1:] {
		stem = filepath.Join(ts.MkAbs(args[0]), stem)
		ts.Check(os.MkdirAll(filepath.Dir(stem), 0o777))
		for _, end := range []string{"_asl.nii.gz", "_asl.json", "_aslcontext.tsv"} {
			ts.Check(os.WriteFile(stem+end, []byte(ts.ReadFile(filepath.Join(ts.Getenv("FIXTURES"), "sub-01"+end))), 0o666))
		}
	}
	return nil
}
