package integration

import (
	"context"
	"flag"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

var screenshots = flag.String("screenshots", "", "a directory for pictures of the status page")

func openBrowser(t *testing.T) context.Context {
	needs(t, "chromium")
	ctx, cancel := context.WithTimeout(context.Background(), 2*rig.Patience)
	t.Cleanup(cancel)
	// The browser's sandbox cannot start as root, and the browser resolves no name.
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.NoSandbox, chromedp.WSURLReadTimeout(rig.Patience), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return ctx
}

// pageChecks returns functions that wait until a script is true, and until an element has a text.
func pageChecks(ctx context.Context, r *rig.Rig) (holds func(script string), shows func(id, text string)) {
	holds = func(script string) {
		r.T.Helper()
		r.Eventually(func(t *assert.CollectT) {
			holds, err := chromedp.Run(ctx, chromedp.Evaluate[bool](script))
			require.NoError(t, err)
			assert.True(t, holds, script)
		})
	}
	return holds, func(id, text string) {
		r.T.Helper()
		holds(`document.getElementById("` + id + `").innerText.includes(String.raw` + "`" + text + "`)")
	}
}

func TestStatusPageShowsTrouble(t *testing.T) {
	r := newRig(t)
	ctx, a := openBrowser(t), startAPI(t, r)
	holds, shows := pageChecks(ctx, r)
	require.NoError(t, chromedp.Do(ctx, chromedp.Navigate(a.URL+"/#token=reader")))
	shows("health", "healthy")
	holds(`document.getElementById("warnings-card").hidden`)

	r.Send(rig.Now(rig.Revoke(forbiddenTuple)))
	shows("health", "degraded")
	shows("problems", "takes access is a dead letter")
	r.Exits(0, "dlq drop --all")
	shows("health", "healthy")

	const markup = `<img/src=x/onerror=document.title=1>`
	answerAsTroubledReplica(t, r, markup)
	shows("health", "degraded")
	for _, text := range []string{"delete user:" + markup, "answered 500", "event e1 from " + markup, "And 2 more"} {
		shows("failing", text)
	}
	for _, text := range []string{"still-granted", "okta still gives user:" + markup, "grant-changed e2 from " + markup} {
		shows("warnings", text)
	}
	holds(`document.querySelector("img") === null && document.title === "tuplesync"`)
	require.NoError(t, chromedp.Do(ctx, chromedp.EmulateViewport(360, 800)))
	holds(`document.documentElement.scrollWidth <= innerWidth`)
}

func TestStatusPageSaysThatTheStoreLooksMirrored(t *testing.T) {
	r := newRig(t)
	r.Write("user:eve reader knowledge_base:x", "user:eve reader data_source:x")
	ctx, a := openBrowser(t), startAPI(t, r)
	_, shows := pageChecks(ctx, r)
	r.Apply(rig.Revoke("user:eve reader knowledge_base:x"))
	require.NoError(t, chromedp.Do(ctx, chromedp.Navigate(a.URL+"/#token=reader")))
	shows("mirror", "user:eve reader data_source:x")
	shows("problems", "the store looks mirrored")
	shows("health", "degraded")
	shows("warnings", "still-granted")
}

func TestStatusPage(t *testing.T) {
	r := newRig(t)
	ctx, a := openBrowser(t), startAPI(t, r)
	var requested sync.Map
	require.NoError(t, chromedp.Do(ctx))
	require.NoError(t, chromedp.Listen(ctx, func(event any) {
		if sent, ok := event.(*network.EventRequestWillBeSent); ok {
			requested.Store(sent.Request.URL, true)
		}
	}))
	holds, shows := pageChecks(ctx, r)

	require.NoError(t, chromedp.Do(ctx, chromedp.Navigate(a.URL+"/#token=wrong")))
	shows("problems", "not a read token")
	holds(`document.getElementById("data").hidden`)
	require.NoError(t, chromedp.Do(ctx, chromedp.SendKeys(chromedp.CSS("#login input"), "reader\r")))
	shows("health", "healthy")
	holds(`location.hash === ""`)

	const markup = `<img/src=x/onerror=document.title=1>`
	r.Send(rig.Now(rig.Roles(markup+strings.Repeat("w", 150)+"\u202e", events.RoleMember, "user:"+markup)), rig.Now(rig.Grant("user:a reader "+markup+":x")))
	shows("changes", "+ user:"+markup)
	shows("changes", `w\u{202e}`)
	shows("letters", "the model has no type "+markup)
	holds(`document.getElementById("event-line").getAttribute("points").split(" ").some((point) => !point.endsWith(",100"))`)

	r.Apply(rig.Grant("user:" + markup + " read agent:a"))
	require.NoError(t, chromedp.Do(ctx,
		chromedp.SendKeys(chromedp.CSS("[name=subject]"), "user:"+markup), chromedp.SendKeys(chromedp.CSS("[name=relation]"), "read"),
		chromedp.SendKeys(chromedp.CSS("[name=object]"), "agent:a\r")))
	shows("explanation", "backs: reader on agent:a was granted to user:"+markup)
	holds(`document.querySelector("img") === null && document.title === "tuplesync"`)

	for name, width := range map[string]int64{"desktop": 1200, "phone": 360} {
		require.NoError(t, chromedp.Do(ctx, chromedp.EmulateViewport(width, 800)))
		holds(`document.documentElement.scrollWidth <= innerWidth`)
		if *screenshots != "" {
			require.NoError(t, os.WriteFile(*screenshots+"/"+name+".png", must(chromedp.Run(ctx, chromedp.FullScreenshot(100))), 0o600))
		}
	}
	_, seen := requested.Load(a.URL + "/v1/status")
	assert.True(t, seen)
	for address := range requested.Range {
		assert.Regexp(t, "^(data:|"+a.URL+"/)", address)
	}

	a.Stop()
	shows("health", "no answer")
}
