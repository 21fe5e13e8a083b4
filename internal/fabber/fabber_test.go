package fabber

import (
	"testing"

	"github.com/vbimage/vbimage/internal/fault"
)

func FuzzOptionFile(f *testing.F) {
	f.Add("--model=aslrest --inctiss --infertiss --ti1=1 --param-spatial-priors=M+ # comment")
	f.Add("model = dce_tofts\nPSP_byname1=ktrans\nPSP_byname1_type=I\naif=orton")
	f.Add("--model=aslrest --inferart --incbat --disp=gamma --hadamard=8 --pld=1 --inct1 --PSP_byname1=T_1b --PSP_byname1_prec=4 --PSP_byname1_transform=L")
	f.Fuzz(func(t *testing.T, text string) {
		tr := translator{options: options{values: map[string]string{}}}
		tr.readText(text, maxNesting) // so that it opens no further option file
		if tr.has("basis") || tr.has("tiimg") || tr.has("tis-file") || tr.has("fas-file") || tr.has("evaluate") {
			return
		}
		if tr.translate(); tr.err != nil && !fault.Is(tr.err) {
			t.Errorf("not a user's fault: %v", tr.err)
		}
	})
}

func TestOwnCommandLinesAreLeftAlone(t *testing.T) {
	for _, args := range [][]string{
		{"--model", "poly", "--degree", "2", "--noise", "white", "--max-iterations=5", "--save", "std"},
		{"--model=linear", "--prior", "a=0:1", "--prior", "b=0:1"},
		{"--model=asl", "--method=vb"},
		{"simulate", "--model=aslrest"},
	} {
		if got, err := Translate(args, false); got != nil || err != nil {
			t.Errorf("%q: %v, %v", args, got, err)
		}
	}
}
