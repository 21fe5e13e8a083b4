package bids

import (
	"io/fs"
	"os"
	"sync"
)

// crowded is the number of entries from which a folder's listing is worth keeping.
const crowded = 1000

// lastCrowded is the root of a large study, in which every scan looks for metadata several times.
var lastCrowded struct {
	sync.Mutex
	folder fs.FileInfo
	files  []string
}

// filesIn names what a folder holds besides folders. One that cannot be listed holds nothing.
func filesIn(dir string) (files []string) {
	folder, err := os.Stat(dir)
	if err != nil {
		return nil
	}
	lastCrowded.Lock()
	last, kept := lastCrowded.folder, lastCrowded.files
	lastCrowded.Unlock()
	if os.SameFile(last, folder) && last.ModTime().Equal(folder.ModTime()) {
		return kept
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if !entry.IsDir() {
			files = append(files, entry.Name())
		}
	}
	if err == nil && len(entries) >= crowded {
		lastCrowded.Lock()
		defer lastCrowded.Unlock()
		lastCrowded.folder, lastCrowded.files = folder, files
	}
	return files
}
