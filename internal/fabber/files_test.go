package fabber_test

import (
	"bytes"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/cli"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

func text(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func list(t *testing.T, dir string) (names []string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	if err != nil {
		t.Fatal(err)
	}
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return names
}

func expectFiles(t *testing.T, dir string, want []string) {
	t.Helper()
	got := list(t, dir)
	for _, name := range want {
		if !slices.Contains(got, name) && !slices.Contains(got, name+".nii.gz") {
			t.Errorf("no %s among %q", name, got)
		}
	}
}

func printed(t *testing.T, command string) string {
	t.Helper()
	var stdout, stderr bytes.Buffer
	if code := cli.Main(strings.Fields(command), &stdout, &stderr); code != 0 {
		t.Fatalf("%s: exit %d\n%s", command, code, &stderr)
	}
	return strings.Join(strings.Fields(stdout.String()), " ")
}

// The orders and the lists of files are those of Fabber's own runs.
func TestParametersAndFilesAreFabbers(t *testing.T) {
	d := series(t, 48, func(v, i int) float64 { return 10 + usual(v, i) })
	d.Columns("basis.txt", slices.Repeat([]float64{1}, 48), slices.Repeat([]float64{1, -1}, 24))
	const dce = " --data=y --delt=0.1 --fa=15 --tr=0.005 --r1=4.5 --aif=orton --delay=0.5 --infer-sig0"
	for command, params := range map[string]string{
		pcasl: "ftiss delttiss",
		pcasl + "--incart --inctau --inct1 --incpve":                                   "ftiss fwm fblood delttiss deltwm deltblood tau T_1 T_1wm T_1b pvgm pvwm",
		"--model=aslrest --data=y --tau=1.8 --inferart --incbat --inct1" + delays:      "fblood deltblood T_1b",
		"--model=aslrest --data=y --tau=1.8 --inctiss --infertiss --inferbat" + delays: "ftiss",
		"--model=dce_tofts --infer-kep --infer-vp --infer-delay --infer-t10" + dce:     "ktrans kep vp sig0 delay t10",
		"--model=dce_tofts" + dce:                   "ktrans ve sig0",
		"--model=dce_2CXM" + dce:                    "fp ps ve vp sig0",
		"--model=dce_CTU" + dce:                     "fp ps vp sig0",
		"--model=dce_AATH --infer-ps" + dce:         "ps ve vp sig0",
		"--model=linear --data=y --basis=basis.txt": "Parameter_1 Parameter_2",
		"--model=poly --data=y --degree=2":          "c0 c1 c2",
	} {
		out, names := d.Run("%s --method=vb --save-model-fit --save-residuals --save-var", command), strings.Fields(params)
		if listed, written := printed(t, command+" --listparams"), text(t, out.Dir+"/paramnames.txt"); listed != params || written != strings.Join(names, "\n")+"\n" {
			t.Errorf("%s: lists %q and writes %q, want %q", command, listed, written, params)
		}
		files := strings.Fields("finalMVN freeEnergy noise_means noise_stdevs logfile uname.txt modelfit residuals")
		for _, name := range names {
			files = append(files, "mean_"+name, "std_"+name, "var_"+name, "zstat_"+name)
		}
		expectFiles(t, out.Dir, files)
		if got, n := len(out.Series("finalMVN")), len(names)+2; got != n*(n+1)/2 {
			t.Errorf("%s: finalMVN has %d volumes for %d parameters", command, got, len(names))
		}
	}
}

func TestListingsAndHelp(t *testing.T) {
	models := printed(t, "--listmodels")
	if want := "aslrest asl_multiphase asl_multite dce_2CXM dce_AATH dce_CTU dce_tofts ir linear poly satrecov vfa"; models != want {
		t.Errorf("models %q, want %q", models, want)
	}
	for command, want := range map[string]string{
		"--listmethods": "spatialvb vb", "--model=aslrest --inctiss --listoutputs": "aif", "--help --model=aslrest": "--model asl;",
		"--model dce_AATH -h": "--infer-fp", "--model=poly --method=vb --help": "--degree", "--model=dce_CTU --version": "vbimage",
		"--model=aslrest --inctiss --disp=gamma --iaf=tc --incstattiss --listparams": "ftiss disp1 disp2 stattiss",
	} {
		if got := printed(t, command); !strings.Contains(got, want) {
			t.Errorf("%s: no %q in %q", command, want, got)
		}
	}
}

func TestFolderGetsAPlusAndALink(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("links need a privilege")
	}
	d := series(t, 48, usual)
	d.Text("results/other_latest", "mine")
	for _, c := range []struct{ options, want string }{
		{"", "a"}, {"", "a+"}, {"", "a++"}, {"--overwrite --continue-from-mvn=results/a/finalMVN", "a"},
	} {
		printed(t, pcasl+"--output=results/a/ "+c.options)
		if got, err := os.Readlink("results/a_latest"); got != c.want {
			t.Errorf("the link leads to %q, want %q: %v", got, c.want, err)
		}
		testkit.Near(t, "flow through the link", testkit.Read(t, "results/a_latest/mean_ftiss")[0][0], flow(0), 0.02)
	}
	if printed(t, pcasl+"--output=results/other"); text(t, "results/other_latest") != "mine" {
		t.Error("a file was replaced by the link")
	}
}

func TestOverwriteReplacesOnlyFabbersOwnFiles(t *testing.T) {
	d := series(t, 48, usual)
	for _, name := range []string{"logfile", "mean_ftiss.nii.gz", "mean_fblood.nii", "notes.txt"} {
		d.Text("theirs/"+name, "earlier")
	}
	printed(t, pcasl+"--output=theirs --overwrite")
	testkit.Near(t, "flow", testkit.Read(t, "theirs/mean_ftiss")[0][0], flow(0), 0.02)
	if slices.Contains(list(t, "theirs"), "mean_fblood.nii") || text(t, "theirs/notes.txt") != "earlier" {
		t.Errorf("the folder holds %q", list(t, "theirs"))
	}
	d.Text("mine/mean_ftiss.nii.gz", "earlier")
	if code, _ := asFabber(pcasl + "--output=mine --overwrite"); code != 2 || text(t, "mine/mean_ftiss.nii.gz") != "earlier" {
		t.Errorf("exit %d in a folder without Fabber's log", code)
	}
}
