package report

import (
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/models/catalog"
	"github.com/vbimage/vbimage/internal/report/prose"
	"github.com/vbimage/vbimage/internal/result"
)

const (
	chappell2009 = "Chappell MA, Groves AR, Whitcher B, Woolrich MW. IEEE Trans Signal Process 2009;57:223."
	vehtari      = "Vehtari A, Simpson D, Gelman A, Yao Y, Gabry J. J Mach Learn Res 2024;25:72."
	benjamini    = "Benjamini Y, Hochberg Y. J R Stat Soc B 1995;57:289."
	winkler      = "Winkler AM, Ridgway GR, Webster MA, Smith SM, Nichols TE. NeuroImage 2014;92:381."
	vanLeemput   = "Van Leemput K, Maes F, Vandermeulen D, Suetens P. IEEE Trans Med Imaging 2003;22:105."
	bishop       = "Bishop CM. Pattern Recognition and Machine Learning. Springer, 2006; section 10.2."
)

// commands are the analyses that are no model of the catalog.
var commands = map[string]prose.Account{
	"group": {Title: "Group analysis", Methods: sayGroup},
	"classes": {Title: "Tissue classes", Methods: func(m *prose.Methods) {
		m.Say("The voxels were divided into at most %s classes by a variational mixture of Gaussians %s, which empties the classes that the data do not need.",
			m.Text("max-classes"), m.Cite(bishop))
	}},
	"compare":        comparison(),
	result.AnatModel: {Title: "Anatomy"},
}

// comparison borrows the words of every model, since its maps may come from any.
func comparison() prose.Account {
	a := prose.Account{Title: "Model comparison", Meanings: map[string]string{}, Methods: func(m *prose.Methods) {
		m.Say("%d fits of the same data were compared in each voxel by their variational free energy %s, with equal prior odds, and the estimates are those of the most probable.",
			len(m.Run.Choices), m.Cite(chappell2009))
	}}
	for _, f := range catalog.Families {
		for name, meaning := range f.Report.Meanings {
			a.Meanings[name] = meaning
		}
		a.First, a.Last = append(a.First, f.Report.First...), append(a.Last, f.Report.Last...)
	}
	return a
}

// commonMeanings are those of the maps that any analysis may write.
var commonMeanings = map[string]string{
	"status": "How each fit ended", "best": "Most probable model", "labels": "Most probable class", "probability": "Posterior probability",
	"freeEnergy": "Free energy", "logEvidence": "Log evidence", "khat": "Pareto diagnostic; above 0.7 the interval is unreliable",
	result.AnatomyMap: "The anatomical image, averaged over each voxel",
	"noise_means":     "Noise in one measurement",
}

func accountOf(run *result.Run) prose.Account {
	if f, ok := catalog.Find(run.Model); ok {
		return f.Report
	}
	return commands[run.Model]
}

func methodsOf(run *result.Run) *prose.Methods {
	m := &prose.Methods{Run: run}
	m.Say("The images were analysed with vbimage %s.", run.Version)
	if say := accountOf(run).Methods; say != nil { // a later release may have more models
		say(m)
	}
	if run.Resampled {
		m.Say("Motion was corrected by rigid registration to the typical pose of the series, with cubic spline resampling.")
	}
	sayAnatomy(m)
	m.SayIf("exclude", "These volumes were left out: VALUE.")
	if n := len(run.Dropped); n > 0 {
		m.Say("Of the %d volumes, %d stood out from the rest as spoilt and were left out.", run.Volumes, n)
	}
	if m.Has("noise") {
		sayInference(m)
	}
	return m
}

func sayAnatomy(m *prose.Methods) {
	run := m.Run
	if run.Model == result.AnatModel || m.Has("segment") {
		m.Say("The brain was extracted from the T1-weighted image, which was corrected for a smooth bias field. "+
			"The fractions of grey matter, white matter and CSF came from a mixture model with partial volumes and a Markov random field prior %s.", m.Cite(vanLeemput))
	}
	if run.Template != nil {
		m.Say("The T1-weighted image was registered to the template %q by an affine transform and a B-spline warp.", run.Template.Name)
	}
	if run.Anatomy != nil {
		m.Say("The series was rigidly aligned with an anatomical image, and maps on that grid were averaged over each of its voxels.")
	}
	if run.Anatomy != nil && slices.ContainsFunc(run.Outputs, func(out result.Output) bool { return strings.HasPrefix(out.Name(), result.InTemplate) }) {
		m.Say("The estimates and their variances were brought to the template through the composed transforms, with one linear interpolation.")
	}
}

func sayGroup(m *prose.Methods) {
	m.Say("A %s regression across %d volumes was fitted in each voxel.", m.Text("family"), m.Run.Volumes)
	m.SayIf("fixed", "Its fixed effects were VALUE.")
	if m.Has("smooth") {
		m.Say("The effect of %s was a sparse-spectrum Gaussian process %s.", m.Text("smooth"), m.Cite(prose.Tan2016))
	}
	m.SayIf("random", "It had a random effect of VALUE.")
	m.SayIf("random-slope", "Each of its categories also had its own slope in VALUE, correlated with its intercept.")
	m.SayIf("variance-by", "The noise had a separate variance in each category of VALUE.")
	m.SayIf("covariance", "It had a random effect with a given covariance.")
	weighted := m.Has("data-var") && m.Text("data-var") != "none"
	if weighted {
		m.Say("Each subject had its own first-level variance, plus a variance between subjects.")
	}
	if weighted || m.Has("random-slope") || m.Has("variance-by") {
		m.Say("The variances were estimated by restricted maximum likelihood.")
	}
	if slices.ContainsFunc(m.Run.Outputs, func(out result.Output) bool { return strings.HasPrefix(out.File, result.Discovery) }) {
		m.Say("Two-sided tests used Satterthwaite's degrees of freedom, and the false discovery rate was controlled over the voxels %s.", m.Cite(benjamini))
	}
	if m.Has("permutations") {
		m.Say("Family-wise p-values came from the largest statistic in %s permutations or sign changes of the residuals, by Freedman and Lane's method %s.",
			m.Text("permutations"), m.Cite(winkler))
	}
}

func sayInference(m *prose.Methods) {
	noise := "independent Gaussian noise"
	switch {
	case m.Text("noise") == "ar1":
		noise = "first-order autoregressive noise"
	case m.Has("noise-covariance"):
		noise = "Gaussian noise of a given covariance"
	}
	if m.Has("noise-pattern") {
		noise += " in groups of different precision"
	}
	m.Say("The posterior of each voxel was approximated by variational Bayes %s, assuming %s.", m.Cite(chappell2009), noise)
	m.SayIf("prior", "These Gaussian priors were given: VALUE.")
	m.SayIf("prior-image", "Prior means were taken from maps: VALUE.")
	m.SayIf("fix", "These parameters were fixed: VALUE.")
	m.SayIf("ard", "Automatic relevance determination was applied to VALUE.")
	var spatial []string
	for _, s := range m.Run.Smoothness {
		spatial = append(spatial, s.Name)
	}
	if spatial != nil {
		m.Say("A %sD Markov random field prior, whose smoothness was learned from the data, was placed on %s.", m.Text("spatial-dims"), strings.Join(spatial, ", "))
	}
	if spatial != nil && slices.Contains([]string{"relative", "edges"}, m.Text("spatial-prior")) {
		m.Say("The field was heavy-tailed, so that it kept edges.")
	}
	if spatial != nil && m.Text("spatial-prior") == "relative" {
		m.Say("Its strength in each voxel was proportional to the precision of that voxel's data.")
	}
	if m.Text("variance") == "full" {
		m.Say("Each estimate is the posterior mode, and its variance the posterior mean square about that mode.")
	}
	if m.Has("refine") {
		m.Say("The 95%% credible intervals were refined by Pareto-smoothed importance sampling %s.", m.Cite(vehtari))
	}
}
