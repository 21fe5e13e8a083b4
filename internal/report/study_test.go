package report_test

import (
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// writeScan adds a single-delay scan to the data set raw. Its flow is proportional to gain.
func writeScan(dir *testkit.Dir, subject string, gain float64) {
	stem := fmt.Sprintf("raw/%s/perf/%[1]s_asl", subject)
	dir.Text("raw/dataset_description.json", `{"Name": "test", "BIDSVersion": "1.9.0"}`)
	dir.Text(stem+".json", `{"ArterialSpinLabelingType": "PCASL", "LabelingDuration": 1.8, "PostLabelingDelay": 1.8,
		"M0Type": "Included", "RepetitionTimePreparation": 6, "BackgroundSuppression": false}`)
	dir.Text(stem+"context.tsv", "volume_type\nm0scan\n"+strings.Repeat("control\nlabel\n", 4))
	dir.Image(stem+".nii", testkit.Volumes(12, 9, func(v, t int) float64 { return 1000 + gain*6*float64(t%2) + math.Sin(float64(v+t*t))/2 })...)
}

const oddSubject = "sub-04"

func writeStudy(dir *testkit.Dir) {
	for i, gain := range []float64{1, 1.1, 0.93, 0.3, 1.04} {
		writeScan(dir, fmt.Sprintf("sub-%02d", i+1), gain)
	}
}

func TestStudyIndex(t *testing.T) {
	dir := testkit.New(t)
	writeStudy(dir)
	vbimage(t, 0, "bids raw out participant --participant-label 01 04 --report")
	read(t, "out").says("2 fitted, 0 flagged", "too few scans", "not yet fitted: sub-02, sub-03, sub-05")

	// The index follows a run without --report, or it would be stale.
	vbimage(t, 0, "bids raw out participant")
	read(t, "out").says("5 fitted, 1 flagged", oddSubject+": median cbf is").omits("not yet fitted")

	if said := vbimage(t, 0, "bids raw out participant --report"); strings.Count(said, "complete and unchanged") != 5 {
		t.Errorf("scans were fitted again only for their pages:\n%s", said)
	}
	const page = "out/sub-02/perf/sub-02_report.html"
	if read(t, page).says("ASL perfusion sub-02").Curves == nil {
		t.Error("a scan's page has no curves")
	}
	check(os.Remove(page))
	vbimage(t, 0, "report out")
	read(t, page).says("12 voxels")

	vbimage(t, 0, "bids raw out participant --participant-label 02 --alpha 0.8")
	if _, err := os.Stat(page); err == nil || strings.Contains(string(must(os.ReadFile("out/report.html"))), "sub-02_report") {
		t.Error("the page of the old maps is still there, or still linked")
	}

	dir.Text("out/report.html", "mine")
	vbimage(t, 0, "bids raw out participant --participant-label 01")
	vbimage(t, 2, "report out")
	if text := must(os.ReadFile("out/report.html")); string(text) != "mine" {
		t.Error("a user's own page was replaced")
	}
}
