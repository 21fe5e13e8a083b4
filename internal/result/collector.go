package result

import (
	"fmt"
	"slices"

	"github.com/vbimage/vbimage/internal/spool"
)

// Collector joins the maps of consecutive runs of voxels. They wait on disk, and come back one
// volume at a time.
type Collector struct {
	store   *spool.Spool
	maps    []Map
	columns [][][]spool.Column // by map, volume and part
	voxels  int
}

// Scratch is a folder for temporary files, which goes when the claim is released.
func (f *Folder) Scratch() string { return f.work.scratch() }

// NewCollector returns a collector that must be closed before the folder is released.
func (f *Folder) NewCollector() (*Collector, error) {
	store, err := spool.New(f.Scratch())
	return &Collector{store: store}, err
}

// Put appends the next voxels of the ith map. The first part must give the maps in order.
func (c *Collector) Put(i int, m Map) error {
	if i == len(c.maps) {
		c.maps, c.columns = append(c.maps, m), append(c.columns, make([][]spool.Column, len(m.Volumes)))
		c.maps[i].Volumes = make([][]float32, len(m.Volumes))
	}
	if m.Name != c.maps[i].Name || len(m.Volumes) != len(c.columns[i]) {
		return fmt.Errorf("the parts of %s do not match", m.Name)
	}
	for t := range m.Volumes {
		values, err := m.Values(t)
		if err != nil {
			return err
		}
		column, err := c.store.Put(values)
		if err != nil {
			return err
		}
		c.columns[i][t] = append(c.columns[i][t], column)
		if i == 0 && t == 0 {
			c.voxels += len(values)
		}
	}
	return nil
}

// Maps gives the joined maps.
func (c *Collector) Maps() []Map {
	maps := slices.Clone(c.maps)
	for i := range maps {
		maps[i].fetch = func(t int) ([]float32, error) {
			values := make([]float32, c.voxels)
			rest := values
			for _, column := range c.columns[i][t] {
				if err := c.store.Get(column, 0, rest[:column.Len]); err != nil {
					return nil, err
				}
				rest = rest[column.Len:]
			}
			return values, nil
		}
	}
	return maps
}

// Close removes the scratch file. If that fails, releasing the folder will.
func (c *Collector) Close() { _ = c.store.Close() }
