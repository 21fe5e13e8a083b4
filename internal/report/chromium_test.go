//go:build !race

// The race detector can see nothing in a browser, and takes minutes to compile its driver.

package report_test

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/vbimage/vbimage/internal/testing/testkit"
)

// startBrowser finds Chromium, and runs it until the test ends.
func startBrowser(t *testing.T) context.Context {
	if testing.Short() {
		t.Skip("it drives Chromium")
	}
	path := testkit.NeedTool(t, cmp.Or(os.Getenv("VBIMAGE_CHROMIUM"), "chromium"))
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // Chromium refuses to run as root with it
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.WSURLReadTimeout(2*time.Minute), chromedp.StartTimeout(2*time.Minute))
	ctx, stop := context.WithTimeout(context.Background(), 8*time.Minute)
	t.Cleanup(stop)
	ctx, stop = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(stop)
	ctx, stop = chromedp.NewContext(ctx)
	t.Cleanup(stop)
	if err := chromedp.Do(ctx); err != nil {
		t.Fatal(err)
	}
	return ctx
}

// tab is an open page. Its test fails if the page ever logs, throws or asks for anything.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func open(t *testing.T, browser context.Context, file string, width int64) tab {
	t.Helper()
	path, err := filepath.Abs(file)
	if err != nil {
		t.Fatal(err)
	}
	address := (&url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/")}).String()
	var lock sync.Mutex
	var complaints []string
	ctx, stop := chromedp.NewContext(browser, chromedp.WithListener(func(event any) {
		lock.Lock()
		defer lock.Unlock()
		switch e := event.(type) {
		case *runtime.EventExceptionThrown:
			complaints = append(complaints, fmt.Sprintf("exception: %+v", e.ExceptionDetails.Exception))
		case *runtime.EventConsoleAPICalled:
			complaints = append(complaints, "console."+string(e.Type))
		case *log.EventEntryAdded:
			complaints = append(complaints, "log: "+e.Entry.Text)
		case *network.EventRequestWillBeSent:
			if !strings.HasPrefix(e.Request.URL, "file:") || e.Type != network.ResourceTypeDocument {
				complaints = append(complaints, fmt.Sprintf("request: %.100s", e.Request.URL))
			}
		}
	}))
	t.Cleanup(func() {
		stop()
		lock.Lock()
		defer lock.Unlock()
		for _, complaint := range complaints {
			t.Errorf("%s: %s", file, complaint)
		}
	})
	page := tab{t, ctx}
	page.do(chromedp.EmulateViewport(width, 800), chromedp.Navigate(address))
	page.await(`document.body.dataset.ready === "true"`)
	return page
}

func (p tab) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	if err := chromedp.Do(p.ctx, steps...); err != nil {
		p.t.Fatal(err)
	}
}

func (p tab) await(condition string) {
	p.t.Helper()
	for deadline := time.Now().Add(time.Minute); !eval[bool](p, "%s", condition); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			p.t.Fatalf("it never came to %s", condition)
		}
	}
}

func eval[T any](p tab, format string, args ...any) T {
	p.t.Helper()
	value, err := chromedp.Run(p.ctx, chromedp.Evaluate[T](fmt.Sprintf(format, args...)))
	if err != nil {
		p.t.Fatal(err)
	}
	return value
}

// texts gives that of each element that a selector finds.
func (p tab) texts(selector string) []string {
	p.t.Helper()
	return eval[[]string](p, `[...document.querySelectorAll(%q)].map((e) => e.textContent.trim())`, selector)
}

func (p tab) says(selector, phrase string) {
	p.t.Helper()
	if text := strings.Join(p.texts(selector), " "); !strings.Contains(text, phrase) {
		p.t.Errorf("no %q in %s: %s", phrase, selector, text)
	}
}

// click presses the mouse at a fraction of an element's width and height.
func (p tab) click(selector string, x, y float64) {
	p.t.Helper()
	box := eval[[]float64](p, `{ const e = document.querySelector(%q); e.scrollIntoView({block: "center"});
		const b = e.getBoundingClientRect(); [b.left, b.top, b.width, b.height] }`, selector)
	p.do(chromedp.MouseClickXY(box[0]+x*box[2], box[1]+y*box[3]))
}

// pick clicks the map, and waits until the page says that this is the given voxel.
func (p tab) pick(x, y float64, i, j, k int) {
	p.t.Helper()
	p.click("#estimate .image", x, y)
	p.await(fmt.Sprintf(`document.getElementById("voxel-name").textContent.startsWith("Voxel %d, %d, %d ")`, i, j, k))
}

type drawing struct {
	Data [][2]float64 `json:"data"`
	Fit  [][2]float64 `json:"fit"`
}

// curve reads the voxel's plot as a person would: by where the marks lie against the axes' labels.
func (p tab) curve() drawing { return p.curveIn("#curve") }

func (p tab) curveIn(box string) drawing {
	p.t.Helper()
	return eval[drawing](p, `{
		const all = (selector) => [...document.querySelectorAll(%q + " " + selector)];
		const axis = (anchor, coordinate, offset) => {
			const labels = all("text[text-anchor=" + anchor + "]")
				.map((e) => [e.getAttribute(coordinate) - offset, Number(e.textContent.replace("−", "-"))])
				.filter(([, value]) => !Number.isNaN(value));
			const [[p0, v0], [p1, v1]] = [labels[0], labels.at(-1)];
			return (p) => v0 + (p - p0) * (v1 - v0) / (p1 - p0);
		};
		const [x, y] = [axis("middle", "x", 0), axis("end", "y", 4)];
		({
			data: all("circle.datum").map((e) => [x(e.cx.baseVal.value), y(e.cy.baseVal.value)]),
			fit: all("polyline.fit").flatMap((e) => [...e.points].map((p) => [x(p.x), y(p.y)])),
		})
	}`, box)
}
