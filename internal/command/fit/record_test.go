package fit_test

import (
	"fmt"
	"reflect"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vbimage/vbimage/internal/command/fit"
	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

// A report and roi build the model again from run.json, so every option must come back as it was given.
func TestEveryOptionIsRestoredFromItsRecord(t *testing.T) {
	values := []string{"true", "1", "2", "0.5", "20", "4ms", "0.5s", "1-2", "1/2", "1:2", "map.nii", "a=1", "a=1300ms", "a=1:2", "a=1s:20ms", "a=map.nii", "a=log"}
	for _, model := range catalog.Names() {
		declare := func() *option.Set {
			set := &option.Set{}
			fit.New(set, model)
			return set
		}
		for _, o := range declare().Options {
			info, taken := o.Describe(), false
			for _, value := range append(values, info.Choices...) {
				given, restored := declare(), declare().Find(info.Name)
				if given.Find(info.Name).Set(value) != nil {
					continue
				}
				taken = true
				records, err := given.Records()
				expect.NoError(t, err)
				expect.NoError(t, restored.Restore(records[info.Name]))
				if diff := cmp.Diff(valueOf(given.Find(info.Name)), valueOf(restored)); diff != "" {
					t.Errorf("--%s %s: %s", info.Name, value, diff)
				}
			}
			if !taken {
				t.Errorf("--%s of %s takes none of the values", info.Name, model)
			}
		}
	}
}

func valueOf(o option.Declared) string {
	return fmt.Sprint(reflect.ValueOf(o).Elem().FieldByName("Value"))
}
