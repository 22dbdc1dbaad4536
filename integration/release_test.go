package integration

import (
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// bothVersions is one installation, handled with the released binary and with this version.
func bothVersions(t *testing.T) (released, present site) {
	path := os.Getenv("TUPLESYNC_TEST_RELEASE")
	if path == "" {
		t.Skip("TUPLESYNC_TEST_RELEASE names no released binary")
	}
	r := newRig(t)
	return site{Rig: r, t: t, program: path}, site{Rig: r, t: t}
}

// eachWay runs a test as an upgrade and as a rollback.
func eachWay(t *testing.T, test func(t *testing.T, from, to site)) {
	t.Parallel()
	t.Run("upgrade", func(t *testing.T) {
		released, present := bothVersions(t)
		test(t, released, present)
	})
	t.Run("rollback", func(t *testing.T) {
		released, present := bothVersions(t)
		test(t, present, released)
	})
}

func TestEitherVersionOpensWhatTheOtherStored(t *testing.T) {
	eachWay(t, func(t *testing.T, from, to site) {
		history := oracle.World{Things: 4, Instants: 60}.History(oracle.Random(11), 300)
		replica := from.start()
		from.Send(history[:200]...)
		from.Send(rig.Now(rig.Grant(forbiddenTuple)), rig.Now(rig.Revoke(forbiddenTuple)))
		replica.finish()
		from.compact()

		to.exits(0, "repair")
		to.Delete(to.Tuples()...)
		to.exits(0, "repair --apply")
		to.Holds(oracle.Tuples(history[:200])...)
		replica = to.start()
		to.Send(history[100:]...)
		replica.finish()
		to.Holds(oracle.Tuples(history)...)
		assert.Len(t, to.DeadLetters(), 2)
		assert.Equal(t, 1, must(ledger.ReadHeader(t.Context(), to.Broker)).Format)

		from.exits(0, "repair")
		to.loseLedger()
		to.exits(0, "replay")
	})
}

func TestBothVersionsWorkSideBySide(t *testing.T) {
	eachWay(t, func(t *testing.T, first, second site) {
		first.start("--drift", "enforce")
		second.start("--drift", "enforce")
		history := oracle.World{Things: 4, Instants: 60}.History(oracle.Random(12), 300)

		for batch := range slices.Chunk(oracle.Scramble(oracle.Random(12), history), 10) {
			first.Send(batch...)
		}

		first.Reaches(oracle.Tuples(history)...)
		for _, s := range []site{first, second} {
			s.exits(0, "repair")
			report := s.report()
			require.Len(t, report.Replicas, 2)
			fewest := min(report.Replicas[0].Events, report.Replicas[1].Events)
			assert.Positive(t, fewest, "each took events")
			assert.Empty(t, report.Gap)
		}
	})
}

func TestEitherVersionFindsTheOthersFirstTimes(t *testing.T) {
	eachWay(t, func(t *testing.T, from, to site) {
		alone := events.Event{ID: "41", Source: "s", Data: rig.Grant(bob)}
		untimed := []events.Event{
			alone,
			sameID(events.DatasourceCreated{DatasourceID: "x"}),
			sameID(rig.Grant(anne)),
		}
		replica := from.start()
		for _, event := range untimed {
			from.Send(event)
		}
		from.Apply(rig.Revoke(anne), rig.Revoke(bob), events.DatasourceDeleted{DatasourceID: "x"})
		replica.finish()
		// The ledger is then the only record.
		require.NoError(t, from.eventStream().Purge(t.Context()))

		to.start()
		to.Send(untimed...)
		to.Holds()
	})
}

func TestEitherVersionKeepsWhatTheOthersChangeOfRulesEnded(t *testing.T) {
	eachWay(t, func(t *testing.T, from, to site) {
		adoptions["backfilled"](from)
		from.applyUnder("caipe-mirror", rig.Revoke(eveOnBase))
		from.changeRules("caipe")

		to.exits(0, "repair")
		to.applyUnder("caipe")
		to.loseLedger()
		to.exits(0, "replay --apply")
		to.Holds(link("x"), bobOnBase)
		assert.Equal(t, "caipe", to.report().Rules.Name)
	})
}

func TestACopyThatTheReleaseAdoptedStaysEnded(t *testing.T) {
	t.Parallel()
	for name, taking := range takingsFromEve {
		t.Run(name, func(t *testing.T) {
			released, present := bothVersions(t)
			adoptions["backfilled copy first"](released)
			released.applyUnder("caipe-mirror", taking)
			require.False(t, released.Allows(eveSearches))

			present.changeRules("caipe")

			for _, s := range []site{present, released} {
				s.exits(0, "replay --apply")
				assert.False(t, s.Allows(eveSearches))
				assert.True(t, s.Allows(bobSearches))
			}
		})
	}
}
