package bids

import (
	"bytes"
	"context"
	"os"
	"slices"
	"strings"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/command/fit"
	"github.com/vbimage/vbimage/internal/derivative"
	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/journal"
	"github.com/vbimage/vbimage/internal/option"
	"github.com/vbimage/vbimage/internal/pipeline"
	"github.com/vbimage/vbimage/internal/pipeline/regions"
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

func (s *Command) anatomyOf(scan bids.Scan) bids.Anatomy {
	if !s.derivatives.Known() {
		return bids.Anatomy{}
	}
	return bids.FindAnatomy(s.derivatives.Value, scan)
}

// lacksAnatomy says what a scan has had to do without, or is empty.
func (s *Command) lacksAnatomy(a bids.Anatomy) string {
	switch {
	case !s.derivatives.Known():
		return ""
	case a.T1w == "":
		return "no anatomical image was found"
	case a.Grey == "" || a.White == "":
		return "no tissue maps were found"
	}
	return ""
}

// withheld gives what is left of a flag's value for a scan that lacks what it needs, or "".
func (s *Command) withheld(a bids.Anatomy, name, text string) string {
	switch {
	case s.lacksAnatomy(a) == "":
	case name == "pvc" || name == "lambdawm":
		return ""
	case name == "save":
		return strings.Join(slices.DeleteFunc(strings.Split(text, ","), func(word string) bool {
			return slices.Contains([]string{pipeline.SaveOnAnatomy, result.GreyMap, result.WhiteMap}, strings.TrimSpace(word))
		}), ",")
	}
	return text
}

// giveAnatomy sets the options of a scan's fit from its participant's files.
func giveAnatomy(one *fit.Command, a bids.Anatomy) (err error) {
	if a.T1w == "" {
		return nil
	}
	set := func(name, value string) {
		if value != "" {
			err = fault.First(err, one.Set.Find(name).Set(value))
		}
	}
	set("anat", a.T1w)
	set("save", pipeline.SaveOnAnatomy)
	if a.Grey != "" && a.White != "" && !one.Set.Find("pvgm").Describe().Given() {
		set("gm", a.Grey)
		set("wm", a.White)
	}
	if !one.Mask.Given() && !one.Set.Find("auto-mask").Describe().Given() {
		set("mask", a.Mask)
	}
	table := regions.Table{OverRepeats: true, Memory: one.Memory}
	for _, s := range a.Segmentations {
		table.Atlases, one.Depends = append(table.Atlases, regions.Atlas{Name: s.Name, Labels: s.Image, Names: s.Table}), append(one.Depends, journal.File{Option: "labels", Path: s.Image})
		if s.Table != "" {
			one.Depends = append(one.Depends, journal.File{Option: "names", Path: s.Table})
		}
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
