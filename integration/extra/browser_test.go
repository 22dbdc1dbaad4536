package extra

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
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
	b.holds(fmt.Sprintf("document.getElementById(%q).innerText.includes(String.raw`%s`)", id, text))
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
