package fabber

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/models/linear"
	"github.com/vbimage/vbimage/internal/table"
)

func (t *translator) linear() {
	path := t.text("basis", "")
	t.Args = append(t.Args, "--model=linear", "--basis="+path)
	design, err := table.ReadMatrix(path)
	if err != nil {
		t.fail(fmt.Errorf("--basis: %w", err))
		return
	}
	for j := range design.Cols {
		p := t.add(fmt.Sprint("Parameter_", j+1), 0, vague)
		if largest := floats.Norm(design.Column(j), math.Inf(1)); largest > 0 {
			p.gain = ampleGain / largest
		}
	}
}

func (t *translator) poly() {
	degree := t.number("degree", -1)
	if degree < 0 || degree > linear.MaxDegree {
		t.fail(fault.New("poly needs a --degree").Hint("give one from 0 to %d", linear.MaxDegree))
		return
	}
	t.Args = append(t.Args, "--model=poly", fmt.Sprint("--degree=", degree))
	for j := range int(degree) + 1 {
		t.add(fmt.Sprint("c", j), 0, vague).gain = ampleGain
	}
}
