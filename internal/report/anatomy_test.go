package report_test

import (
	"encoding/base64"
	"fmt"
	"html"
	"image"
	"image/color"
	"image/png"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// onBoundary gives, for each overlay of a page, the share of its blue line that lies between the greys of grey and white matter.
func onBoundary(t *testing.T, dir string) (shares []float64) {
	t.Helper()
	const darkest, brightest = 150, 205 // the synthetic tissues are drawn at about 140 and 213
	seen := map[string]bool{}
	for _, overlay := range strings.Split(string(must(os.ReadFile(dir+"/report.html"))), `<div class="planes">`)[1:] {
		var on, all float64
		pictures := regexp.MustCompile(`base64,([^"]*)" alt="(?:Axial|Coronal|Sagittal)`).FindAllStringSubmatch(overlay, -1)
		for _, match := range pictures {
			seen[match[1]] = true
			picture := must(png.Decode(base64.NewDecoder(base64.StdEncoding, strings.NewReader(html.UnescapeString(match[1]))))).(*image.Paletted)
			for at := 1; at < len(picture.Pix); at++ {
				line, beside := picture.Palette[picture.Pix[at-1]].(color.RGBA), picture.Palette[picture.Pix[at]].(color.RGBA)
				if line.B > line.R && beside.B == beside.R {
					if all++; darkest < beside.R && beside.R < brightest {
						on++
					}
				}
			}
		}
		if shares = append(shares, on/all); len(seen) != 12*len(shares) {
			t.Errorf("%s has %d different pictures in its first %d overlays", dir, len(seen), len(shares))
		}
	}
	return shares
}

// The demo's head is the example here, so this is also the test of its truth.
func TestAnatomyIsOutlined(t *testing.T) {
	if testing.Short() {
		t.Skip("registers a head twice")
	}
	t.Chdir(t.TempDir())
	const fit = "--model asl --data demo/head_asl.nii.gz --segment --report "
	vbimage(t, 0, "demo --output demo --report")
	vbimage(t, 0, "anat --data demo/head_T1w.nii.gz --template demo/template --output a&amp;b --report")
	vbimage(t, 0, fit+"--anat a&amp;b --output later")
	vbimage(t, 0, fit+"--anat demo/head_T1w.nii.gz --template demo/template/T1w.nii.gz --output direct")
	for _, dir := range []string{"a&amp;b", "later", "direct"} {
		read(t, dir).says("brain_ml", "template_match", "jacobian_min", "Usual in adults", "The template's brain").omits("Warning:", "anatomy are incomplete", "no curves")
		shares := onBoundary(t, dir)
		t.Log(dir, shares)
		if len(shares) != 2 || !(min(shares[0], shares[1]) > 0.7) {
			t.Errorf("%s: the shares of the outlines that are in place are %.2f", dir, shares)
		}
	}
	read(t, "a&amp;b").says("Anatomy a&amp;b").omits("converged")

	table := vbimage(t, 0, "roi later --atlas demo/template/atlas.nii.gz --names demo/template/atlas.txt --tissue wm --interval voxels")
	for name, want := range map[string]float64{"left_front_upper": 10, "right_front_upper": 20, "left_back_upper": 20, "left_front_lower": 20} {
		_, row, _ := strings.Cut(table, name+"\tcbf\t")
		testkit.Near(t, fmt.Sprint("white matter's CBF in ", name), must(strconv.ParseFloat(strings.Split(row, "\t")[3], 64)), want, 3)
	}

	// What has gone is named, and the rest is still drawn.
	check(os.RemoveAll("demo/template"))
	check(os.Remove("demo/head_T1w.nii.gz"))
	vbimage(t, 0, "report a&amp;b")
	read(t, "a&amp;b").says("anatomy are incomplete", "gm.nii.gz (--template) is no longer there", "The T1-weighted image, warped").omits("The template's brain")
	check(os.Remove("a&amp;b/wm.nii.gz"))
	vbimage(t, 2, "report a&amp;b")
	for dir, gone := range map[string]string{"later": "wm.nii.gz is missing", "direct": "head_T1w.nii.gz (--anat) is no longer there"} {
		vbimage(t, 0, "report "+dir)
		read(t, dir).says("anatomy are incomplete", gone, "as coarse as the series")
	}
}
