package bids

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

func TestKeptListingFollowsItsFolder(t *testing.T) {
	dir := t.TempDir()
	var err error
	for i := range crowded {
		err = errors.Join(err, os.Mkdir(filepath.Join(dir, fmt.Sprint("sub-", i)), 0o777))
	}
	err = errors.Join(err, os.Chtimes(dir, time.Time{}, time.Now().Add(-time.Hour)))
	before := filesIn(dir)
	err = errors.Join(err, os.WriteFile(filepath.Join(dir, "asl.json"), nil, 0o666))
	after, again, other := filesIn(dir), filesIn(dir), filesIn(filepath.Join(dir, "sub-0"))
	if err != nil || before != nil || other != nil || !slices.Equal(after, []string{"asl.json"}) || !slices.Equal(again, after) {
		t.Errorf("%v: first %q, then %q and %q; another folder has %q", err, before, after, again, other)
	}
}
