package command_test

import (
	"testing"

	"github.com/vbimage/vbimage/internal/command/fit"
	"github.com/vbimage/vbimage/internal/command/simulate"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/option"
)

// Any option of any model refuses a value as the user's to mend, or else can record it in run.json,
// which has no place for NaN or infinity.
func FuzzOptionValue(f *testing.F) {
	for _, text := range []string{"1", "1800ms", "0.05min", "[0.5, 1,]", "1,7-9", "a=1s:2ms", "a=map.nii", "1e308min", "−1", "~/x", "nan", "ms"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		sets := []*option.Set{{}}
		simulate.New(sets[0], "")
		for _, model := range catalog.Names() {
			set := &option.Set{}
			fit.New(set, model)
			sets = append(sets, set)
		}
		tried := map[[2]string]bool{}
		for _, set := range sets {
			for _, o := range set.Options {
				if key := [2]string{o.Describe().Name, o.Describe().Help}; !tried[key] {
					tried[key] = true
					if err := o.Set(text); err != nil && !fault.Is(err) {
						t.Fatal(err)
					}
				}
			}
			if _, err := set.Records(); err != nil {
				t.Fatal(err)
			}
		}
	})
}
