package journal

import (
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/vbimage/vbimage/internal/testing/expect"
)

func TestAnInputThatChangesIsRefused(t *testing.T) {
	long := time.Now().Add(-time.Hour)
	write := func(name, content string) {
		expect.NoError(t, os.WriteFile(name, []byte(content), 0o666))
	}
	for name, c := range map[string]struct {
		change  func()
		refused bool
	}{
		"overwritten": {func() { write("in", "new") }, true},
		"replaced":    {func() { write("other", "new"); expect.NoError(t, os.Rename("other", "in")) }, true},
		"removed":     {func() { expect.NoError(t, os.Remove("in")) }, true},
		"touched":     {func() { expect.NoError(t, os.Chtimes("in", time.Now(), time.Now())) }, false},
		"backdated": {func() {
			for was := changeTime("in"); changeTime("in") == was && was != 0; {
				write("in", "new")
			}
			expect.NoError(t, os.Chtimes("in", long, long))
		}, runtime.GOOS != "windows"},
	} {
		t.Chdir(t.TempDir())
		write("in", "old")
		expect.NoError(t, os.Chtimes("in", long, long))
		log := New(t.Context())
		log.Record("data", "in")
		_, err := log.Files()
		expect.NoError(t, err)
		c.change()
		if _, err := log.Files(); (err != nil) != c.refused {
			t.Errorf("%s: %v", name, err)
		}
	}
}
