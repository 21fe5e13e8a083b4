package bids

import (
	"bytes"
	"cmp"
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/command"
	"github.com/vbimage/vbimage/internal/command/fit"
	"github.com/vbimage/vbimage/internal/derivative"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/pipeline/prepare"
	"github.com/vbimage/vbimage/internal/pipeline/regions"
	"github.com/vbimage/vbimage/internal/pipeline/structural"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/sched"
	"github.com/vbimage/vbimage/internal/stat/region"
)

// checkDerivatives refuses a folder that holds no participant at all.
func (s *Command) checkDerivatives() error {
	if !s.derivatives.Known() {
		return nil
	}
	for _, name := range []string{"anat", "gm", "wm"} {
		if err := option.Exclusive(s.derivatives, s.Set.Find(name)); err != nil {
			return err
		}
	}
	entries, _ := os.ReadDir(s.derivatives.Value)
	if !slices.ContainsFunc(entries, func(e os.DirEntry) bool { return strings.HasPrefix(e.Name(), "sub-") }) {
		return fault.New("--anat-derivatives: %s has no sub-* folder", s.derivatives.Value).Hint("give the output folder of sMRIPrep or fMRIPrep")
	}
	return nil
}

// checkAnatomy refuses what would fail for every scan, and names the template's space.
func (s *Command) checkAnatomy(ctx context.Context) error {
	template, err := structural.FindTemplate(s.template.Value)
	if err != nil {
		return err
	}
	if template != nil {
		s.Dataset.Template = template.Name
	} else if run, err := result.ReadRun(s.anat.Value); s.anat.Known() && err == nil && run.Template != nil {
		s.Dataset.Template = run.Template.Name
	}
	for _, name := range []string{"gm", "wm", "pvgm", "pvwm"} {
		if err := option.Exclusive(s.Set.Find(name), s.segment); err != nil && s.segment.Value {
			return err
		}
	}
	saved := strings.FieldsFunc(strings.Join(s.Set.Find("save").Describe().Typed, ","), func(c rune) bool { return c == ',' || c == ' ' })
	switch {
	case s.Dataset.Template == "" && s.atlas.Known():
		return fault.New("--atlas needs the template in whose space it is").Hint("give that as --template")
	case s.Dataset.Template == "" && slices.Contains(saved, pipeline.SaveInTemplate):
		return fault.New("--save template needs a template").Hint("give it as --template")
	case !s.atlas.Known():
		return option.Unused("without --atlas", s.names)
	}
	return s.templateAtlas().Check(ctx)
}

func (s *Command) templateAtlas() regions.Atlas {
	atlas := bids.AtlasAt(s.atlas.Value)
	return regions.Atlas{Name: atlas.Name, Labels: atlas.Image, Names: cmp.Or(s.names.Value, atlas.Table), InTemplate: true}
}

// anatomy is what a scan has of its participant's anatomy, and what is to be made of that.
type anatomy struct {
	bids.Anatomy
	prepared  bool // the files are those of --anat-derivatives
	segmented bool // the tissue maps are to be ours
	analysed  bool // the image goes through vbimage anat, whose result has the names
	names     derivative.AnatomyNames
	lack      string // what the scan has to do without, or ""
}

func (s *Command) anatomyOf(scan bids.Scan) (a anatomy) {
	ours := (s.segment.Value || s.template.Known()) && !s.anat.Known()
	if s.derivatives.Known() {
		a.Anatomy = bids.FindAnatomy(s.derivatives.Value, scan)
		a.prepared = a.T1w != ""
	} else if !ours {
		return a
	}
	if ours && !a.prepared {
		a.T1w = bids.FindAnatomy(s.Dataset.Raw, scan).T1w
	}
	if a.T1w == "" {
		a.lack = "no anatomical image was found"
		return a
	}
	given := a.Grey != "" && a.White != ""
	a.segmented = s.segment.Value && !given
	a.analysed, a.names = a.segmented || s.template.Known(), s.Dataset.AnatomyNames(scan.Participant, a.T1w)
	if s.derivatives.Known() && !given && !a.segmented {
		a.lack = "no tissue maps were found"
	}
	return a
}

func (s *Command) warnOfLack(env command.Env, scan bids.Scan, a anatomy) {
	place, advice := s.derivatives.Value, "check --anat-derivatives"
	if !s.derivatives.Known() {
		place, advice = filepath.Join(s.Dataset.Raw, scan.Participant), "add its T1w image to the folder anat"
	}
	more := ""
	if s.template.Known() && a.T1w == "" {
		more = " or the template"
	}
	env.Warn("%s: %s in %s, so the scan is fitted without tissue maps%s; %s", scan.Name(), a.lack, place, more, advice)
}

// withheld gives what is left of a flag's value for a scan that lacks what it needs, or "".
func (a anatomy) withheld(name, text string) string {
	switch {
	case name == prepare.SegmentFlag && a.prepared && !a.segmented:
		return ""
	case a.lack == "":
	case name == "pvc" || name == "lambdawm" || name == prepare.SegmentFlag || name == structural.TemplateFlag && a.T1w == "":
		return ""
	case name == "save":
		return strings.Join(slices.DeleteFunc(strings.Split(text, ","), func(word string) bool {
			return slices.Contains([]string{pipeline.SaveOnAnatomy, pipeline.SaveInTemplate, result.GreyMap, result.WhiteMap}, strings.TrimSpace(word))
		}), ",")
	}
	return text
}

// giveAnatomy sets the options of a scan's fit from its participant's files.
func (s *Command) giveAnatomy(one *fit.Command, a anatomy) (err error) {
	if a.T1w == "" && !s.anat.Known() {
		return nil
	}
	set := func(name, value string) {
		if value != "" {
			err = fault.First(err, one.Set.Find(name).Set(value))
		}
	}
	if a.analysed {
		set("anat", a.names.Record())
	} else {
		set("anat", a.T1w)
	}
	if a.prepared {
		set("save", pipeline.SaveOnAnatomy)
	}
	if s.Dataset.Template != "" {
		set("save", pipeline.SaveInTemplate)
	}
	if a.Grey != "" && a.White != "" && !one.Set.Find("pvgm").Describe().Given() {
		set("gm", a.Grey)
		set("wm", a.White)
	}
	if !one.Mask.Given() && !one.Set.Find("auto-mask").Describe().Given() {
		set("mask", a.Mask)
	}
	table := regions.Table{OverRepeats: true, Memory: one.Memory}
	add := func(flag string, atlas regions.Atlas) {
		table.Atlases, one.Depends = append(table.Atlases, atlas), append(one.Depends, journal.File{Option: flag, Path: atlas.Labels})
		if atlas.Names != "" {
			one.Depends = append(one.Depends, journal.File{Option: "names", Path: atlas.Names})
		}
	}
	for _, own := range a.Segmentations {
		add("labels", regions.Atlas{Name: own.Name, Labels: own.Image, Names: own.Table})
	}
	if s.atlas.Known() {
		add(regions.AtlasFlag, s.templateAtlas())
	}
	if table.Atlases == nil {
		return err
	}
	one.Extend = func(ctx context.Context, staged *result.Saved, folder *result.Folder, log *journal.Journal) error {
		table.Pool = sched.Pool{Threads: one.Threads.Value}
		rows, err := table.Rows(ctx, staged, log)
		var text bytes.Buffer
		if err := fault.First(err, region.Write(&text, region.TSV, rows)); err != nil {
			return err
		}
		return folder.WriteText(derivative.RegionsFile, text.Bytes())
	}
	return err
}
