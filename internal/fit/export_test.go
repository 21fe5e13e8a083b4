package fit

// Scores gives a function that lists the log posterior at which each voxel of the last Fit ended.
func (f *Fitter) Scores() func() []float64 {
	f.Compile()
	b := f.engines[0].NewBuffer()
	b.Out = f.engines[0].report.score
	return func() []float64 { return b.Values }
}
