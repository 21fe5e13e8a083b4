package report

import (
	"testing"

	"github.com/vbimage/vbimage/internal/image"
)

func TestPlanesFollowTheirLetters(t *testing.T) {
	for order, world := range map[string]image.Affine{
		"RAS": {{4, 0, 0, -20}, {0, 4, 0, -30}, {0, 0, 4, -10}},
		"PIL": {{0, 0, -4, 20}, {-4, 0, 0, 30}, {0, -4, 0, 10}},
	} {
		g := image.Grid{Shape: [3]int{10, 12, 14}, World: world}
		planes := planesThrough(g.NewVolume(func(int) float32 { return 1 }), image.Identity)
		ends := ""
		for axis, letter := range []string{"R", "A", "S"} {
			values := sample(planes, g.NewVolume(func(at int) float32 { return float32(world.Apply(g.Point(at))[axis]) }), image.Identity)
			ends = ""
			for _, p := range planes {
				ends += p.Left + p.Right + p.Top + p.Bottom + " "
				width, height := p.grids[0].Shape[0], p.grids[0].Shape[1]
				middle := height/2*width + width/2
				for side, step := range map[string]int{p.Left: -1, p.Right: 1, p.Top: -width, p.Bottom: width} {
					if rises := values[middle+10*step] > values[middle]+0.1; rises != (side == letter) {
						t.Errorf("%s, %s: towards the side marked %s, the way to %s rises: %v", order, p.Name, side, letter, rises)
					}
				}
				values = values[len(p.grids)*width*height:]
			}
		}
		if ends != "RLAP RLSI APSI " {
			t.Errorf("%s: the sides are %s", order, ends)
		}
	}
}
