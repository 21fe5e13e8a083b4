package job

import (
	"strings"

	"github.com/vbimage/vbimage/internal/expr"
	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/result"
)

// mvnOptions start a fit from a finalMVN, which does not name its parameters.
type mvnOptions struct {
	file  *option.Option[string]
	names *option.Option[[]string]
}

func declareMVN(set *option.Set) mvnOptions {
	return mvnOptions{
		file:  option.Add(set, result.MVNOption, option.File, "start from the means in a finalMVN image"),
		names: option.Add(set, "init-names", option.List(option.Text), "the parameters of --init-mvn in order; - skips one, and log(NAME) or -logit(NAME) gives its scale in the file"),
	}
}

func (o mvnOptions) setStarts(scan *input.Scan, rivals []*models.Model) error {
	if !o.file.Known() && !o.names.Known() {
		return nil
	}
	if err := option.Require(o.file, o.names); err != nil {
		return err
	}
	means, err := scan.MVNMeans(o.file.Name, o.file.Value, len(o.names.Value))
	if err != nil {
		return err
	}
	var starts []option.Named[storedMeans]
	for i, word := range o.names.Value {
		if name, toPhysical := cutScale(word); name != "-" {
			starts = append(starts, option.Named[storedMeans]{Name: name, Value: storedMeans{means[i], toPhysical}})
		}
	}
	return eachNamed(rivals, o.names.Name, starts, func(m *models.Model, p *models.Param, start storedMeans) error {
		p.Start = start.toPhysical(m.Optional(start.values))
		return nil
	})
}

type storedMeans struct {
	values     []float32
	toPhysical func(expr.Value) expr.Value
}

// cutScale reads a word of --init-names.
func cutScale(word string) (name string, toPhysical func(expr.Value) expr.Value) {
	switch scale, name, _ := strings.Cut(strings.TrimSuffix(word, ")"), "("); scale {
	case "log":
		if name != "" {
			return name, models.Log.ToPhysical
		}
	case "-logit":
		return name, func(u expr.Value) expr.Value { return models.Logit.ToPhysical(u.Neg()) }
	}
	return word, models.Identity.ToPhysical
}
