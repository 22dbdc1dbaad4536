package integration

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// lapsed is an expiry that has passed.
var lapsed = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

func setOf(resource, relation string, subjects ...string) events.GrantsSet {
	return events.GrantsSet{Resource: resource, Grants: map[string][]string{relation: subjects}}
}

func statusOf(subject string, status events.Status) events.Data {
	return events.SubjectStatusChanged{Subject: subject, Status: status}
}

// until grants "subject relation resource" with an expiry.
func until(expiry time.Time, text string) events.GrantChanged {
	data := rig.Grant(text)
	data.ExpiresAt = expiry
	return data
}

// rigWithDocuments has the sample model with folders, documents and employees.
func rigWithDocuments(t *testing.T) *rig.Rig {
	const types = `type employee

type folder
  relations
    define viewer: [user]

type document
  relations
    define parent: [folder]
    define blocked: [user, team#member]
    define viewer: [user, user:*, employee:*, team#member]
    define can_view: (viewer or viewer from parent) but not blocked

`
	r := newRig(t)
	r.WriteModel(edited(t, "sample.fga", "type skill\n", types+"type skill\n"))
	return r
}

func dryRun(t *testing.T, r *rig.Rig, all ...events.Event) (add, remove []string) {
	var impact explain.Impact
	file := writeFile(t, "events.json", string(must(json.Marshal(all))))
	r.JSON(&impact, 0, "publish --dry-run", file)
	texts := func(keys []tuple.Key) (texts []string) {
		for _, key := range keys {
			texts = append(texts, key.String())
		}
		return texts
	}
	return texts(impact.Add), texts(impact.Remove)
}

func TestASetThatTheModelForbidsIsRejectedWhole(t *testing.T) {
	r := rigWithDocuments(t)
	r.Start()
	const parent = "folder:a parent document:d"
	r.Apply(setOf("document:d", "parent", "folder:a"))
	beside := func(relation string, subjects ...string) events.GrantsSet {
		data := setOf("document:d", relation, subjects...)
		data.Grants["parent"] = []string{"folder:b"}
		return data
	}
	inPart := beside("veiwer")
	inPart.Part = events.Part{Number: 1, Count: 1}

	for _, c := range []struct {
		data                 events.GrantsSet
		field, value, remedy string
	}{
		{beside("viewer", "user:a", "folder:x"), "data.grants.viewer[1]", "folder:x", "it takes"},
		{beside("viewer", "public/folder"), "data.grants.viewer[0]", "public/folder", "it takes"},
		{beside("veiwer"), "data.grants", "veiwer", "use blocked, parent, viewer"},
		{beside("veiwer", "user:a"), "data.grants", "veiwer", "use blocked, parent, viewer"},
		{inPart, "data.grants", "veiwer", "use blocked, parent, viewer"},
		{setOf("docment:d", "parent"), "data.resource", "docment:d", "check the spelling"},
	} {
		receipt := r.Send(rig.Now(c.data))[0]
		assert.Equal(t, events.Rejected, receipt.Outcome)
		for _, text := range []string{c.field, c.value, c.remedy} {
			assert.Contains(t, receipt.Error, text)
		}
		r.Holds(parent)
	}
}

func TestASetFollowsTheModelAsItWidensAndNarrows(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.WriteModel(withDashboards(t))
	r.Apply(setOf("dashboard:d", "read", "user:anne"))
	r.Holds("user:anne reader dashboard:d")

	r.WriteModel(edited(t, "sample.fga"))
	// A rejection makes the worker look for the latest model.
	require.Equal(t, events.Rejected, r.Send(rig.Now(setOf("nothing:n", "read")))[0].Outcome)
	r.Apply(setOf("dashboard:d", "read"))
	r.Holds()
}

func TestADocumentLeavesItsFolderBeforeItEntersAnother(t *testing.T) {
	const inA, inB = "folder:a parent document:d", "folder:b parent document:d"
	moveTo := func(folder string) events.Data { return setOf("document:d", "parent", folder) }
	for name, firstLands := range map[string]bool{"a slow delete": true, "a slow write": false} {
		t.Run(name, func(t *testing.T) {
			r := rigWithDocuments(t)
			proxy := faults.NewHTTP(t, r.OpenFGA)
			r.Start("--openfga-url", proxy.URL)
			r.Apply(rig.Grant(anne))
			if firstLands {
				r.Apply(moveTo("folder:a"))
			}
			held, letLand := holdWrite(t, proxy, "folder:a")
			if !firstLands {
				r.Post(rig.Now(moveTo("folder:a")))
				<-held
			}
			moved := submit(r, moveTo("folder:b"))
			<-held

			r.Apply(rig.Revoke(anne))
			assert.Never(t, func() bool { return r.Allows(inB) }, time.Second/2, time.Second/10)
			letLand()
			assert.Equal(t, events.Applied, moved()[0].Outcome)
			r.Holds(inB)
			add, remove := dryRun(t, r, rig.Now(moveTo("folder:a")))
			assert.Equal(t, [][]string{{inA}, {inB}}, [][]string{add, remove})
		})
	}
}

func TestASetDoesNotHideWhatAnEarlierRevokeIsLookingFor(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	r.Start("--openfga-url", proxy.URL)
	r.Write(anne)
	r.Apply(setOf("agent:a", "reader", "user:bob"))
	held, letGo := holdAll(t, proxy, "read", "user:anne")
	revoked := submit(r, rig.Revoke(anne))
	<-held
	began := time.Now()

	replaced := submit(r, setOf("agent:a", "reader"))
	r.Eventually(func(t *assert.CollectT) { assert.NotContains(t, r.Tuples(), bob) })
	// After two seconds a revoke stops waiting for its look.
	assert.True(t, r.Allows(anne) || time.Since(began) > time.Second)
	letGo()

	assert.Empty(t, replaced()[0].Warnings.All())
	r.Holds()
	assert.Empty(t, revoked()[0].Warnings.All())
}

func TestASuspensionSweepsAllButWhatOnlySubtracts(t *testing.T) {
	r := rigWithDocuments(t)
	r.Start()
	kept := []string{
		"team:t#member blocked document:foreign",
		"user:anne blocked document:foreign",
		"team:t#member blocked document:d",
		"user:anne blocked document:d",
	}
	granted := []string{"team:t#member viewer document:d", "user:anne viewer document:d"}
	foreign := []string{"team:t#member viewer document:x", "user:anne viewer folder:x"}
	r.Write(append(foreign, kept[:2]...)...)
	r.Apply(rig.Grant(kept[2]), rig.Grant(kept[3]), rig.Grant(granted[0]), rig.Grant(granted[1]))
	bars := timedNow(
		statusOf("user:anne", events.StatusSuspended),
		events.TeamStatusChanged{Team: "t", Status: events.StatusArchived},
	)

	add, remove := dryRun(t, r, bars...)
	assert.Empty(t, add)
	assert.ElementsMatch(t, append(foreign, granted...), remove)
	for _, receipt := range r.Send(bars...) {
		assert.Equal(t, events.Receipt{ID: receipt.ID, Outcome: events.Applied}, receipt)
	}
	r.Holds(kept...)

	const later = "user:anne viewer folder:later"
	assert.Equal(t, events.Applied, r.Send(rig.Now(rig.Grant(later)))[0].Outcome)
	r.Holds(kept...)
	r.Apply(statusOf("user:anne", events.StatusActive))
	r.Holds(append(kept, granted[1], later)...)
}

func TestASuspensionKeepsToAModelThatWasJustWritten(t *testing.T) {
	r := rigWithDocuments(t)
	r.Start()
	r.Apply(rig.Grant("user:anne blocked document:d"))
	const gives = "type document\n  relations\n    define blocked: [user]\n\n"
	r.WriteModel(edited(t, "sample.fga", "type skill\n", gives+"type skill\n"))

	r.Apply(statusOf("user:anne", events.StatusSuspended))

	r.Holds()
}

func TestASupersededSuspensionStillSweeps(t *testing.T) {
	r := newRig(t)
	r.Start()
	r.Write("user:anne user skill:s")
	r.Apply(rig.Grant(anne))
	suspension := rig.Now(statusOf("user:anne", events.StatusSuspended))
	r.Apply(statusOf("user:anne", events.StatusActive))

	assert.Equal(t, events.Superseded, r.Send(suspension)[0].Outcome)
	r.Holds(anne)
}

func TestOutcomesOfSetsPartsAndExpiries(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	early := time.Now().Add(-time.Hour)
	r.Apply(
		setOf("agent:a", "reader", "user:anne", "user:bob"),
		partOfTeam("t", 1, 1),
		statusOf("user:carl", events.StatusSuspended),
	)
	twoLists := setOf("agent:a", "reader")
	twoLists.Grants["owner"] = nil

	for want, all := range map[events.Outcome][]events.Event{
		events.Superseded: {
			rig.At(early, setOf("agent:a", "reader", "user:dora")),
			rig.At(early, partOfTeam("t", 1, 2, "user:dora")),
			rig.At(early, until(lapsed, anne)),
			rig.At(early, statusOf("user:carl", events.StatusActive)),
		},
		events.Applied: {
			rig.At(early, twoLists),
			rig.Now(partOfTeam("t", 1, 2)),
			rig.Now(until(lapsed, bob)),
		},
	} {
		for i, receipt := range r.Send(all...) {
			assert.Equal(t, want, receipt.Outcome, "%+v", all[i].Data)
		}
	}
	r.Holds(anne)
	w.Says(`"cause":"expiry"`)
}

func TestBustsOfASuspensionAndOfATypedWildcardAreNarrow(t *testing.T) {
	r := rigWithDocuments(t)
	r.Start()
	r.Write("user:anne viewer folder:f")
	r.Apply(rig.Grant(anne), rig.Roles("t", events.RoleMember, "user:anne", "user:bob"))

	for _, c := range []struct {
		data events.Data
		want string
	}{
		{statusOf("user:anne", events.StatusSuspended), "user:anne"},
		{setOf("document:d", "viewer", "public/employee"), "document"},
		{setOf("document:d", "viewer"), "document"},
	} {
		began := time.Now()
		r.Apply(c.data)
		assert.Empty(t, r.Unannounced(began))
		var named []string
		for _, bust := range r.Busts(began) {
			assert.False(t, bust.Data.All)
			named = append(named, strings.Join(append(bust.Data.Subjects, bust.Data.Types...), " "))
		}
		assert.Contains(t, named, c.want)
	}
}
