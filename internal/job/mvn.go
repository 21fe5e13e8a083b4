package job

import (
	"slices"

	"github.com/vbimage/vbimage/internal/input"
	"github.com/vbimage/vbimage/internal/models"
	"github.com/vbimage/vbimage/internal/option"
)

// mvnOptions start a fit from a finalMVN, which does not name its parameters.
type mvnOptions struct {
	file  *option.Option[string]
	names *option.Option[[]string]
}

func declareMVN(set *option.Set) mvnOptions {
	return mvnOptions{
		file:  option.Add(set, "init-mvn", option.File, "start from the means in a finalMVN image"),
		names: option.Add(set, "init-names", option.List(option.Text), "the parameters of --init-mvn in order; - skips one"),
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
	starts := make([]option.Named[[]float32], len(means))
	for i, name := range o.names.Value {
		starts[i] = option.Named[[]float32]{Name: name, Value: means[i]}
	}
	starts = slices.DeleteFunc(starts, func(s option.Named[[]float32]) bool { return s.Name == "-" })
	return eachNamed(rivals, o.names.Name, starts, func(m *models.Model, p *models.Param, start []float32) error {
		p.Start = m.Optional(start)
		return nil
	})
}
