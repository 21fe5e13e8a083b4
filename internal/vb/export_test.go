package vb

// Scores gives a function that lists the log posterior at which each voxel of the last Fit ended.
func (e *Engine) Scores() func() []float64 {
	w := e.newWire()
	w.out = e.report.score
	return func() []float64 { return w.values }
}
