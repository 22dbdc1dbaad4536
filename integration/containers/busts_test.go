//go:build containers

package containers

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// bustIndex has the times of busts, in order, under each thing that they name.
type bustIndex struct {
	all             []time.Time
	subjects, types map[string][]time.Time
}

func indexBusts(busts []events.BustEvent) bustIndex {
	slices.SortFunc(busts, func(a, b events.BustEvent) int { return a.Time.Compare(b.Time) })
	index := bustIndex{subjects: map[string][]time.Time{}, types: map[string][]time.Time{}}
	for _, bust := range busts {
		if bust.Data.All {
			index.all = append(index.all, bust.Time)
		}
		for _, subject := range bust.Data.Subjects {
			index.subjects[subject] = append(index.subjects[subject], bust.Time)
		}
		for _, name := range bust.Data.Types {
			index.types[name] = append(index.types[name], bust.Time)
		}
	}
	return index
}

// first returns the time of the first bust that covers a change of a tuple.
func (x bustIndex) first(key tuple.Key, changed time.Time) (first time.Time, found bool) {
	covering := [][]time.Time{x.all, x.types[tuple.Type(key.Object)]}
	// A userset, a wildcard and a link reach other subjects' answers, so naming them is not enough.
	if !strings.ContainsAny(key.User, "#*") && key.Relation != "parent_kb" {
		covering = append(covering, x.subjects[key.User])
	}
	// SQLite rounds its times to milliseconds.
	earliest := changed.Add(-time.Millisecond + 1)
	for _, times := range covering {
		i, _ := slices.BinarySearchFunc(times, earliest, time.Time.Compare)
		if i < len(times) && (!found || times[i].Before(first)) {
			first = times[i]
			found = true
		}
	}
	return first, found
}

func TestTheBustIndexFindsOnlyLaterBustsThatCoverAChange(t *testing.T) {
	at := func(second int) time.Time {
		return oracle.Start.Add(time.Duration(second) * time.Second)
	}
	subjects := []string{"user:a", "team:t#member", "user:*", "knowledge_base:k"}
	index := indexBusts([]events.BustEvent{
		{Time: at(6), Data: events.Bust{Subjects: subjects}},
		{Time: at(4), Data: events.Bust{Types: []string{"agent"}}},
		{Time: at(2), Data: events.Bust{All: true}},
	})
	for _, c := range []struct {
		tuple   string
		changed int
		// busted is 0 for never.
		busted int
	}{
		{"user:b member team:t", 1, 2},
		{"user:b member team:t", 3, 0},
		{"user:a reader agent:x", 3, 4},
		{"user:a reader agent:x", 5, 6},
		{"user:a reader agent:x", 7, 0},
		{"team:t#member reader agent:x", 3, 4},
		{"team:t#member reader agent:x", 5, 0},
		{"user:* user agent:x", 5, 0},
		{"knowledge_base:k parent_kb data_source:k", 3, 0},
	} {
		first, found := index.first(rig.Key(c.tuple), at(c.changed))
		assert.Equal(t, c.busted > 0, found, c)
		if found {
			assert.Equal(t, at(c.busted), first, c)
		}
	}
}
