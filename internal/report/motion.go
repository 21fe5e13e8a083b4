package report

import (
	"context"

	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/table"
)

// motion is the course of the head, with a value for each volume.
type motion struct {
	Shifts   [3][]float64 `json:"shifts"` // millimetres
	Turns    [3][]float64 `json:"turns"`  // radians
	Excluded []float64    `json:"excluded"`
}

// readMotion gives nil if the run did not estimate any.
func readMotion(ctx context.Context, saved *result.Saved) (*motion, error) {
	path, err := textFile(ctx, saved, result.VolumesFile)
	if quality := saved.Run.Quality; path == "" || quality == nil || quality.MeanFD == nil {
		return nil, err
	}
	frame, err := table.ReadFrame(path)
	column := func(name string) (values []float64) {
		var c table.Column
		if err == nil {
			c, err = frame.Find(name)
		}
		if err == nil {
			values, err = c.Numbers()
		}
		return values
	}
	m := &motion{Excluded: column("excluded")}
	for i, axis := range []string{"x", "y", "z"} {
		m.Shifts[i], m.Turns[i] = column("trans_"+axis), column("rot_"+axis)
	}
	return m, err
}
