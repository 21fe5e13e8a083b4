// Package vbimage fits models of MRI signals, or a formula, to curves by variational Bayes.
//
// [Fit] takes curves in memory and gives each parameter's mean and variance. [Run] does a whole job of the
// vbimage command on files. Both give the command's results to the bit, and take its options, which
// docs/options.md lists.
//
// The package prints nothing, takes no signals, and changes no setting of the process. Its functions may be
// called from several goroutines at once, and stop soon after their context ends.
package vbimage
