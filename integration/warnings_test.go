package integration

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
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

// stagedCase is a warningCase with ids and times of its own.
type stagedCase struct {
	warningCase
	scene, judged []events.Event
}

type stagedCases []stagedCase

// stageCases writes the foreign tuples of every case, and makes its events.
// Each round has ids of its own.
func stageCases(r *rig.Rig, round string) (staged stagedCases) {
	cases := warningCases()
	var stored []string
	for i, c := range cases {
		for _, text := range c.stored {
			stored = append(stored, caseMark(fmt.Sprint(round, i)).fill(text))
		}
	}
	r.Write(stored...)

	// SQLite rounds its times to milliseconds.
	time.Sleep(2 * time.Millisecond)
	for i, c := range cases {
		mark := caseMark(fmt.Sprint(round, i))
		c.says = mark.fill(c.says)
		staged = append(staged, stagedCase{
			warningCase: c,
			scene:       mark.events(c.before),
			judged:      mark.events(c.sent),
		})
	}
	return staged
}

// caseMark is what each @ of one case stands for.
type caseMark string

func (m caseMark) fill(text string) string { return strings.ReplaceAll(text, "@", string(m)) }

func (m caseMark) events(all []events.Data) (made []events.Event) {
	for _, data := range all {
		event := rig.Now(data)
		if slow, isSlow := data.(slowClock); isSlow {
			event = rig.At(event.Time.Add(-time.Hour), slow.Data)
		}
		if same, isSame := data.(sameTime); isSame {
			event = rig.At(made[len(made)-1].Time, same.Data)
		}
		text := m.fill(string(must(event.MarshalJSON())))
		made = append(made, must(events.Parse([]byte(text))))
	}
	return made
}

func (staged stagedCases) events() (scenes, judged []events.Event) {
	for _, c := range staged {
		scenes = append(scenes, c.scene...)
		judged = append(judged, c.judged...)
	}
	return scenes, judged
}

func warningsByID(receipts []events.Receipt) map[string][]events.Warning {
	byID := map[string][]events.Warning{}
	for _, receipt := range receipts {
		byID[receipt.ID] = receipt.Warnings.All()
	}
	return byID
}

// judge holds receipts against what each case expects. how names the attempt in a failure.
func (staged stagedCases) judge(t *testing.T, how string, receipts []events.Receipt) {
	t.Helper()
	for _, receipt := range receipts {
		require.NotEqual(t, events.Rejected, receipt.Outcome, receipt.Error)
	}
	byID := warningsByID(receipts)
	for _, c := range staged {
		for i, event := range c.judged {
			where := fmt.Sprintf("%s: %s %q, event %d", how, c.code, c.name, i)
			require.Contains(t, byID, event.ID, where)
			got := byID[event.ID]
			if i != c.warned || c.code == "" {
				assert.Empty(t, got, where)
			} else if assert.Len(t, got, 1, where) {
				assert.Equal(t, c.code, got[0].Code, where)
				assert.Contains(t, got[0].Message, c.says, where)
			}
		}
	}
}

func dryRunReceipts(t *testing.T, r *rig.Rig, all []events.Event) []events.Receipt {
	var impact explain.Impact
	file := writeFile(t, "events.json", string(must(json.Marshal(all))))
	r.JSON(&impact, 0, "publish --dry-run", file)
	return impact.Receipts
}

func TestWarningsInDryRunsAndReceipts(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	staged := stageCases(r, "a")
	scenes, judged := staged.events()

	staged.judge(t, "a dry run of all", dryRunReceipts(t, r, slices.Concat(scenes, judged)))

	r.Send(scenes...)
	staged.judge(t, "a dry run", dryRunReceipts(t, r, judged))

	var receipts []events.Receipt
	for _, c := range staged {
		receipts = append(receipts, r.Send(c.judged...)...)
	}
	staged.judge(t, "case by case", receipts)
	many := len(manyRemovedCases) + len(manyRemovedSetCases)
	w.Counts(`tuplesync_warnings_total{code="many-removed"}`, float64(many))
}

func TestADuplicateHasNoWarningThatTheFirstLacked(t *testing.T) {
	r := newRig(t)
	r.Start()
	// A later event of the case could make a warning true by the time of the duplicate.
	staged := slices.DeleteFunc(stageCases(r, "a"), func(c stagedCase) bool {
		return len(c.judged) > 1
	})
	scenes, judged := staged.events()
	r.Send(scenes...)

	atOnce := r.Send(slices.Concat(judged, judged)...)[len(judged):]
	dryRun := dryRunReceipts(t, r, judged)
	later := r.Send(judged...)

	for _, receipts := range [][]events.Receipt{atOnce, dryRun, later} {
		for i, receipt := range receipts {
			for _, warning := range receipt.Warnings.All() {
				assert.Equal(t, staged[i].code, warning.Code, "%s: %s", staged[i].name, warning)
			}
		}
	}
}

func TestWarningsWithThreeReplicas(t *testing.T) {
	r := newRig(t)
	for range 3 {
		r.Start()
	}
	staged := stageCases(r, "a")
	var waits []func() []events.Receipt
	// Events that are stored one by one are spread over the replicas.
	for _, c := range staged {
		for _, event := range slices.Concat(c.scene, c.judged) {
			waits = append(waits, r.Request(r.Messages(event)...))
		}
	}
	var receipts []events.Receipt
	for _, wait := range waits {
		receipts = append(receipts, wait()...)
	}
	staged.judge(t, "one by one", receipts)

	staged = stageCases(r, "b")
	staged.judge(t, "all at once", r.Send(slices.Concat(staged.events())...))
}

func TestWarningsBehindABacklog(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	settled, queued := stageCases(r, "a"), stageCases(r, "b")
	scenes, judged := settled.events()
	r.Send(scenes...)
	w.Stop()

	// They share a few tuples, since it is their number that matters.
	backlog := make([]events.Event, 40_000)
	for i := range backlog {
		backlog[i] = rig.Now(rig.Grant(fmt.Sprintf("user:bulk%d reader agent:bulk", i%200)))
	}
	r.Post(backlog...)
	queuedScenes, queuedJudged := queued.events()
	wait := r.Request(r.Messages(slices.Concat(judged, queuedScenes, queuedJudged)...)...)

	r.Launch()
	receipts := wait()

	settled.judge(t, "after a settled scene", receipts)
	queued.judge(t, "after a scene in the backlog", receipts)
}

func TestWarningsWhereOneReplicaScoutsAndALaterOneAnswers(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	r.Start("--openfga-url", proxy.URL)
	settled, queued := stageCases(r, "a"), stageCases(r, "b")
	scenes, judged := settled.events()
	r.Send(scenes...)
	const deleted = "user:last reader agent:last"
	r.Apply(rig.Grant(anne), rig.Grant(deleted))
	stuckBacklog(t, r, proxy)
	queuedScenes, queuedJudged := queued.events()
	wait := r.Request(r.Messages(slices.Concat(judged, queuedScenes, queuedJudged)...)...)
	// These two show that the scout has been through both of its lanes.
	r.Post(rig.Now(rig.Revoke(anne)), rig.Now(events.ResourceDeleted{Resource: "user:last"}))
	r.Eventually(func(t *assert.CollectT) {
		tuples := r.Tuples()
		assert.NotContains(t, tuples, anne)
		assert.NotContains(t, tuples, deleted)
	})

	r.Launch()
	receipts := wait()

	settled.judge(t, "after a settled scene", receipts)
	queued.judge(t, "after a scene in the backlog", receipts)
}

func TestALimitedTokenLearnsNoOtherTupleFromWarnings(t *testing.T) {
	r := newRig(t)
	const token = "limited datasource-* team-* resource-* subject-* grants-set"
	a := startAPI(t, r, "--publish-token", token)
	staged := slices.DeleteFunc(stageCases(r, "a"), func(c stagedCase) bool {
		return c.code == "" || c.warned > 0 || c.judged[0].Type() == events.TypeGrantChanged
	})
	scenes, _ := staged.events()
	r.Send(scenes...)

	for _, c := range staged {
		sent := body(c.judged[0])
		for _, query := range []string{"?dry_run=true", "?wait=1m"} {
			_, text, _ := rig.Do("POST", a.URL+"/v1/events"+query, sent,
				"Authorization", "Bearer limited", "Content-Type", "application/cloudevents+json")
			assert.Contains(t, text, string(c.code), c.name)
			for _, id := range caseIDs.FindAllString(text, -1) {
				assert.Contains(t, sent, id, "%s %q%s: %s", c.code, c.name, query, text)
			}
		}
	}
}

// caseIDs matches the ids that stageCases makes in its round a.
var caseIDs = regexp.MustCompile(`\b(?:bob|anne|a|t|x|u\d+-)a\d+\b`)

func TestRevokingManageFromATeamNamesItsMembersGrant(t *testing.T) {
	r := newRig(t)
	r.WriteModel(edited(t, "sample.fga",
		"manager: [user, team#admin]", "manager: [user, team#admin, team#member]"))
	r.Start()
	r.Apply(rig.Grant("team:t#member manager agent:a"))

	warnings := r.Send(rig.Now(rig.Revoke("team:t manage agent:a")))[0].Warnings.All()

	require.Len(t, warnings, 1)
	assert.Equal(t, events.NothingMatched, warnings[0].Code)
	assert.Contains(t, warnings[0].Message, "team:t#member manager agent:a")
}
