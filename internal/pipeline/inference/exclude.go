package inference

import (
	"slices"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/family"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/option"
)

// Exclusion is the option --exclude.
type Exclusion struct{ *option.Option[[]option.Span] }

// DeclareExclusion declares it.
func DeclareExclusion(set *option.Set) Exclusion {
	spans := option.Joined(option.List(option.Spans(nifti.MaxVolumes)))
	return Exclusion{option.Add(set, "exclude", spans, "volumes to leave out, counted from 1, as in 1,7-9")}
}

// Apply marks the volumes in the scan. It comes before the model is built, which may look at the data.
func (o Exclusion) Apply(in *family.Acquisition) error {
	var volumes []int
	for _, span := range o.Value {
		if span.Last > in.Volumes {
			return fault.New("--exclude names volume %d, but %s has %d", span.Last, in.Path, in.Volumes).
				Hint("count the volumes from 1")
		}
		for t := span.First - 1; t < span.Last; t++ {
			volumes = append(volumes, t)
		}
	}
	slices.Sort(volumes)
	in.Excluded = slices.Compact(volumes)
	if len(in.Excluded) == in.Volumes {
		return errNothingLeft
	}
	return nil
}

var errNothingLeft = fault.New("--exclude leaves nothing to fit").Hint("leave out fewer volumes")
