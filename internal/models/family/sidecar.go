package family

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/option"
)

// NoSidecar is the value of --sidecar that ignores them all.
const NoSidecar = "none"

// DeclareSidecar declares --sidecar.
func DeclareSidecar(set *option.Set) *option.Option[string] {
	return option.Add(set, "sidecar", option.File, "JSON sidecar, or none (default: those that BIDS gives the data)")
}

// Sidecar reads what an option names, or else joins the sidecars of all the images of the series.
func (in *Acquisition) Sidecar(o *option.Option[string]) (s bids.Sidecar, err error) {
	var each []bids.Sidecar
	switch {
	case o.Value == NoSidecar:
	case o.Known():
		s, err = bids.ReadSidecars(o.Value)
		each = append(each, s)
	case in.Parts != nil:
		pieces := make([]bids.Piece, len(in.Parts))
		for i := 0; i < len(pieces) && err == nil; i++ {
			pieces[i].At = in.Parts[i].At
			pieces[i].Sidecar, err = bids.ReadSidecar(in.Parts[i].Path)
			each = append(each, pieces[i].Sidecar)
		}
		s = bids.Join(pieces)
	}
	if err != nil {
		return bids.Sidecar{}, err
	}
	in.sidecars = each
	for _, file := range s.Files {
		in.Record(o.Name, file)
	}
	return s, nil
}

// SidecarOf reads those of a secondary image, unless the option says to read none.
func (in *Acquisition) SidecarOf(o *option.Option[string], image string) (s bids.Sidecar, err error) {
	if o.Value != NoSidecar && !in.InMemory(image) {
		s, err = bids.ReadSidecar(image)
	}
	for _, file := range s.Files {
		in.Record(o.Name, file)
	}
	return s, err
}

// SourceOf names a key and its file.
func SourceOf(v bids.Value) option.Source {
	return option.Source(fmt.Sprintf("%s in %s", v.Key, filepath.Base(v.File)))
}

// Offer gives an option a sidecar's value, under the same checks as a flag, unless a flag has set it.
func Offer[T any](o *option.Option[T], v bids.Value) error {
	if !v.Exists() {
		return nil
	}
	// The space keeps a list of two integers from looking like a decimal comma.
	if err := o.Offer(strings.Join(v.Items, ", "), SourceOf(v)); err != nil {
		return fault.New("%s: %s: %w", v.File, v.Key, fault.Cause(err)).
			Hint("correct the sidecar, or give --%s", o.Name)
	}
	return nil
}
