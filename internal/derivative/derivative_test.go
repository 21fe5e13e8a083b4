package derivative_test

import (
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/vbimage/vbimage/internal/bids"
	"github.com/vbimage/vbimage/internal/cli"
	"github.com/vbimage/vbimage/internal/derivative"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

func TestNames(t *testing.T) {
	for _, c := range []struct{ scan, native, want string }{
		{"sub-1_run-2", "mean_cbf.nii.gz", "sub-1_run-2_cbf.nii.gz"},
		{"sub-1", "upper_delttiss.nii.gz", "sub-1_desc-upper_att.nii.gz"},
		{"sub-1_desc-moco", "var_cbf.nii.gz", "sub-1_desc-mocovar_cbf.nii.gz"},
		{"sub-1", "mean_t1_b.nii.gz", "sub-1_t1b.nii.gz"},
		{"sub-1_desc-moco", "template/var_cbf.nii.gz", "sub-1_space-template_desc-mocovar_cbf.nii.gz"}, // not space-T1w, the subject's own
		{"sub-1", "from_template.nii.gz", "sub-1_from-template_to-asl_mode-image_xfm.nii.gz"},
		{"sub-1", "report.html", "sub-1_report.html"},
	} {
		if got := (derivative.Dataset{Template: "T1w"}).Names(bids.Scan{Path: c.scan + "_asl.nii"}).File(c.native); got != c.want {
			t.Errorf("%s of %s is %s, want %s", c.native, c.scan, got, c.want)
		}
	}
}

func TestFinishedScansAreReadByNativeNames(t *testing.T) {
	d := testkit.New(t)
	for i, stem := range []string{"sub-1/perf/sub-1_run-1", "sub-1/perf/sub-1_run-2", "sub-2/ses-1/perf/sub-2_ses-1"} {
		d.Image("raw/"+stem+"_asl.nii", []float32{float32(10 * (i + 1))})
	}
	d.Text("raw/sub-3/perf/sub-3_asl.nii", "no image")
	var messages strings.Builder
	if code := cli.Main(strings.Fields("bids raw out participant --pld 1.8 --tau 1.8 --m0 1000"), io.Discard, &messages); code != 2 {
		t.Fatalf("exit %d\n%s", code, &messages)
	}
	fits, err := derivative.Finished("out")
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for i, fit := range fits {
		names = append(names, fit.Name)
		cbf, err := fit.Read(t.Context(), "mean_cbf")
		if err != nil {
			t.Fatal(err)
		}
		// The consensus formula gives 86.3 for a difference of 1%.
		testkit.Near(t, fit.Name, cbf.Volumes[0][0], 86.3*float64(i+1), 0.2)
	}
	if want := []string{"sub-1_run-1", "sub-1_run-2", "sub-2_ses-1"}; !slices.Equal(names, want) {
		t.Errorf("got %q, want %q", names, want)
	}
	d.Text(fits[0].Record, "{")
	if fits, err := derivative.Finished("out"); len(fits) != 2 || err == nil {
		t.Errorf("with a damaged record: %d fits, %v", len(fits), err)
	}
}

func TestManyJobsDescribeOneDataSet(t *testing.T) {
	d := testkit.New(t)
	d.Text("out/dataset_description.json", `{"Name": "Mine", "Authors": ["Kept"], "GeneratedBy": [{"Name": "vbimage"}]}`)
	dataset, err := derivative.New("raw", "out", false)
	if err != nil {
		t.Fatal(err)
	}
	for version := range 30 {
		want := strings.Repeat("9", version+1)
		var jobs errgroup.Group
		for range 8 {
			jobs.Go(func() error { return dataset.Describe(want) })
		}
		err := jobs.Wait()
		text, _ := os.ReadFile("out/dataset_description.json")
		for _, word := range []string{"Mine", "Kept", want} {
			if err != nil || !strings.Contains(string(text), `"`+word+`"`) {
				t.Fatalf("%v; no %s in %s", err, word, text)
			}
		}
	}
}
