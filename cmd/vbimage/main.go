// Command vbimage fits a model to every voxel of a 4D NIfTI image by variational Bayes.
package main

import (
	"os"

	"github.com/vbimage/vbimage/internal/cli"
)

func main() { os.Exit(cli.MainAs(os.Args[0], os.Args[1:], os.Stdout, os.Stderr)) }
