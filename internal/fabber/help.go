package fabber

import (
	"fmt"
	"strings"
)

// Each line of these tables has an option's name, its type, its default (! if it is required, - if it has none) and
// its meaning. Clients learn from the types which values to send as files, and from <n> which are lists.

const generalOptions = `model STR ! The model; --listmodels names them
method STR vb The method; --listmethods names them
data TIMESERIES ! The series
data<n> TIMESERIES - The parts of a series that is in several files
data-order STR interleave How the parts are joined: interleave or concatenate
mask IMAGE - The voxels to fit
mt<n> INT - Volumes to leave out, from 1
output STR ! The folder for the maps
overwrite BOOL - Replace the result in that folder
optfile FILE - A file of further options
simple-output BOOL - Print progress as bare percentages
save-model-fit BOOL - Save the fitted curves
save-residuals BOOL - Save the data minus the fitted curves
save-model-extras BOOL - Save the maps that --listoutputs names
listparams BOOL - List the parameters
descparams BOOL - List the parameters with their meanings
listoutputs BOOL - List the model's further maps
evaluate STR - Print the model's curve, and fit nothing
evaluate-params MATRIX - The value of each parameter for --evaluate
evaluate-nt INT - The length of that curve
output-only BOOL - Save the maps of --continue-from-mvn, and fit nothing
continue-from-mvn MVN - Start from the finalMVN of an earlier fit
`

const priorOptions = `noise STR white The noise model: white or ar
noise-pattern STR 1 Which volumes share a noise level
prior-noise-stddev FLOAT - The expected SD of the noise
locked-noise-stdev FLOAT - The known SD of the noise
max-iterations INT 100 The most updates of a voxel; lower limits have no effect
PSP_byname<n> STR - A parameter whose prior is changed
PSP_byname<n>_type STR N Normal (N), from an image (I), ARD (A) or spatial (M)
PSP_byname<n>_mean FLOAT - The mean of that prior
PSP_byname<n>_prec FLOAT - Its precision
PSP_byname<n>_image IMAGE - Its mean in each voxel
PSP_byname<n>_transform STR - The scale of the fit: linear (I), log (L) or logit (F)
param-spatial-priors STR - The type of each prior in order; + repeats the last
spatial-dims INT 3 The number of axes along which voxels are neighbours
`

type method struct{ name, summary, options string }

var methods = []method{
	{"nlls", "Least squares: the same fit with flat priors.", ""},
	{"spatialvb", "Variational Bayes with spatial priors.", priorOptions},
	{"vb", "Variational Bayes.", priorOptions},
}

func describe(summary, table string) string {
	var text strings.Builder
	text.WriteString(summary + "\n\n")
	for line := range strings.Lines(table) {
		words := strings.SplitN(line, " ", 4)
		need, fallback := "NOT REQUIRED", "DEFAULT="+words[2]
		if words[2] == "!" {
			need = "REQUIRED"
		}
		if words[2] == "!" || words[2] == "-" {
			fallback = "NO DEFAULT"
		}
		fmt.Fprintf(&text, "--%s [%s,%s,%s]\n        %s", words[0], words[1], need, fallback, words[3])
	}
	return text.String()
}

// help is that of the model if one is named, or else of the method, or else the general one.
func (t *translator) help(m *model) string {
	if m != nil {
		return describe(fmt.Sprintf("Fabber's %s is run as --model %s; \"vbimage help %[2]s\" has that model's own options.", m.name, m.native), m.options)
	}
	if !t.has("method") {
		return describe("vbimage takes these options of Fabber's; add --model or --method for more, and see docs/fabber.md.", generalOptions)
	}
	chosen := t.method()
	return describe(chosen.summary, chosen.options)
}

func (t *translator) method() method {
	name := t.choice("method", "vb", "spatialvb", "nlls")
	for _, m := range methods {
		if m.name == name {
			return m
		}
	}
	return method{}
}
