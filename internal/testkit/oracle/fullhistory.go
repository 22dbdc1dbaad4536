package oracle

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/schemas"
)

// Soon is how long after a world's Present its near expiries have all passed.
const Soon = 4 * time.Second

// documents has a relation that is only subtracted, and one that is subtracted and also gives.
const documents = `type folder

type document
  relations
    define parent: [folder]
    define reader: [user, user:*, service_account:*, agent, team#member]
    define blocked: [user, agent, team#member]
    define auditor: [user, team#member]
    define can_read: (reader or auditor) but not blocked
    define can_comment: reader but not auditor

`

// ModelText is the sample model, with the types that a world with a Present also names.
func ModelText(t testing.TB) string {
	sample, err := schemas.Files.ReadFile("sample.fga")
	require.NoError(t, err)
	return strings.Replace(string(sample), "type skill\n", documents+"type skill\n", 1)
}

// ModelFile returns the path of a file that has ModelText.
func ModelFile(t testing.TB) string {
	path := filepath.Join(t.TempDir(), "model.fga")
	require.NoError(t, os.WriteFile(path, []byte(ModelText(t)), 0o600))
	return path
}

// fullHistory draws from every type and field. Cutting it to length may cut a list short.
func (g generator) fullHistory(length int) (history []events.Event) {
	for len(history) < length {
		event := events.Event{Source: pick(g, "ui", "ingestor"), Time: g.statedTime()}
		for _, data := range g.inParts(g.fullData(), event.Time) {
			event.ID = g.Prefix + "e" + strconv.Itoa(len(history))
			event.Data = data
			history = append(history, event)
		}
	}
	return history[:length]
}

// statedTime has few times in the future, so that two lists may state the same one.
func (g generator) statedTime() time.Time {
	if g.BadClocks && g.IntN(4) == 0 {
		return pick(g, time.Time{}, g.Present.Add(Soon/2), g.Present.Add(time.Hour))
	}
	return g.instant()
}

// inParts splits some lists, loses some of their parts, and sends a few twice with another id.
func (g generator) inParts(data events.Data, stated time.Time) (sent []events.Data) {
	if stated.IsZero() || g.IntN(3) == 0 {
		return []events.Data{data}
	}
	parts := Split(g.Rand, data, pick(g, 1, 2, 2, 2, 3))
	if len(parts) == 1 {
		return parts
	}
	for _, each := range parts {
		for range pick(g, 0, 1, 1, 1, 1, 1, 1, 2) {
			sent = append(sent, each)
		}
	}
	return sent
}

func (g generator) fullData() events.Data {
	switch n := g.IntN(20); {
	case n < 4:
		return g.set()
	case n < 6:
		return g.documentGrant()
	case n < 8:
		return events.SubjectStatusChanged{
			Subject: pick(g, g.user(), g.user(), g.team(), "agent:"+g.id()),
			Status:  pick(g, events.StatusActive, events.StatusSuspended),
		}
	case n < 9 && g.IntN(3) == 0:
		return events.ResourceDeleted{Resource: pick(g, "folder:", "document:") + g.id()}
	}
	return g.expiring(g.data())
}

// expiring gives an expiry to some of what an event gives.
func (g generator) expiring(data events.Data) events.Data {
	switch change := data.(type) {
	case events.GrantChanged:
		if change.Action == events.ActionGrant {
			change.ExpiresAt = g.expiry()
		}
		return change
	case events.TeamMembershipChanged:
		for i, member := range change.Members {
			if member.Role != events.RoleNone {
				change.Members[i].ExpiresAt = g.expiry()
			}
		}
		return change
	}
	return data
}

func (g generator) expiry() time.Time {
	var never time.Time
	near := g.Present.Add(Soon * time.Duration(g.IntN(5)) / 4)
	return pick(g, never, never, never, g.instant(), near, near, g.Present.AddDate(1, 0, 0))
}

// settable is a resource, with the words for each of its relations and the subjects that it takes.
type settable struct {
	resource  string
	relations []settableRelation
}

type settableRelation struct{ words, subjects []string }

func (g generator) document() settable {
	people := []string{g.user(), g.user(), g.team()}
	readers := []string{
		g.user(), g.team(), "agent:" + g.id(),
		events.Public, "public/user", "public/service_account",
	}
	return settable{"document:" + g.id(), []settableRelation{
		{[]string{"parent"}, []string{"folder:" + g.id(), "folder:" + g.id()}},
		{[]string{"read", "reader", "use"}, readers},
		{[]string{"blocked"}, append([]string{"agent:" + g.id()}, people...)},
		{[]string{"audit", "auditor"}, people},
	}}
}

func (g generator) datasourcePart() settable {
	people := []string{g.user(), g.user(), g.team()}
	readers := append([]string{g.team() + "#admin", events.Public, "public/user"}, people...)
	objectType := pick(g, "knowledge_base:", "knowledge_base:", "data_source:")
	return settable{objectType + g.id(), []settableRelation{
		{[]string{"read", "reader", "use"}, readers},
		{[]string{"manage", "admin"}, people},
		{[]string{"own"}, people[:2]},
	}}
}

func (g generator) agent() settable {
	people := []string{g.user(), g.user(), g.team()}
	return settable{"agent:" + g.id(), []settableRelation{
		{[]string{"reader"}, people},
		{[]string{"use", "user"}, people},
	}}
}

func (g generator) set() events.Data {
	target := pick(g, g.document(), g.datasourcePart(), g.datasourcePart(), g.agent())
	grants := map[string][]string{}
	for _, i := range g.Perm(len(target.relations))[:1+g.IntN(2)] {
		relation := target.relations[i]
		subjects := []string{}
		for range g.IntN(4) {
			subjects = append(subjects, pick(g, relation.subjects...))
		}
		grants[pick(g, relation.words...)] = subjects
	}
	return events.GrantsSet{Resource: target.resource, Grants: grants, Origin: g.origin()}
}

func (g generator) documentGrant() events.Data {
	target := g.document()
	relation := pick(g, target.relations...)
	return g.expiring(events.GrantChanged{
		Subject:  pick(g, relation.subjects...),
		Relation: pick(g, relation.words...),
		Resource: target.resource,
		Action:   pick(g, events.ActionGrant, events.ActionGrant, events.ActionRevoke),
		Origin:   g.origin(),
	})
}
