//go:build !unix

package main

import (
	"errors"

	"github.com/rogpeppe/go-internal/testscript"
)

func stops(*testscript.TestScript, []string) error {
	return errors.New("this system has no signals: begin the script with [!unix] skip")
}
