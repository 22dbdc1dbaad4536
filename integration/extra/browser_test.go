package extra

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

var screenshots = flag.String("screenshots", "", "a directory for pictures of the status page")

// browser is one tab of a headless Chromium.
type browser struct {
	ctx context.Context
	rig *rig.Rig
}

func openBrowser(r *rig.Rig) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		// The browser's sandbox cannot start as root.
		chromedp.NoSandbox,
		chromedp.WSURLReadTimeout(rig.Patience),
		// The browser resolves no name, so it can reach nothing but the worker.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	ctx, cancel := context.WithTimeout(context.Background(), 2*rig.Patience)
	r.T.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	r.T.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	r.T.Cleanup(cancel)
	return browser{ctx: ctx, rig: r}
}

func (b browser) visit(url string) {
	b.rig.T.Helper()
	require.NoError(b.rig.T, chromedp.Do(b.ctx, chromedp.Navigate(url)))
}

func (b browser) typeInto(selector, keys string) {
	b.rig.T.Helper()
	require.NoError(b.rig.T, chromedp.Do(b.ctx, chromedp.SendKeys(chromedp.CSS(selector), keys)))
}

// press sends keys to whatever has the focus.
func (b browser) press(keys ...string) {
	b.rig.T.Helper()
	require.NoError(b.rig.T, chromedp.Do(b.ctx, chromedp.KeyEvent(strings.Join(keys, ""))))
}

// submit empties a form, and types one value after another into it, with Tab between them.
func (b browser) submit(form string, values ...string) {
	b.rig.T.Helper()
	const script = `document.forms.%s.reset(); document.forms.%[1]s.elements[0].focus(); true`
	b.holds(fmt.Sprintf(script, form))
	b.press(strings.Join(values, kb.Tab), kb.Enter)
}

// prefer sets the colour scheme, "light" or "dark".
func (b browser) prefer(scheme string) {
	features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia,
		emulation.SetEmulatedMediaParams{Features: features})
	require.NoError(b.rig.T, err)
}

// downloads returns the directory that later downloads go to.
func (b browser) downloads() string {
	directory := b.rig.T.TempDir()
	_, err := chromedp.Call(b.ctx, cdpbrowser.SetDownloadBehavior,
		cdpbrowser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: directory})
	require.NoError(b.rig.T, err)
	return directory
}

// holds waits until a script is true.
func (b browser) holds(script string) {
	b.rig.T.Helper()
	b.rig.Eventually(func(t *assert.CollectT) {
		holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](script))
		require.NoError(t, err)
		assert.True(t, holds, script)
	})
}

// shows waits until the element with an id has a text.
func (b browser) shows(id, text string) {
	b.rig.T.Helper()
	script := fmt.Sprintf("document.getElementById(%q).innerText", id)
	b.rig.Eventually(func(t *assert.CollectT) {
		shown, err := chromedp.Run(b.ctx, chromedp.Evaluate[string](script))
		require.NoError(t, err)
		assert.Contains(t, shown, text)
	})
}

// fits waits until the page needs no sideways scrolling in a window of some width.
func (b browser) fits(width int64) {
	b.rig.T.Helper()
	require.NoError(b.rig.T, chromedp.Do(b.ctx, chromedp.EmulateViewport(width, 800)))
	b.holds(`document.documentElement.scrollWidth <= innerWidth`)
}

// screenshot saves a picture if -screenshots asks for them.
func (b browser) screenshot(name string) {
	if *screenshots == "" {
		return
	}
	picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
	require.NoError(b.rig.T, err)
	require.NoError(b.rig.T, os.WriteFile(filepath.Join(*screenshots, name+".png"), picture, 0o600))
}

// recordRequests returns a map that gets the URL of each later request as a key.
func (b browser) recordRequests() *sync.Map {
	var requested sync.Map
	record := func(event any) {
		if sent, ok := event.(*network.EventRequestWillBeSent); ok {
			requested.Store(sent.Request.URL, true)
		}
	}
	require.NoError(b.rig.T, chromedp.Do(b.ctx)) // It starts the browser.
	require.NoError(b.rig.T, chromedp.Listen(b.ctx, record))
	return &requested
}
