package commands

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/query/status"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

var (
	anne = tuple.Key{User: "user:anne", Relation: "member", Object: "team:a"}
	bob  = tuple.Key{User: "user:bob", Relation: "user", Object: "agent:b"}
)

const (
	anneJSON = `{"user": "user:anne", "relation": "member", "object": "team:a"}`
	bobJSON  = `{"user": "user:bob", "relation": "user", "object": "agent:b"}`
)

func newConsole() (terminal.Console, *strings.Builder) {
	out := new(strings.Builder)
	return terminal.Console{Out: out, Err: new(strings.Builder)}, out
}

func lines(all ...string) string { return strings.Join(all, "\n") + "\n" }

func TestAPlanShowsAForeignTupleOnceEvenIfItIsPruned(t *testing.T) {
	console, out := newConsole()
	report := planReport{console: console, progress: console.NewProgress()}
	report.prune = []string{"agent"}
	report.foreign(anne)
	report.foreign(bob)
	report.plan(drift.Plan{Pruned: []tuple.Key{bob}, Foreign: 2, Scanned: 2})
	assert.Equal(t, lines(
		"? user:anne member team:a  (foreign)",
		"- user:bob user agent:b  (foreign, to prune)",
		"2 tuples read: 0 missing, 0 lingering, 2 foreign (1 to prune), 0 forbidden.",
	), out.String())
}

func TestAPlanIsOneJSONObjectWithAnyNumberOfForeignTuples(t *testing.T) {
	for want, foreign := range map[string][]tuple.Key{
		"":                       nil,
		anneJSON:                 {anne},
		anneJSON + "," + bobJSON: {anne, bob},
	} {
		console, out := newConsole()
		report := planReport{console: console, progress: console.NewProgress(), json: true}
		for _, key := range foreign {
			report.foreign(key)
		}
		plan := drift.Plan{Missing: []tuple.Key{bob}, Scanned: 7}
		report.plan(plan)
		require.NoError(t, report.finish(plan, map[string]any{"applied": false}))
		assert.JSONEq(t, `{"foreign": [`+want+`], "missing": [`+bobJSON+`], "scanned": 7,
			"lingering": [], "pruned": [], "forbidden": [], "gains": [], "losses": [],
			"withheld": [], "blocked": [], "applied": false}`, out.String())
	}
}

func TestABackfillIsReportedAsTextOrAsJSON(t *testing.T) {
	output := func(json bool) string {
		console, out := newConsole()
		report := newBackfillReport(console, json)
		report.Add(anne)
		report.Adopt(bob)
		report.Skip("teams", "7", "no slug")
		require.NoError(t, report.finish(2, false))
		return out.String()
	}
	assert.Equal(t, lines(
		"+ user:anne member team:a",
		"= user:bob user agent:b",
		"! teams 7: no slug",
		"2 events: 1 tuple to add (+), 0 to remove (-), 1 to adopt (=); "+
			"0 answers would turn to yes through a link (^); 1 left out (!).",
		"Once a tuple is adopted, a complete list or a shared_with of any origin "+
			"that leaves it out will remove it.",
		"Nothing was changed. To carry this out, add --apply.",
	), output(false))
	assert.JSONEq(t, `{"add": [`+anneJSON+`], "remove": [], "gains": [],
		"skipped": [{"collection": "teams", "_id": "7", "reason": "no slug"}],
		"adopted": 1, "events": 2, "applied": false}`, output(true))
}

var warned = events.Receipt{
	Outcome:  events.Applied,
	Warnings: events.NewWarnings(events.Warning{Code: "code", Message: "why"}),
}

func TestReceiptsAreCountedAndOddOnesAreNamed(t *testing.T) {
	console, out := newConsole()
	entries := []eventfile.Entry{{Where: "f:1"}, {Where: "f:2"}, {Where: "f:3"}}
	receipts := []events.Receipt{warned, {Outcome: events.Superseded}, {Outcome: events.Rejected}}
	printReceipts(console, entries, receipts)
	assert.Equal(t, lines(
		"f:1: warning: code: why",
		"f:2: superseded by newer facts",
		"published 3 events: 1 applied, 1 superseded, 1 rejected, with 1 warning",
	), out.String())
}

func TestOnlyStrictFailsOnAWarning(t *testing.T) {
	verdict := func(c publishCommand, receipt events.Receipt) error {
		return c.verdict([]eventfile.Entry{{Where: "f:1"}}, []events.Receipt{receipt})
	}
	rejected := events.Receipt{Outcome: events.Rejected, Error: "bad"}
	assert.ErrorContains(t, verdict(publishCommand{}, rejected), "f:1: rejected: bad")
	assert.NoError(t, verdict(publishCommand{}, warned))
	assert.ErrorIs(t, verdict(publishCommand{Strict: true}, warned), errStrictUndoesNothing)

	err := verdict(publishCommand{Strict: true, DryRun: true}, warned)
	assert.ErrorContains(t, err, "f:1: has a warning")
	assert.NotErrorIs(t, err, errStrictUndoesNothing)
}

func TestADryRunPointsOutWhatComesBack(t *testing.T) {
	console, out := newConsole()
	impact := explain.Impact{Add: []tuple.Key{anne, bob}, Returns: []tuple.Key{bob}}
	printImpact(console, make([]eventfile.Entry, 1), impact)
	assert.Equal(t, lines(
		"+ user:anne member team:a",
		"+ user:bob user agent:b  (comes back from a removal)",
		"1 tuple would come back from a removal. If these events are older than it, "+
			"date those that state no time with --time.",
		"1 event would add 2 tuples and remove 0. Nothing was sent.",
	), out.String())
}

func TestTheStatusOfANewInstallation(t *testing.T) {
	console, out := newConsole()
	printStatus(console, status.Report{Namespace: "tuplesync", Reasons: []string{"a reason"}})
	assert.Equal(t, lines(
		"health        DEGRADED",
		"  a reason",
		"namespace     tuplesync",
		"store         unknown (not reached)",
		"model         unknown",
		"rules         none applied yet",
		"lag           none, with 0 events in the stream",
		"dead letters  0",
		"drift         not compared yet",
		"replicas      0",
		"  none answers: start `tuplesync run`",
	), out.String())
}

func TestTheStatusOfWorkInProgress(t *testing.T) {
	assert.Equal(t, "caipe (abc), partly applied: finish with `tuplesync repair --apply`",
		describeRules(status.Rules{Name: "caipe", Digest: "abc", Migrating: true}))
	assert.Equal(t, "3 events pending, 2 in flight, the oldest for 1.235s",
		describeLag(broker.Lag{Pending: 3, InFlight: 2, OldestSeconds: 1.2346}, 9))
}
