//go:build !linux

package voxel

func newSlab(values int) []float32 { return make([]float32, values) }
