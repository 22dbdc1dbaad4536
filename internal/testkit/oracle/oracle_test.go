package oracle_test

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

func second(n int) time.Time { return oracle.Start.Add(time.Duration(n) * time.Second) }

// said is an event's data, with the second that it states.
type said struct {
	at   int
	data events.Data
}

// readings returns the tuples by Tuples, without their conditions, and by a Record.
func readings(
	now time.Time, history []events.Event, arrived map[string]time.Time,
) (plain, recorded []string) {
	for _, text := range oracle.TuplesAt(now, history, arrived) {
		key, _, _ := strings.Cut(text, " with ")
		plain = append(plain, key)
	}
	record := oracle.Record{
		Giving:   []string{"caipe"},
		LastUsed: map[string]time.Time{"caipe": now},
		Now:      now,
	}
	for _, event := range history {
		entry := oracle.Entry{Event: event, Stated: event.Time, Preset: "caipe"}
		entry.Event.Time = oracle.EffectiveTime(event.Time, arrived[event.ID])
		record.Entries = append(record.Entries, entry)
	}
	return plain, slices.Collect(maps.Keys(record.Rule().Wanted))
}

// inTurn makes events arrive one a second, from a time on.
func inTurn(from time.Time, history []events.Event) map[string]time.Time {
	arrived := map[string]time.Time{}
	for i, event := range history {
		arrived[event.ID] = from.Add(time.Duration(i) * time.Second)
	}
	return arrived
}

func TestTheTwoReadingsAgree(t *testing.T) {
	world := oracle.World{Things: 2, Instants: 6, Present: second(100), BadClocks: true}
	for seed := range uint64(200) {
		history := world.History(oracle.Random(seed), 40)
		plain, recorded := readings(second(200), history, inTurn(world.Present, history))
		require.ElementsMatch(t, plain, recorded, "seed %d", seed)
	}
}

func TestOnlyAWorldWithAPresentNeedsALaterFormat(t *testing.T) {
	formats := func(world oracle.World) []int {
		seen := map[int]bool{}
		for _, event := range world.History(oracle.Random(1), 2000) {
			body, err := event.MarshalJSON()
			require.NoError(t, err)
			reading, err := events.Inspect(nil, body)
			require.NoError(t, err, "%s", body)
			seen[reading.Format] = true
		}
		return slices.Sorted(maps.Keys(seen))
	}
	world := oracle.World{Things: 3, Instants: 9}
	assert.Equal(t, []int{1}, formats(world))
	world.Present, world.BadClocks = second(100), true
	assert.Equal(t, []int{1, 3}, formats(world))
}

func grant(subject, relation string, expires time.Time) events.GrantChanged {
	return events.GrantChanged{
		Subject:   subject,
		Relation:  relation,
		Resource:  "document:d",
		Action:    events.ActionGrant,
		ExpiresAt: expires,
	}
}

func readers(part events.Part, subjects ...string) events.Data {
	grants := map[string][]string{"read": subjects}
	return events.GrantsSet{Resource: "document:d", Grants: grants, Part: part}
}

var (
	never       time.Time
	toA         = grant("user:a", "reader", never)
	blockA      = grant("user:a", "blocked", never)
	suspendA    = events.SubjectStatusChanged{Subject: "user:a", Status: events.StatusSuspended}
	restoreA    = events.SubjectStatusChanged{Subject: "user:a", Status: events.StatusActive}
	deleteA     = events.ResourceDeleted{Resource: "user:a"}
	onlyB       = readers(events.Part{}, "user:b")
	firstHasB   = readers(events.Part{Number: 1, Count: 2}, "user:b")
	secondHasC  = readers(events.Part{Number: 2, Count: 2}, "user:c")
	untilNow    = grant("user:a", "reader", second(200))
	untilLater  = grant("user:a", "reader", second(201))
	blockTeam   = grant("team:t", "blocked", never)
	toTeam      = grant("team:t", "reader", never)
	archiveTeam = events.TeamStatusChanged{Team: "t", Status: events.StatusArchived}
)

// The events of a case arrive in turn from second 100 on, and the present is second 200.
var cases = map[string]struct {
	history []said
	// holders has the subject and the relation of each tuple.
	holders string
}{
	"a set ends only its relation": {
		[]said{{1, toA}, {1, blockA}, {2, onlyB}}, "user:a blocked, user:b reader",
	},
	"a set wins a tie": {[]said{{1, toA}, {1, onlyB}}, "user:b reader"},
	"a part ends nothing": {
		[]said{{1, toA}, {2, firstHasB}, {2, firstHasB}}, "user:a reader, user:b reader",
	},
	"all parts do": {
		[]said{{1, toA}, {2, secondHasC}, {2, firstHasB}}, "user:b reader, user:c reader",
	},
	"parts of two times do not": {
		[]said{{1, toA}, {2, firstHasB}, {3, secondHasC}},
		"user:a reader, user:b reader, user:c reader",
	},
	"a list from the future counts when its first part arrives": {
		[]said{{999, firstHasB}, {999, toA}, {999, secondHasC}},
		"user:a reader, user:b reader, user:c reader",
	},
	"so do its entries": {
		[]said{{999, firstHasB}, {999, onlyB}, {999, secondHasC}}, "user:b reader",
	},
	"an expired fact outranks an older": {[]said{{1, toA}, {2, untilNow}}, ""},
	"a later fact replaces an expiry":   {[]said{{1, untilNow}, {2, untilLater}}, "user:a reader"},
	"the earlier expiry wins a tie":     {[]said{{1, untilNow}, {1, toA}}, ""},
	"a suspension leaves only denials": {
		[]said{{1, suspendA}, {2, toA}, {2, blockA}}, "user:a blocked",
	},
	"so does an archiving": {
		[]said{{1, blockTeam}, {1, toTeam}, {2, archiveTeam}}, "team:t#member blocked",
	},
	"a suspension wins a tie":   {[]said{{1, toA}, {2, suspendA}, {2, restoreA}}, ""},
	"access returns":            {[]said{{1, toA}, {2, suspendA}, {3, restoreA}}, "user:a reader"},
	"a re-used id starts clean": {[]said{{1, suspendA}, {2, deleteA}, {3, toA}}, "user:a reader"},
	"a typed wildcard":          {[]said{{1, grant("public/bot", "read", never)}}, "bot:* reader"},
}

func TestBothReadingsOfTheReference(t *testing.T) {
	for name, c := range cases {
		var history []events.Event
		for i, each := range c.history {
			event := events.Event{ID: strconv.Itoa(i), Source: "s", Time: second(each.at)}
			event.Data = each.data
			history = append(history, event)
		}
		plain, recorded := readings(second(200), history, inTurn(second(100), history))
		holders := strings.ReplaceAll(strings.Join(plain, ", "), " document:d", "")
		assert.Equal(t, c.holders, holders, name)
		assert.ElementsMatch(t, plain, recorded, name)
	}
}
