package extra

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

const documentType = `type document
  relations
    define viewer: [user, user:*, team#member]
    define cleared: [user]
    define blocked: [user, team#member]
    define can_view: (viewer and cleared) but not blocked

`

// startQuestioned has the sample model with documents, and the events of the manual's examples.
func startQuestioned(t *testing.T) (*rig.Rig, *rig.Worker) {
	r := newRig(t, "chromium")
	sample, err := os.ReadFile("../../schemas/sample.fga")
	require.NoError(t, err)
	model := strings.Replace(string(sample), "type skill\n", documentType+"type skill\n", 1)
	path := filepath.Join(t.TempDir(), "model.fga")
	require.NoError(t, os.WriteFile(path, []byte(model), 0o600))
	r.WriteModel(path)
	w := r.Start("--read-token", "reader")
	r.Exits(0, "publish --wait", "../../examples/questions.yaml")
	return r, w
}

func openAt(r *rig.Rig, url string) browser {
	page := openBrowser(r)
	page.visit(url + "/#token=reader")
	page.shows("health", "healthy")
	page.fits(desktopWidth)
	return page
}

// draws waits until the pictures in an element have these boxes and arrows, and no others.
func (b browser) draws(id string, chains ...string) {
	b.rig.T.Helper()
	script := fmt.Sprintf(`[...document.querySelectorAll("#%s .chain")].map((chain) =>
		[...chain.querySelectorAll(".node, .relation")].map((e) => e.textContent).join(" > "))`, id)
	b.rig.Eventually(func(t *assert.CollectT) {
		drawn, err := chromedp.Run(b.ctx, chromedp.Evaluate[[]string](script))
		require.NoError(t, err)
		assert.Equal(t, chains, drawn)
	})
}

// looksRight holds the page against a narrow window and a wide one, in dark and in light.
func (b browser) looksRight(name string) {
	b.rig.T.Helper()
	b.holds(markupIsText)
	b.prefer("dark")
	b.fits(phoneWidth)
	b.screenshot(name + "-narrow")
	b.prefer("light")
	b.fits(desktopWidth)
	b.screenshot(name)
}

func TestThePageDrawsPaths(t *testing.T) {
	r, w := startQuestioned(t)
	page := openAt(r, w.URL)
	const toHR = " > member > team:people > each member is reader > knowledge_base:hr" +
		" > parent_kb > data_source:hr"

	page.submit("explain", "user:anne", "can_read", "data_source:hr")
	page.shows("explain-summary", "Yes: OpenFGA allows it")
	page.draws("explain-answer", "user:anne"+toHR)
	page.shows("explain-answer", "event 103 from okta-sync")
	page.shows("explain-answer", `"role":"none"`)
	page.looksRight("yes")

	page.submit("explain", "user:bob", "can_read", "data_source:hr")
	page.draws("explain-answer", "user:bob"+toHR)
	page.holds(`document.querySelector(".edge.broken").innerText.includes("left it out")`)
	page.looksRight("no")

	page.submit("explain", "user:anne", "can_read", "agent:payroll")
	page.shows("explain-answer", "needs now")
	const inJuly = `{"now":"2026-07-01T00:00:00Z"}`
	page.submit("explain", "user:anne", "can_read", "agent:payroll", inJuly)
	page.shows("explain-answer", "its condition is false")
	page.submit("explain", "user:anne", "can_read", "agent:payroll", "{")
	page.shows("explain-summary", "Refused (400): context")
	page.holds(`document.getElementById("explain-answer").innerText === ""`)

	r.Apply(rig.Grant("public viewer document:d"), rig.Grant("team:people blocked document:d"))
	r.Write("user:anne cleared document:d")
	page.submit("explain", "user:anne", "can_view", "document:d")
	page.draws("explain-answer",
		"user:anne > is among > user:* > viewer > document:d",
		"user:anne > cleared > document:d",
		"user:anne > member > team:people > each member is blocked > document:d")
	page.shows("explain-answer", "foreign: no event speaks of it")
	page.shows("explain-answer", "Blocked: can_view on document:d subtracts blocked")
	page.looksRight("blocked")
	page.submit("explain", "user:carol", "can_view", "document:d")
	page.shows("explain-answer", "Lacking: can_view on document:d also needs cleared")

	awkward := markup + strings.Repeat("w", 150) + "\u202eשלום"
	r.Apply(rig.Roles(awkward, events.RoleMember, "user:"+markup),
		rig.Grant("team:"+awkward+" use skill:אבג"))
	page.submit("explain", "user:"+markup, "can_use", "skill:אבג")
	page.draws("explain-answer", "user:"+markup+" > member > team:"+
		strings.Replace(awkward, "\u202e", `\u{202e}`, 1)+" > each member is user > skill:אבג")
	page.shows("explain-answer", `w\u202e`) // The event to publish is still JSON.
	page.looksRight("awkward")
}

func TestThePageListsAccessAndHistoryByKeyboard(t *testing.T) {
	r, w := startQuestioned(t)
	var crowd []string
	for i := range 101 {
		crowd = append(crowd, fmt.Sprint("user:u", i))
	}
	r.Apply(rig.Roles("crowd", events.RoleMember, crowd...),
		rig.Roles("people", events.RoleMember, "user:"+markup))
	page := openAt(r, w.URL)
	saved := filepath.Join(page.downloads(), "access.csv")
	page.holds(`[...document.querySelectorAll("input, select")].every((e) => e.labels.length)`)

	page.press(kb.Tab, kb.ArrowRight)
	page.press(kb.Tab, kb.Tab, "data_source:hr", kb.Tab, "can_read", kb.Enter)
	page.shows("access-summary", "3 rows")
	page.press(kb.Tab, kb.Tab, kb.Tab, kb.Tab)
	page.holds(`getComputedStyle(document.activeElement).outlineStyle === "solid"`)
	page.press(kb.Enter)
	r.Eventually(func(t *assert.CollectT) {
		csv, err := os.ReadFile(saved)
		require.NoError(t, err)
		assert.Equal(t, 3, strings.Count(string(csv), `"can_read","data_source:hr"`))
	})
	page.press(kb.Tab, kb.Enter)
	page.draws("access-answer", "user:"+markup+" > member > team:people > each member is reader"+
		" > knowledge_base:hr > parent_kb > data_source:hr")

	page.submit("access", "", "team:crowd", "member")
	page.shows("access-answer", "Show more (1 left)")
	page.typeInto("#access-answer div > button", kb.Enter)
	page.holds(`document.querySelectorAll("#access-answer .cells").length === 101`)

	page.submit("access", kb.ArrowDown, "user:anne", "can_read")
	page.shows("access-summary", "What user:anne reaches")
	page.shows("access-answer", "rests on the condition until, undecided without now")
	page.typeInto("#access-answer li:last-child summary", kb.Enter)
	page.looksRight("access")

	page.typeInto("#access-tab", kb.End)
	page.press(kb.Tab, "user:bob", kb.Enter)
	page.shows("history-answer", "event 101 from okta-sync")
	page.shows("history-answer", "superseded: no longer in force")
	stream, err := r.Broker.JS.Stream(t.Context(), r.Broker.EventStream())
	require.NoError(t, err)
	require.NoError(t, stream.Purge(t.Context()))
	r.Apply(rig.Grant("user:anne use skill:" + markup))
	page.submit("history", "user:anne")
	page.shows("history-summary", "may not be whole")
	page.shows("history-answer", "The stream has lost 6 events")
	page.shows("history-answer", "skill:"+markup)
	page.looksRight("history")
}

func TestASlowAnswerDoesNotReplaceALaterOne(t *testing.T) {
	r, w := startQuestioned(t)
	proxy := faults.NewHTTP(t, w.URL)
	arrived, givenUp := make(chan struct{}), make(chan struct{})
	proxy.Handle(func(c faults.Call) {
		switch c.URL.Query().Get("subject") {
		case "user:bob":
			close(arrived)
			<-c.Context().Done()
			close(givenUp)
		case "user:carol":
			c.Answer(http.StatusBadGateway, "<h1>Bad Gateway</h1>")
		default:
			// Pass would call the page JSON.
			status, header, body := c.Deliver()
			maps.Copy(c.Reply.Header(), header)
			c.Reply.WriteHeader(status)
			_, _ = c.Reply.Write(body)
		}
	})
	happens := func(done chan struct{}) {
		select {
		case <-done:
		case <-time.After(rig.Patience):
			t.Fatal("the slow question was not sent, or not given up")
		}
	}
	page := openAt(r, proxy.URL)
	page.submit("explain", "user:bob", "can_read", "data_source:hr")
	happens(arrived)
	page.submit("explain", "user:anne", "can_read", "data_source:hr")
	happens(givenUp)
	page.shows("explain-summary", "Yes: OpenFGA allows it")

	page.submit("explain", "user:carol", "can_read", "data_source:hr")
	page.shows("explain-summary", "the answer was 502")
}
