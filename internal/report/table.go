package report

import (
	"context"
	"fmt"
	"slices"

	"github.com/vbimage/vbimage/internal/vb"
	"github.com/vbimage/vbimage/internal/voxel"
)

// mostCards keeps the page of a table of curves quick to draw.
const mostCards = 200

// card is a curve of a table, with its estimates.
type card struct {
	Name, Best string
	Status     vb.Status
	Estimates  []estimate
}

type estimate struct{ Name, Meaning, Unit, Mean, SD, Lower, Upper string }

// plotted is a curve as the script draws it. A value that is not finite is null.
type plotted struct {
	X    []float64  `json:"x"`
	Data []*float32 `json:"data"`
	Fit  []*float32 `json:"fit"`
}

// addCards makes the page of a table of curves.
func (p *page) addCards(ctx context.Context, s Source, m *maps) (err error) {
	names := m.Run.Curves
	if len(names) > mostCards {
		p.Notes = append(p.Notes, fmt.Sprintf("This page shows the first %d of the %s curves.", mostCards, thousands(len(names))))
		names = names[:mostCards]
	}
	for at, name := range names {
		p.Cards = append(p.Cards, card{Name: name, Status: vb.Status(m.status[at])})
	}
	shown, _ := slices.BinarySearch(m.estimated, mostCards)
	index := m.estimated[:shown]
	if m.Run.Choices != nil {
		best, err := m.ReadAt(ctx, "best", index)
		if err != nil {
			return err
		}
		for v, at := range index {
			p.Cards[at].Best = m.Run.Choices[int(best.Volumes[0][v])-1].Name
		}
	}
	for _, parameter := range inOrder(m.Run) {
		mean, sd, lower, upper, err := m.posterior(ctx, parameter.Name)
		if err != nil {
			return err
		}
		for v, at := range index {
			const z95 = 1.96
			from, to := mean[v]-z95*sd[v], mean[v]+z95*sd[v]
			if lower != nil {
				from, to = lower[v], upper[v]
			}
			if finite(mean[v]) {
				p.Cards[at].Estimates = append(p.Cards[at].Estimates, estimate{
					parameter.Name, accountOf(m.Run).Meaning(parameter.Name), parameter.Unit, figure(mean[v]), figure(sd[v]), figure(from), figure(to),
				})
			}
		}
	}
	curves, err := p.readCurves(ctx, s, index)
	if curves != nil {
		p.addPlots(curves, index)
	}
	return err
}

func (p *page) addPlots(curves *Curves, index voxel.Index) {
	var shift voxel.Field
	p.Data.Curves, shift = curves.axes()
	p.Data.Plots = make([]*plotted, len(p.Cards))
	for v, at := range index {
		of := func(volumes [][]float32) (values []*float32) {
			for _, volume := range volumes {
				if values = append(values, nil); finite(volume[v]) {
					values[len(values)-1] = &volume[v]
				}
			}
			return values
		}
		plot := &plotted{Data: of(curves.Data), Fit: of(curves.Fit)}
		for _, x := range p.Data.Curves.X {
			plot.X = append(plot.X, x+shift.At(at))
		}
		p.Data.Plots[at] = plot
	}
}
