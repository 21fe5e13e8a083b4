package sample

import "github.com/vbimage/vbimage/internal/lanes"

// cacheLine is how many numbers the processor moves at once.
const cacheLine = 8

// drawColumns holds a number for each draw and lane. It is written by draw, and read by lane.
type drawColumns struct {
	draws, stride int
	values        []float64
	recent        *[cacheLine]lanes.Vec // wait until they fill a line of each lane
}

func newDrawColumns(draws int) drawColumns {
	stride := ((draws/cacheLine + 1) | 1) * cacheLine // an odd number of lines, so that the lanes do not evict each other
	return drawColumns{draws, stride, make([]float64, lanes.Width*stride), new([cacheLine]lanes.Vec)}
}

// set must be called for all the draws in turn.
func (c drawColumns) set(draw int, from *lanes.Vec) {
	r, at := c.recent, draw%cacheLine
	r[at] = *from
	if at < cacheLine-1 && draw < c.draws-1 {
		return
	}
	for lane := range lanes.Width {
		to := (*[cacheLine]float64)(c.values[lane*c.stride+draw-at:])
		to[0], to[1], to[2], to[3] = r[0][lane], r[1][lane], r[2][lane], r[3][lane]
		to[4], to[5], to[6], to[7] = r[4][lane], r[5][lane], r[6][lane], r[7][lane]
	}
}

func (c drawColumns) of(lane int) []float64 { return c.values[lane*c.stride:][:c.draws] }
