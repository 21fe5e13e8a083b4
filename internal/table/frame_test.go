package table

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vbimage/vbimage/internal/testing/expect"

	"github.com/vbimage/vbimage/internal/fault"
)

// frameColumns reads the columns age and site of a table.
func frameColumns(t *testing.T, text string) (ages []float64, site Column, err error) {
	path := filepath.Join(t.TempDir(), "subjects.txt")
	if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
		t.Fatal(err)
	}
	frame, err := ReadFrame(path)
	if err != nil {
		return nil, site, err
	}
	age, err := frame.Find("age")
	if err != nil {
		return nil, site, err
	}
	if ages, err = age.Numbers(); err == nil {
		site, err = frame.Find("site")
	}
	return ages, site, err
}

func TestFrameAsProgramsSaveIt(t *testing.T) {
	for name, text := range map[string]string{
		"csv":    "age,site\n20.5,St Mary #2\n31,\n",
		"bids":   "participant_id\tage\tsite\nsub-01\t20.5\tSt Mary #2\nsub-02\t31\tn/a\n",
		"excel":  "\ufeffsep=;\r\nAge;Site\r\n20,5;St Mary #2\r\n31;#N/A\r\n;\r\n",
		"pandas": ",age,site\n0,20.5,St Mary #2\n1,31.0,\n",
		"r":      "\"age\" \"site\"\n\"1\" 20.5 \"St Mary #2\"\n\"2\" 31 NA\n",
		"breaks": "\"a long\nnote\",age,site\n\"one, \"\"two\"\"\n\n# three\n\",20.5,\"St Mary\n#2\"\nx,31,\n",
		"notes":  "# made by hand\n\nage, site, note\n20.5, St Mary #2, \"a, b\"\n31, ., c\n",
	} {
		ages, site, err := frameColumns(t, text)
		if err != nil || !slices.Equal(ages, []float64{20.5, 31}) || site.Cells[0] != "St Mary #2" || site.Missing(0) || !site.Missing(1) || site.Numeric() {
			t.Errorf("%s: %v and %q, %v", name, ages, site.Cells, err)
		}
	}
}

func TestFrameRefusals(t *testing.T) {
	for text, says := range map[string]string{
		"":                              "has no rows",
		"age,site\n":                    "has no rows",
		"20,1\n30,2\n":                  "names of its columns",
		"age,site\n20,5,A\n31,5,B\n":    "line 2: 3 cells, but the header names 2",
		"site,age\n\"A\nB\",20\nC,x\n":  `line 4: column "age"`,
		"site,age\n\"A,20\n\"B,30\n":    "line 2: 1 cells",
		"age site\n20 A\n31\n":          "line 3: 1 cells",
		"age,site\n20,A\n31y,B\n":       `line 3: column "age": "31y" is not a number`,
		"age,site\n20,A\nInf,B\n":       "is not a number",
		"age\tsite\n1,200\tA\n9\tB\n":   "thousands separator",
		"age,site,age\n1,A,2\n":         "more than one column",
		"years,site\n20,A\n":            "choose from: years, site",
		"age;site\n20,5;A\n31.25;B\n\n": "has a comma",
	} {
		if _, _, err := frameColumns(t, text); !fault.Is(err) || !strings.Contains(err.Error(), says) {
			t.Errorf("%q gives %v, want %q", text, err, says)
		}
	}
}

func TestTitleAboveTheHeaderIsSkipped(t *testing.T) {
	for text, want := range map[string][]string{
		"Our study,,\n,,\nage,sex,site\n20,F,a\n": {"age", "sex", "site"},
		"Our study of 2020\nage;sex\n20,5;F\n":    {"age", "sex"},
		"age\n20,5\n21,5\n":                       {"age"},
		"sex,site\nF,a; b\nM,b\n":                 {"sex", "site"},
		"sex\tsite\nF\tOxford, UK\n":              {"sex", "site"},
		"sex;site\nF;Oxford, UK\n":                {"sex", "site"},
	} {
		path := filepath.Join(t.TempDir(), "table.txt")
		expect.NoError(t, os.WriteFile(path, []byte(text), 0o666))
		if f, err := ReadFrame(path); err != nil || !slices.Equal(f.Names, want) {
			t.Errorf("%q gives %v, %v", text, f, err)
		}
	}
	path := filepath.Join(t.TempDir(), "names.tsv")
	expect.NoError(t, os.WriteFile(path, []byte("Our atlas\t\n\t\nname\tindex\nPutamen\t2\n"), 0o666))
	if names, err := ReadLabelNames(path); err != nil || names[2] != "Putamen" {
		t.Errorf("label names under a title: %v, %v", names, err)
	}
}
