package integration

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// sameID makes an untimed event with the one source and id that they all share.
func sameID(data events.Data) events.Event {
	return events.Event{ID: "42", Source: "s", Data: data}
}

// interludes come between events, and must change no first time.
var interludes = map[string]func(site, *siteReplica){
	"running": func(site, *siteReplica) {},
	"restarted": func(s site, replica *siteReplica) {
		replica.finish()
		*replica = s.start()
	},
	"rebuilt": func(s site, replica *siteReplica) {
		replica.finish()
		s.loseLedger()
		s.exits(0, "replay --apply")
		*replica = s.start()
	},
}

func TestEachTypeHasItsOwnFirstTime(t *testing.T) {
	t.Parallel()
	created := sameID(events.DatasourceCreated{DatasourceID: "x"})
	revoke := sameID(rig.Revoke(anne))
	deletion := sameID(events.ResourceDeleted{Resource: "user:bob"})
	for name, interlude := range interludes {
		for order, all := range map[string][3]events.Event{
			"creation first": {created, revoke, deletion},
			"deletion first": {deletion, revoke, created},
		} {
			t.Run(name+"/"+order, func(t *testing.T) {
				s := newSite(t)
				replica := s.start()
				s.Send(all[0])
				s.Apply(rig.Grant(anne))
				interlude(s, &replica)
				assert.Equal(t, events.Applied, s.Send(all[1], all[2])[0].Outcome)
				interlude(s, &replica)
				s.Holds(link("x"))

				// The copies keep their first times, so they lose to what came since.
				s.Apply(
					rig.Grant(anne),
					rig.Grant(bob),
					events.DatasourceDeleted{DatasourceID: "x"},
				)
				interlude(s, &replica)
				s.Send(all[:]...)
				s.Holds(anne, bob)
			})
		}
	}
}

func TestOneBatchKeepsTheFirstTimesOfTwoTypesApart(t *testing.T) {
	s := newSite(t)
	s.start().stop()
	grant := events.Event{ID: "41", Source: "s", Data: rig.Grant(anne)}
	created := sameID(events.DatasourceCreated{DatasourceID: "x"})
	s.Post(created, grant, sameID(rig.Revoke(anne)), grant)

	s.start().finish()

	s.Holds(link("x"))
}
