package integration

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

const (
	eveReads = "user:eve reader agent:a"
	longAgo  = "2020-03-01T10:00:00+01:00"

	grantToEve = `{"type": "grant-changed", "data": ` +
		`{"subject": "user:eve", "relation": "read", "resource": "agent:a", "action": "grant"}}`
	revokeFromEve = `{"type": "grant-changed", "data": ` +
		`{"subject": "user:eve", "relation": "read", "resource": "agent:a", "action": "revoke"}}`
	misspeltEve = `{"type": "resource-deleted", "data": {"resource": "User:eve"}}`
)

func TestPublishShowsWarningsAndStrictFailsOnThem(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.Exits(0, "publish --strict", writeFile(t, "grant.json", grantToEve))
	r.Holds(eveReads)

	file := writeFile(t, "typo.jsonl", oneEvent+"\n"+misspeltEve)
	for _, command := range []string{"publish --dry-run", "publish --wait"} {
		out := r.Exits(0, command, file).Out
		assert.Regexp(t, `typo.jsonl:2: warning: nothing-matched: .*user:eve`, out)
	}

	file = writeFile(t, "typo.json", strings.Replace(misspeltEve, "User:eve", "user:Eve", 1))
	dryRun := r.Exits(1, "publish --strict --dry-run --output json", file)
	assert.Contains(t, dryRun.Err, "typo.json:1: has a warning (nothing-matched)")
	published := r.Exits(1, "publish --strict", file)
	assert.Contains(t, published.Out, "1 applied, 0 superseded, 0 rejected, with 1 warning")

	r.Exits(0, "publish --strict", writeFile(t, "revoke.json", revokeFromEve))
}

func TestStrictFailsOnASupersededRemovalAndNotOnASupersededGrant(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.Apply(rig.Grant(eveReads))
	revoke := writeFile(t, "revoke.json", revokeFromEve)

	lenient := r.Exits(0, "publish --dry-run", "--time", longAgo, revoke)
	assert.Contains(t, lenient.Out, "revoke.json:1: superseded")
	for _, command := range []string{"publish --strict --dry-run", "publish --strict"} {
		strict := r.Exits(1, command, "--time", longAgo, revoke)
		assert.Contains(t, strict.Err, "revoke.json:1: takes access, and newer facts outrank it")
	}

	grant := writeFile(t, "grant.json", grantToEve)
	assert.Contains(t, r.Exits(0, "publish --strict", "--time", longAgo, grant).Out, "1 superseded")
}

func TestTimeDatesAnOldExport(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.Apply(rig.Grant(eveReads), events.ResourceDeleted{Resource: "user:eve"})
	withID := strings.Replace(grantToEve, "{", `{"id": "1", `, 1)
	timed := strings.Replace(oneEvent, "{", `{"time": "2021-01-01T00:00:00Z", `, 1)
	export := writeFile(t, "export.jsonl", grantToEve+"\n"+timed+"\n"+withID)

	for value, remedy := range map[string]string{
		"2020-03-01T10:00:00":  "RFC 3339",
		"yesterday":            "RFC 3339",
		"2999-01-01T00:00:00Z": "in the future",
		"0001-01-01T00:00:00Z": "too early",
	} {
		assert.Contains(t, r.Exits(2, "publish", "--time", value, export).Err, remedy)
	}

	r.Exits(0, "publish --wait", "--time", longAgo, export)
	r.Holds(link("wiki"))
	var times []string
	for _, m := range r.Stream(r.Broker.EventStream())[2:] {
		times = append(times, must(events.Parse(m.Body)).Time.Format(time.RFC3339Nano))
	}
	want := []string{
		"2020-03-01T09:00:00Z",
		"2021-01-01T00:00:00Z",
		"2020-03-01T09:00:00.000000001Z",
	}
	assert.Equal(t, want, times)
}

func TestDryRunMarksWhatComesBackFromARemoval(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.Apply(rig.Grant(eveReads), events.ResourceDeleted{Resource: "user:eve"})
	export := writeFile(t, "export.jsonl", grantToEve+"\n"+oneEvent)

	out := r.Exits(0, "publish --dry-run", export).Out
	assert.Contains(t, out, "+ "+eveReads+"  (comes back from a removal)\n")
	assert.Contains(t, out, "+ "+link("wiki")+"\n")
	assert.Contains(t, out, "--time")

	out = r.Exits(0, "publish --dry-run", "--time", longAgo, export).Out
	assert.NotContains(t, out, "back from a removal")
}

func TestTheTourHasOneRemovalThatWarns(t *testing.T) {
	t.Parallel()
	once := servers.Command(binary(t, buildSandbox), "--once", tour)
	once.Env = []string{"TMPDIR=" + t.TempDir()}
	var problems strings.Builder
	once.Stderr = &problems

	out, err := once.Output()
	require.NoError(t, err, problems.String())
	assert.ElementsMatch(t, tourTuples, strings.Split(strings.TrimSpace(string(out)), "\n"))
	const oneWarning = `^\S+tour.yaml:\d+: warning: still-granted: .*user:anne.*\n$`
	assert.Regexp(t, oneWarning, problems.String())

	played, _, _ := sandbox(t, "--play", tour)
	assert.Equal(t, 1, strings.Count(played.Log.String(), "   warning  "))
	assert.Contains(t, played.Log.String(), "   warning  still-granted: ")
}
