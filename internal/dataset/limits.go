package dataset

import "github.com/vbimage/vbimage/internal/fault"

// MaxVolumes is the longest series that a model is built for. The code of a fit is unrolled over the
// volumes, and takes up to 80 kB for each.
const MaxVolumes = 10_000

// maxResampled is the most voxels of an image that is finer than the data: more than a head at 0.7 mm.
// Its size is the only one that the series does not bound.
const maxResampled = 1 << 25

// largeVolume is the voxels of an image that is a good part of any limit on memory.
const largeVolume = 1 << 22

// CheckLength refuses a series that is too long for a model. What names the source of the length.
func CheckLength(what string, volumes int) error {
	if volumes > MaxVolumes {
		return fault.New("%s: %d volumes are more than the limit of %d", what, volumes, MaxVolumes).
			Hint("check that the last axis is time; average neighbouring volumes, or take fewer")
	}
	return nil
}
