package integration

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// forbiddenTuple is one that the rules allow and the model does not.
const forbiddenTuple = "skill:s reader agent:a"

func TestFailOnRejection(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	a := startAPI(t, r, "--openfga-url", proxy.URL)
	batch := body(rig.Now(rig.Grant(anne)), rig.Now(rig.Revoke(forbiddenTuple)))

	for _, query := range []string{
		"fail_on=rejection", "fail_on=rejection&wait=0s", "fail_on=&wait=1s", "fail_on=all&wait=1s",
	} {
		a.expect(400, "ui", "/v1/events?"+query, batch)
	}
	text, _ := a.expect(422, "ui", "/v1/events?dry_run=true&fail_on=rejection", batch)
	assert.Contains(t, text, `"stored":0`)
	assert.Empty(t, r.Stream(r.Broker.EventStream()))

	text, _ = a.expect(200, "ui", "/v1/events?wait=1m", batch)
	assert.Contains(t, text, `"outcome":"rejected"`)
	const rejected = `event 2 is rejected: .*"stored":2.*"outcome":"applied".*"outcome":"rejected"`
	for _, level := range []string{"rejection", "warning"} {
		text, _ = a.expect(422, "ui", "/v1/events?wait=1m&fail_on="+level, batch)
		assert.Regexp(t, rejected, text)
	}
	a.expect(200, "ui", "/v1/events?wait=1m&fail_on=warning", body(rig.Now(rig.Grant(bob))))

	proxy.Handle(answer500)
	revoke := body(rig.Now(rig.Revoke(anne)))
	text, _ = a.expect(504, "ui", "/v1/events?wait=50ms&fail_on=rejection", revoke)
	assert.Contains(t, text, `"stored":1`)
	proxy.Heal()
	r.Reaches(bob)
}

func TestFailOnWarning(t *testing.T) {
	r := newRig(t)
	a := startAPI(t, r)
	r.Apply(rig.Grant(bob))

	typo := body(rig.Now(events.ResourceDeleted{Resource: "User:bob"}))
	text, _ := a.expect(200, "ui", "/v1/events?wait=1m&fail_on=rejection", typo)
	assert.Contains(t, text, `"code":"nothing-matched"`)

	typo = body(rig.Now(events.ResourceDeleted{Resource: "user:Bob"}))
	text, _ = a.expect(422, "ui", "/v1/events?wait=1m&fail_on=warning", typo)
	assert.Regexp(t, `event 1 has a warning: nothing-matched.*"code":"nothing-matched"`, text)
}

func TestOnlyALimitedTokensEventsAreDiscreet(t *testing.T) {
	r := newRig(t)
	// The patterns of the token "spelt" cover every type, so it is not limited.
	const tokens = "ui\ningestor datasource-*\nspelt datasource-* grant* *-changed resource-*"
	a := startAPI(t, r, "--publish-token", tokens)
	created := events.DatasourceCreated{DatasourceID: "x"}

	for _, token := range []string{"ui", "spelt", "ingestor"} {
		a.expect(202, token, "/v1/events", body(rig.Now(created)))
		a.expect(200, token, "/v1/events?wait=1m", body(rig.Now(created)))
	}

	var discreet []bool
	for _, m := range r.Stream(r.Broker.EventStream()) {
		discreet = append(discreet, m.Header.Get(events.HeaderDiscreet) != "")
	}
	assert.Equal(t, []bool{false, false, false, false, true, true}, discreet)
}

func TestALimitedTokensDryRunNamesNoOtherReader(t *testing.T) {
	r := newRig(t)
	a := startAPI(t, r)
	r.Apply(rig.Grant("user:secret read knowledge_base:x"))
	const unshare = `{"id": "1", "source": "s", "type": "datasource-created", ` +
		`"data": {"datasource_id": "x", "shared_with": []}}`

	text, _ := a.expect(200, "ui", "/v1/events?dry_run=true", unshare)
	assert.Contains(t, text, "user:secret")

	text, _ = a.expect(200, "ingestor", "/v1/events?dry_run=true", unshare)
	assert.NotContains(t, text, "user:secret")
	var impact explain.Impact
	require.NoError(t, json.Unmarshal([]byte(text), &impact))
	assert.Equal(t, explain.Unnamed{Remove: 1}, impact.Unnamed)
}

// stall sends the first bytes of a request's body. The function that it returns sends the rest,
// and gives the status.
func (a api) stall(text string, first int) (finish func() int) {
	address := strings.TrimPrefix(a.URL, "http://")
	conn := must(new(net.Dialer).DialContext(a.t.Context(), "tcp", address))
	a.t.Cleanup(func() { _ = conn.Close() })
	require.NoError(a.t, conn.SetDeadline(time.Now().Add(rig.Patience)))
	const head = "POST /v1/events HTTP/1.1\r\nHost: test\r\nAuthorization: Bearer ui\r\n" +
		"Content-Length: %d\r\n\r\n%s"
	must(fmt.Fprintf(conn, head, len(text), text[:first]))
	return func() int {
		_, _ = io.WriteString(conn, text[first:]) // An upload that was cut has its answer already.
		response, err := http.ReadResponse(bufio.NewReader(conn), nil)
		require.NoError(a.t, err)
		require.NoError(a.t, response.Body.Close())
		return response.StatusCode
	}
}

func paddedBatch(event events.Event, size int) string {
	return "[" + body(event) + strings.Repeat(" ", size) + "]"
}

// The stalled uploads are still open at the end, so nobody waited for them to time out.
func TestSlowUploadsHoldUpNoOtherPublisher(t *testing.T) {
	r := newRig(t)
	a := startAPI(t, r)
	r.Apply(rig.Grant(anne))
	var stalled []func() int
	grant := paddedBatch(rig.Now(rig.Grant(bob)), 100<<10)
	sentBytes := []int{10, 70 << 10}
	for i := range 200 {
		stalled = append(stalled, a.stall(grant, sentBytes[i%2]))
	}

	a.expect(200, "ui", "/v1/events?wait=1m", body(rig.Now(rig.Revoke(anne))))
	a.expect(200, "ui", "/v1/events?wait=1m", paddedBatch(rig.Now(rig.Revoke(anne)), 3<<20))

	r.Holds()
	for _, finish := range stalled {
		require.Equal(t, http.StatusAccepted, finish())
	}
}

func TestStalledUploadsGiveUpTheirRoom(t *testing.T) {
	r := newRig(t)
	a := startAPI(t, r)
	var stalled []func() int
	large := paddedBatch(rig.Now(rig.Grant(bob)), 4<<20-1000)
	for range 24 {
		stalled = append(stalled, a.stall(large, len(large)-1))
	}

	a.expect(202, "ui", "/v1/events", large)

	statuses := map[int]int{}
	for _, finish := range stalled {
		statuses[finish()]++
	}
	assert.Positive(t, statuses[http.StatusServiceUnavailable], "they do not all fit")
	assert.Positive(t, statuses[http.StatusAccepted], "those that fit are left alone")
	assert.Len(t, statuses, 2)
}
