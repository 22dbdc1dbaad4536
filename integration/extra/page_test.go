package extra

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/observe/audit"
	"github.com/tuplesync/tuplesync/internal/observe/health"
	"github.com/tuplesync/tuplesync/internal/query/status"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

const (
	// markup is a valid id that the page must show as text.
	markup       = `<img/src=x/onerror=document.title=1>`
	markupIsText = `document.querySelector("img") === null && document.title === "tuplesync"`

	desktopWidth = 1200
	phoneWidth   = 360
)

// answerAsTroubledReplica adds a replica that has failing tuples and a warning, all with markup.
func answerAsTroubledReplica(t *testing.T, r *rig.Rig) {
	failing := health.FailingTuple{
		Key:      rig.Key("user:" + markup + " reader agent:a"),
		Action:   "delete",
		EventID:  "e1",
		Source:   markup,
		Error:    "OpenFGA answered 500",
		Since:    time.Now(),
		Attempts: 7,
	}
	stillGranted := events.Warning{
		Code:    events.StillGranted,
		Message: "okta still gives user:" + markup,
	}
	warning := audit.Warning{
		Warning: stillGranted,
		EventID: "e2",
		Source:  markup,
		Type:    events.TypeGrantChanged,
		Time:    time.Now(),
	}
	replica := status.Replica{
		ID:       "troubled",
		Host:     "troubled",
		Ready:    true,
		Started:  time.Now(),
		Failing:  health.Failing{Count: 3, Oldest: []health.FailingTuple{failing}},
		Warnings: []audit.Warning{warning},
	}
	require.NoError(t, status.Answer(r.Broker, func() status.Replica { return replica }))
}

func TestStatusPageShowsTrouble(t *testing.T) {
	r := newRig(t, "chromium")
	page := openBrowser(r)
	w := r.Start("--read-token", "reader")
	page.visit(w.URL + "/#token=reader")
	page.shows("health", "healthy")
	page.holds(`document.getElementById("warnings-card").hidden`)

	const forbiddenTuple = "skill:s reader agent:a"
	r.Send(rig.Now(rig.Revoke(forbiddenTuple)))
	page.shows("health", "degraded")
	page.shows("problems", "takes access is a dead letter")
	r.Exits(0, "dlq drop --all")
	page.shows("health", "healthy")

	half := rig.Roles(markup, events.RoleMember, "user:anne")
	half.Complete = true
	half.Part = events.Part{Number: 1, Count: 3}
	r.Apply(half)
	page.shows("unfinished", "team:"+markup)
	page.shows("unfinished", "1 of 3 parts are in. Missing: 2")

	answerAsTroubledReplica(t, r)
	page.shows("health", "degraded")
	page.shows("failing", "delete user:"+markup)
	page.shows("failing", "answered 500")
	page.shows("failing", "event e1 from "+markup)
	page.shows("failing", "And 2 more")
	page.shows("warnings", "still-granted")
	page.shows("warnings", "okta still gives user:"+markup)
	page.shows("warnings", "grant-changed e2 from "+markup)
	page.holds(markupIsText)
	page.fits(phoneWidth)
	page.screenshot("trouble")
}

func TestStatusPageSaysThatTheStoreLooksMirrored(t *testing.T) {
	r := newRig(t, "chromium")
	r.Write("user:eve reader knowledge_base:x", "user:eve reader data_source:x")
	page := openBrowser(r)
	w := r.Start("--read-token", "reader")
	r.Apply(rig.Revoke("user:eve reader knowledge_base:x"))
	page.visit(w.URL + "/#token=reader")
	page.shows("mirror", "user:eve reader data_source:x")
	page.shows("problems", "the store looks mirrored")
	page.shows("health", "degraded")
	page.shows("warnings", "still-granted")
}

func TestStatusPage(t *testing.T) {
	r := newRig(t, "chromium")
	page := openBrowser(r)
	w := r.Start("--read-token", "reader")
	requested := page.recordRequests()

	page.visit(w.URL + "/#token=wrong")
	page.shows("problems", "not a read token")
	page.holds(`document.getElementById("data").hidden`)
	page.typeInto("#login input", "reader\r")
	page.shows("health", "healthy")
	page.holds(`location.hash === ""`)

	awkwardTeam := markup + strings.Repeat("w", 150) + "\u202e"
	r.Send(
		rig.Now(rig.Roles(awkwardTeam, events.RoleMember, "user:"+markup)),
		rig.Now(rig.Grant("user:a reader "+markup+":x")),
	)
	page.shows("changes", "+ user:"+markup)
	page.shows("changes", `w\u{202e}`)
	page.shows("letters", "the model has no type "+markup)
	const points = `document.getElementById("event-line").getAttribute("points").split(" ")`
	page.holds(points + `.some((point) => !point.endsWith(",100"))`)

	r.Apply(rig.Grant("user:" + markup + " read agent:a"))
	page.typeInto("#explain [name=subject]", "user:"+markup)
	page.typeInto("#explain [name=relation]", "read")
	page.typeInto("#explain [name=object]", "agent:a\r")
	page.shows("explain-answer", "backs: reader on agent:a was granted to user:"+markup)
	page.holds(markupIsText)

	page.fits(desktopWidth)
	page.screenshot("desktop")
	page.fits(phoneWidth)
	page.screenshot("phone")

	_, seen := requested.Load(w.URL + "/v1/status")
	assert.True(t, seen)
	for address := range requested.Range {
		assert.Regexp(t, "^(data:|"+w.URL+"/)", address)
	}

	w.Stop()
	page.shows("health", "no answer")
}
