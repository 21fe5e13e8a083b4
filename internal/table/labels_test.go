package table

import (
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/fault"
)

func labelNamesOf(t *testing.T, text string) (map[int]string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "names")
	if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
		t.Fatal(err)
	}
	return ReadLabelNames(path)
}

func TestLabelNames(t *testing.T) {
	for text, name := range map[string]string{
		"2 Grey matter\n41 WM\n":                                                          "Grey matter",
		"2\tGrey, deep\r\n\r\n41\tWM\r\n":                                                 "Grey, deep",
		"\ufeffsep=;\n2;Grey, deep\n41;WM\n;\n":                                           "Grey, deep",
		"2, \"Grey, \"\"deep\"\"\"\n41, WM":                                               `Grey, "deep"`,
		"2 Lesion #2\n41 WM":                                                              "Lesion #2",
		"2 Area 4\n41 WM":                                                                 "Area 4",
		"2\t=SUM(A1,B1)\n41\tWM":                                                          "=SUM(A1,B1)",
		"label name\n2 Grey matter\n41 WM":                                                "Grey matter",
		"name,label\nGrey,2\nWM,41":                                                       "Grey",
		",id,label\n0,2.0,Grey\n1,41.0,WM":                                                "Grey",
		",roi,structure\n0,2,Grey\n1,41,WM":                                               "Grey",
		"Unnamed: 0,area,code\n0,Grey,2\n1,WM,41":                                         "Grey",
		",name,lobe\n2,Grey,a\n41,WM,b":                                                   "Grey",
		"2 0.0 0.93 0.0 Frontal Pole\n41 0.6 0.3 0.2 WM":                                  "Frontal Pole",
		"2 L.BSTS ctx-lh-bankssts 25 100 40 255\n41 W WM 1 2 3 255":                       "ctx-lh-bankssts",
		"color\tname\tindex\n#ff0000\tGrey\t2\n# a note\n#note\n#00ff00\tWM\t41":          "Grey",
		"name,index\n#1,2\nWM,41\n# old,3":                                                "#1",
		"index\tname\n2\tGrey\n#3\told\n41\tWM":                                           "Grey",
		"abbreviation\tcolor\tindex\tname\n\t#ff0000\t2\tGrey\nW\tn/a\t41\tWM":            "Grey",
		"Nr;Gebiet\n2;Grau\n41;WM":                                                        "Grau",
		"#No. Name R G B A\n\n  2  Left-GM\t245 245 245 0\n41 WM 0 225 0 0 # note":        "Left-GM",
		"# ITK-SNAP\n 2 255 0 0 1 1 1 \"Grey matter\"\n41 0 255 0 1 1 1 \"WM\"":           "Grey matter",
		"index\tcolor\tabbreviation\tname\n2\t#ff0000\t\tGrey matter\n41\t#00ff00\tW\tWM": "Grey matter",
	} {
		if got, err := labelNamesOf(t, text); err != nil || !maps.Equal(got, map[int]string{2: name, 41: "WM"}) {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
}

func TestCodesAfterNames(t *testing.T) {
	for text, want := range map[string]map[int]string{
		"1 Precentral_L 2001\n2 Vermis_3 9110\n": {1: "Precentral_L", 2: "Vermis_3"},
		"1 Area 4\n2 Lobule 6\n":                 {1: "Area 4", 2: "Lobule 6"},
		"1 Left_lesion 1\n2 Left_lesion 2\n":     {1: "Left_lesion 1", 2: "Left_lesion 2"},
	} {
		if got, err := labelNamesOf(t, text); err != nil || !maps.Equal(got, want) {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
}

func TestLabelNamesRefused(t *testing.T) {
	for text, says := range map[string]string{
		"":                       "names no label",
		"index\tname\n":          "names no label",
		"Grey\nWhite\n":          "line 2",
		"1.5 Grey\n2 White":      "line 1",
		"1 Grey\n2\n":            "line 2",
		"1,\n":                   "line 1",
		"1 Grey\n1 White":        "label 1 is named",
		"index\tx\tname\n1\tred": "line 2",
	} {
		if _, err := labelNamesOf(t, text); !fault.Is(err) || !strings.Contains(err.Error(), says) {
			t.Errorf("%q gives %v", text, err)
		}
	}
}
