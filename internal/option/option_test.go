package option

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/vbimage/vbimage/internal/fault"
	"github.com/vbimage/vbimage/internal/testing/expect"
)

func give(t *testing.T, o Declared, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if err := o.Set(text); err != nil {
			t.Fatal(err)
		}
	}
}

func TestFlagBeatsSuggestionBeatsDefault(t *testing.T) {
	o := Add(&Set{}, "n", Integer(0, 9), "")
	expect := func(value int, source Source) {
		t.Helper()
		if o.Value != value || o.Source != source || o.Known() != (source != Unset) || o.Given() != (source == Flag) {
			t.Errorf("got %d from %q, want %d from %q", o.Value, o.Source, value, source)
		}
	}
	expect(0, Unset)
	o.Fallback(1)
	o.Fallback(9)
	expect(1, Default)
	o.Suggest(2, FromData)
	o.Fallback(9)
	expect(2, FromData)
	give(t, o, " 3\r") // as from a script with Windows line ends
	o.Suggest(9, FromData)
	o.Fallback(9)
	expect(3, Flag)
}

func TestRefusedValueNamesItsFlagAndChangesNothing(t *testing.T) {
	o := Add(&Set{}, "tau", Seconds(0, 15), "").Default("1400ms")
	expect.Refusal(t, o.Set("1800"), "--tau 1800", "hint: write 1800ms")
	if o.Value != 1.4 || o.Source != Default {
		t.Errorf("got %v from %q", o.Value, o.Source)
	}
}

func TestFlagMayBeRepeatedButNotContradicted(t *testing.T) {
	o := Add(&Set{}, "pld", List(Real), "")
	give(t, o, "1", "1")
	expect.Refusal(t, o.Set("2"), "--pld", "twice", "a list")
	single := Add(&Set{}, "smooth", Text, "")
	give(t, single, "age")
	expect.Refusal(t, single.Set("dose"), "twice", "only one value")
	if !slices.Equal(o.Value, []float64{1}) {
		t.Errorf("got %v", o.Value)
	}
}

func TestRepeatableFlagReplacesItsDefaultAndThenGathers(t *testing.T) {
	o := Add(&Set{}, "n", Joined(List(Integer(0, 9))), "").Default("9")
	give(t, o, "1,2", "3")
	if !slices.Equal(o.Value, []int{1, 2, 3}) {
		t.Errorf("got %v", o.Value)
	}
}

func TestWrongDefaultPanics(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("no panic")
		}
	}()
	Add(&Set{}, "n", Integer(0, 9), "").Default("10")
}

func TestSetKeepsGroups(t *testing.T) {
	set := &Set{}
	for _, name := range []string{"a", "b"} {
		set.Group("group " + name)
		Add(set, name, Switch, "")
	}
	if a, b := set.Find("a").Describe(), set.Find("b").Describe(); a.Group != "group a" || b.Group != "group b" || set.Find("c") != nil {
		t.Errorf("got %+v and %+v", a, b)
	}
}

func TestRecordsHoldResolvedValues(t *testing.T) {
	set := &Set{}
	Add(set, "unset", File, "")
	Add(set, "quiet", Switch, "").Default("false")
	Add(set, "repeats", Integer(1, 9), "").Suggest(8, FromData)
	give(t, Add(set, "pld", List(Seconds(0, 15)), ""), "250ms,1")
	give(t, Add(set, "param", ByName(OrMap(Real)), ""), "a=2", "b=b.nii")
	records, err := set.Records()
	if err != nil {
		t.Fatal(err)
	}
	const want = `{"param":{"value":[{"name":"a","value":2},{"name":"b","value":"b.nii"}],"source":"flag"},` +
		`"pld":{"value":[0.25,1],"unit":"s","source":"flag"},"quiet":{"value":false,"source":"default"},"repeats":{"value":8,"source":"data"}}`
	if got, err := json.Marshal(records); string(got) != want {
		t.Errorf("got %s, %v\nwant %s", got, err, want)
	}
}

func TestRulesBetweenOptions(t *testing.T) {
	set := &Set{}
	given, also := Add(set, "given", Real, ""), Add(set, "also", Real, "")
	give(t, given, "1")
	give(t, also, "1")
	preset := Add(set, "preset", Real, "").Default("1")
	data, output := Add(set, "data", File, "the series"), Add(set, "output", Folder, "the maps")

	if err := fault.First(Require(given, preset), Exclusive(given, preset, data), Unused("here", preset, data)); err != nil {
		t.Error(err)
	}
	expect.Refusal(t, Require(data, given, output), "missing --data, --output", "--data FILE: the series", "--output DIR: the maps")
	expect.Refusal(t, Exclusive(given, preset, also), "--given and --also")
	expect.Refusal(t, Unused("without --m0", preset, given), "--given", "without --m0")
}
