//go:build !race

package report_test

import (
	"context"
	"fmt"
	"math"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/vbimage/vbimage/internal/image"
	"github.com/vbimage/vbimage/internal/nifti"
	"github.com/vbimage/vbimage/internal/result"
	"github.com/vbimage/vbimage/internal/testing/phantom"
	"github.com/vbimage/vbimage/internal/testing/testkit"
)

const laptop, phone = 1366, 375

func TestBrowser(t *testing.T) {
	browser := startBrowser(t)
	for name, test := range map[string]func(*testing.T, context.Context){
		"click": clickDrawsTheVoxelsOwnCurve, "sides": sidesFollowTheAffine, "candidates": everyMapOfCandidatesCanBeShown,
		"moved": opensWithoutItsInput, "names": namesStayText, "study": indexLeadsToTheOutlier, "table": eachCurveOfATableIsDrawn,
	} {
		t.Run(name, func(t *testing.T) { test(t, browser) })
	}
}

func clickDrawsTheVoxelsOwnCurve(t *testing.T, browser context.Context) {
	dir, protocol := testkit.New(t), phantom.HeadProtocol()
	p, asl := aslPhantom(dir)
	out := dir.Run("%s --report", asl)
	for _, width := range []int64{laptop, phone} {
		page := open(t, browser, out.Dir+"/report.html", width)
		if eval[bool](page, "document.documentElement.scrollWidth > innerWidth") {
			t.Errorf("the page is wider than %d pixels", width)
		}
		for _, ijk := range [][3]int{{0, 0, 0}, {4, 1, 2}, {2, 4, 1}} {
			i, j, k := ijk[0], ijk[1], ijk[2]
			page.click(fmt.Sprintf("#montage button:nth-child(%d)", k+1), 0.5, 0.5)
			// The axes run right and forwards, so the first voxel is at the bottom right.
			page.pick((5.5-float64(i))/6, (4.5-float64(j))/5, i, j, k)

			v := i + 6*j + 30*k
			flow, arrival := float64(out.Map("mean_ftiss")[v]), float64(out.Map("mean_delttiss")[v])
			data, fit, drawn := p.Images["diff"].Curve(v), protocol.Curve(flow, arrival, k), page.curve()
			if len(drawn.Data) != len(data) || len(drawn.Fit) != len(fit) {
				t.Fatalf("%d data and %d fitted points, want %d", len(drawn.Data), len(drawn.Fit), len(data))
			}
			pixel := (slices.Max(data) - slices.Min(data)) / 200
			for n := range data {
				testkit.Near(t, "time", drawn.Data[n][0], protocol.Tau+protocol.Delays[n/8]+protocol.SliceDT*float64(k), 1e-3)
				testkit.Near(t, "datum", drawn.Data[n][1], data[n], pixel)
				testkit.Near(t, "fit", drawn.Fit[n][1], fit[n], pixel)
			}
			testkit.Near(t, "ftiss", must(strconv.ParseFloat(page.texts("#estimates .number")[0], 64)), flow, 0.005*flow)
			sd := math.Sqrt(float64(out.Map("var_ftiss")[v]))
			testkit.Near(t, "its SD", must(strconv.ParseFloat(strings.TrimPrefix(page.texts("#estimates .spread")[0], "±\u00a0"), 64)), sd, 0.06*sd)
		}
		page.do(chromedp.KeyEvent(kb.ArrowLeft))
		page.await(`document.getElementById("voxel-name").textContent.startsWith("Voxel 3, 4, 1 ")`)
	}
}

// One voxel is bright. Wherever the file keeps it, it must be drawn at that corner of the patient.
func sidesFollowTheAffine(t *testing.T, browser context.Context) {
	dir := testkit.New(t)
	for _, c := range []struct {
		name   string
		affine image.Affine
		i, j   int    // of the voxel that belongs at the top left
		sides  string // left, right, top, bottom
		aspect float64
	}{
		{"RAS", image.Affine{{1}, {0, 3}, {0, 0, 2}}, 3, 2, "RLAP", 4.0 / 9},
		{"LAS", image.Affine{{-1}, {0, 3}, {0, 0, 2}}, 0, 2, "RLAP", 4.0 / 9},
		{"PRS, tilted", image.Affine{{0.28, 2.88}, {-0.96, 0.84}, {0, 0, 2}}, 0, 2, "RLAP", 9.0 / 4},
		{"coronal", image.Affine{{-1}, {0, 0, 2}, {0, -3}}, 0, 0, "RLSI", 4.0 / 9},
		{"sagittal", image.Affine{{0, 0, 2}, {1}, {0, 3}}, 3, 2, "APSI", 4.0 / 9},
		{"none", image.Affine{}, 0, 2, "", 4.0 / 9},
		{"identity", image.Affine{{1}, {0, 1}, {0, 0, 1}}, 0, 2, "", 4.0 / 3},
	} {
		dir.Grid = nifti.Grid{Shape: [3]int{4, 3, 1}, Spacing: [3]float64{1, 3, 2}}
		if c.name == "identity" {
			dir.Grid.Spacing = [3]float64{1, 1, 1}
		}
		if c.name != "none" {
			dir.Grid.SForm = nifti.SForm{Code: nifti.AlignedSpace, Matrix: c.affine}
		}
		dir.Image("spot.nii", testkit.Volumes(12, 3, func(v, t int) float64 {
			if v == c.i+4*c.j {
				return 100 + float64(t)
			}
			return 1 + float64(t)
		})...)
		page := open(t, browser, dir.Run("--model poly --degree 0 --data spot.nii --report").Dir+"/report.html", laptop)
		var sides string
		for _, side := range []string{"left", "right", "top", "bottom"} {
			sides += strings.Join(page.texts("#estimate .side."+side), "")
		}
		greens := eval[[]int](page, `{ const c = document.querySelector("#estimate canvas");
			[...c.getContext("2d").getImageData(0, 0, c.width, c.height).data].filter((_, i) => i %% 4 === 1) }`)
		if sides != c.sides || greens[0] <= slices.Max(greens[1:]) {
			t.Errorf("%s: sides %q, want %q; the first of the pixels %v should be the brightest", c.name, sides, c.sides, greens)
		}
		aspect := eval[float64](page, `{ const b = document.querySelector("#estimate canvas").getBoundingClientRect(); b.width / b.height }`)
		testkit.Near(t, c.name+" aspect", aspect, c.aspect, 0.01)
		page.pick(0.05, 0.05, c.i, c.j, 0)
	}
}

func everyMapOfCandidatesCanBeShown(t *testing.T, browser context.Context) {
	dir := testkit.New(t)
	out := dir.Run("%s --kinetics auto --refine --save fit,iauc,conc,std --report", dcePhantom(dir))
	page := open(t, browser, out.Dir+"/report.html", laptop)
	names := page.texts("#layers button")
	want := "ktrans vp ve kep best iauc noise SD freeEnergy logEvidence khat P(none) P(patlak) P(tofts) P(etofts) P(plasma) status"
	if got := strings.Join(names, " "); got != want {
		t.Errorf("maps %s, want %s", got, want)
	}
	for i, name := range names {
		page.click(fmt.Sprintf("#layers button:nth-child(%d)", i+1), 0.5, 0.5)
		page.says("#estimate figcaption", name)
	}
	page.click("#montage button", 0.5, 0.5)
	page.pick(0.9, 0.9, 0, 0, 0)
	page.says("#estimates", []string{"none", "patlak", "tofts", "etofts"}[int(out.Map("best")[0])-1])
	page.says("#estimates .spread", "[")
	page.says("#plasma", "Plasma concentration (mM)")
	drawn := page.curve()
	for n, want := range out.Series("modelfit") {
		testkit.Near(t, "minutes", drawn.Fit[n][0], float64(n)*phantom.FrameMinutes, 1e-3)
		testkit.Near(t, "fit", drawn.Fit[n][1], want[0], 0.01)
	}
}

func opensWithoutItsInput(t *testing.T, browser context.Context) {
	dir := testkit.New(t)
	_, asl := aslPhantom(dir)
	out := dir.Run("%s", asl)
	check(os.Remove("diff.nii"))
	vbimage(t, 0, "report", out.Dir)
	page := open(t, browser, out.Dir+"/report.html", laptop)
	page.says(".notes", "no curves")
	page.pick(0.99, 0.99, 0, 0, 1)
	page.says("#estimates", "delttiss")
	if len(page.texts("#curve svg")) != 0 || len(page.texts("#histograms svg")) != 2 {
		t.Error("want two histograms and no curve")
	}
}

func namesStayText(t *testing.T, browser context.Context) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows allows no such file names")
	}
	const name = `<img src=x onerror=console.log(1)>"'&amp;{{.}}<`
	const folder = name + "/script><b id=injected>" // the slash closes a script, if it gets into one
	dir := testkit.New(t)
	dir.Image(folder+".nii", testkit.Volumes(4, 6, func(v, t int) float64 { return math.Sin(float64(v + t*t)) })...)
	vbimage(t, 0, "--model", "poly", "--degree", "0", "--data", folder+".nii", "--output", folder, "--report")
	vbimage(t, 0, "--model", "poly", "--degree", "1", "--data", folder+".nii", "--output", "line")
	vbimage(t, 0, "compare", folder, "line", "--output", name+"2", "--report")
	for file, selector := range map[string]string{folder: "#options", name + "2": "#layers"} {
		page := open(t, browser, file+"/report.html", phone)
		page.says(selector, folder)
		if found := page.texts("img, #injected"); len(found) != 0 {
			t.Errorf("a name became %d elements", len(found))
		}
	}
}

func eachCurveOfATableIsDrawn(t *testing.T, browser context.Context) {
	dir := testkit.New(t)
	dir.Text("curves.csv", "time,empty,<b id=injected>,other\n0,0,9.5,1\n10,0,30.5,2\n30,0,70.5,2\n40,0,89.5,1\n")
	out := dir.Run("--model formula --formula a+b*t --prior a=0:1000 --prior b=0:1000 --data curves.csv")
	vbimage(t, 0, "report", out.Dir)
	page := open(t, browser, out.Dir+"/report.html", phone)
	const second = "#curves .card:nth-child(2)"
	page.says(second+" h3", "<b id=injected>")
	if len(page.texts("#injected")) != 0 || len(page.texts("#curves svg")) != 2 {
		t.Error("want two plots, and no element made of a name")
	}
	// Least squares give 10 + 2t.
	sd := math.Sqrt(float64(must(must(result.Open(out.Dir)).ReadAt(t.Context(), "var_b", []int32{1})).Volumes[0][0]))
	page.says(second+" table", fmt.Sprintf("%.3g to %.3g", 2-1.96*sd, 2+1.96*sd))
	drawn := page.curveIn(second)
	for i, want := range [][2]float64{{0, 9.5}, {10, 30.5}, {30, 70.5}, {40, 89.5}} {
		testkit.Near(t, "time", drawn.Data[i][0], want[0], 0.01)
		testkit.Near(t, "datum", drawn.Data[i][1], want[1], 0.01)
		testkit.Near(t, "fit", drawn.Fit[i][1], 10+2*want[0], 0.01)
	}
}

func indexLeadsToTheOutlier(t *testing.T, browser context.Context) {
	writeStudy(testkit.New(t))
	vbimage(t, 0, "bids raw out participant --report")
	page := open(t, browser, "out/report.html", phone)
	page.says("#measures circle.outlier", oddSubject)
	if n := len(page.texts("td.outlier")); n != 1 || eval[bool](page, "document.documentElement.scrollWidth > innerWidth") {
		t.Errorf("%d cells are flagged, want 1; and the page must fit a phone", n)
	}
	if _, err := chromedp.RunResponse(page.ctx, chromedp.Click(chromedp.CSS(".flagged a"))); err != nil {
		t.Fatal(err)
	}
	page.await(`document.body?.dataset.ready === "true"`)
	page.says("h1", oddSubject)
}
